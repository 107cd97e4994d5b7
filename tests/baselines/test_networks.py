"""What update rules stand on: the episodes, the networks, and their files."""

import inspect
import pickle
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO

from pmu_baselines import benchmark, current_run, networks, sb3_policy
from pmu_baselines.learners import mmd, nfsp, pg, rnad
from pmu_baselines.learners.common.saving import load_policy, policy_file
from pmu_baselines.learners.table import LEARNERS
from pmu_baselines.networks import AGENTS, SelfPlay, Settings
from pmu_baselines.networks.policies import Policy
from pmu_baselines.networks.sb3 import GraphPolicy
from pmu_env import BatchEnv, Campaign, Districts, InputError, parallel_env, sb3_vec_env, score
from support import DATA

RULES = "pg", "self-play-ppo", "mmd", "rnad", "nfsp"
DISTRICTS = Districts(["case39"], None, size=10, rounds=2, num_train=6)
CASES = ["ieee14-loads", "ieee14-k2", Campaign("case14", 2), DISTRICTS]


class Linear(torch.nn.Module):
    def __init__(self, env, rng):
        super().__init__()
        self.weights = torch.nn.ParameterDict()
        for agent in AGENTS:
            (inputs,), actions = env.observation_space(agent).shape, env.action_space(agent).n
            self.weights[agent] = torch.randn(inputs, actions + 1, generator=rng)

    def forward(self, agent, observations, memo):
        outputs = observations @ self.weights[agent]
        return outputs[:, 1:], outputs[:, 0]


def started(case, batch=8000):
    """A run, and a network whose weights are all random."""
    run = SelfPlay(parallel_env(case), 10**7, 0, Settings(batch=batch), several_pmus=True)
    network = run.new_network()
    for weights in network.parameters():
        weights.data += 0.1 * torch.randn(weights.shape, generator=run.rng)
    return run, network


def saved(game):
    return [load_policy(policy_file(current_run().folder, one), game, one) for one in AGENTS]


@pytest.mark.parametrize("case", CASES[1:], ids=str)
def test_play_earns_the_exact_payoff_of_the_policies_that_are_scored(case):
    run, network = started(case)
    with torch.no_grad():
        episodes, _ = run.play(network)
    game = parallel_env(case).game
    exact = score(game, *(Policy(network, game, agent) for agent in AGENTS)).payoff
    returns = run.reward_scale * episodes.returns("attacker")[:, 0].numpy()
    assert abs(returns.mean() - exact) < 4 * returns.std() / len(returns) ** 0.5
    assert episodes.rewards["attacker"].max() == 1
    assert torch.equal(episodes.returns("defender"), -episodes.returns("attacker"))
    assert all(episodes.played(agent, episodes.is_legal[agent]).all() for agent in AGENTS)


@pytest.mark.parametrize("case", CASES, ids=str)
def test_evaluating_some_episodes_gives_what_play_gave(case):
    run, network = started(case, 64)
    episodes, outputs = run.play(network)
    rows = torch.tensor([5, 5, 5, 5, 5, 2, 2, 9])  # repeats take the graph network's short cut
    for agent, again in networks.evaluate(network, episodes[rows]).items():
        for ours, theirs in zip(again, outputs[agent], strict=True):
            torch.testing.assert_close(ours, theirs[rows], rtol=1e-4, atol=1e-4)
        assert torch.equal(networks.logits_of(network, episodes[rows])[agent], again.logits)


@pytest.mark.parametrize("name", RULES)
def test_a_rule_runs_on_districts_and_its_files_hold_what_was_scored(name):
    *_, policies = LEARNERS[name].run(parallel_env(DISTRICTS), 60, 0, hidden=4, warm_up=1)
    assert score(DISTRICTS, *saved(DISTRICTS)) == score(DISTRICTS, *policies)


@pytest.mark.slow
@pytest.mark.parametrize("name", RULES)
def test_a_rule_beats_uniform_play_on_unseen_districts(name):
    results = benchmark("districts-v0", name, seeds=1, steps=100_000, jobs=1, references=False)
    assert results.summary[0]["relative_nash_conv"] < 0.7


@pytest.mark.parametrize("network", ["flat", "without-gaps"])
def test_the_controls_on_districts_come_back(network):
    *_, policies = mmd.train(parallel_env(DISTRICTS), 40, 0, network=network, warm_up=1)
    expected = score(DISTRICTS, *policies).nash_conv
    assert score(DISTRICTS, *saved(DISTRICTS)).nash_conv == pytest.approx(expected, abs=1e-5)


def test_without_gaps_the_network_cannot_tell_a_steep_line_from_a_level_one():
    batch = BatchEnv(4, DISTRICTS)
    batch.reset(0)
    seen = batch.observe("attacker")
    flipped = seen | {"angles": seen["angles"] * (-1) ** np.arange(10, dtype="f")}
    for name in ("standard", "without-gaps"):
        run = SelfPlay(parallel_env(DISTRICTS), 9, 0, Settings(network=name))
        policy = Policy(run.new_network(), DISTRICTS, "attacker")
        assert np.allclose(policy(seen), policy(flipped)) == (name == "without-gaps")


def test_a_users_network_is_trained_saved_and_loaded(tmp_path):
    task, rule = "ieee14-loads", partial(mmd.train, network=Linear)
    options = {"seeds": 1, "steps": 30, "jobs": 1, "out": tmp_path, "references": False}
    results = benchmark(task, {"mine": rule}, **options)
    policies = pickle.loads(pickle.dumps(results.policies(task, "mine")))
    assert score(task, *policies).nash_conv == pytest.approx(results.summary[0]["nash_conv"])


@pytest.mark.parametrize(
    ("form", "game", "nash_conv"), [("graph", DISTRICTS, 1.18530), ("own", CASES[2], 1.38797)]
)
def test_files_of_format_version_3_keep_their_score(form, game, nash_conv, monkeypatch):
    monkeypatch.setitem(sys.modules, "mine", sys.modules[__name__])
    folder = DATA / "policies-v3" / form
    policies = [load_policy(policy_file(folder, agent), game, agent) for agent in AGENTS]
    assert score(game, *policies).nash_conv == pytest.approx(nash_conv, abs=1e-4)


def test_settings_come_from_the_family_and_then_from_the_caller():
    @dataclass(frozen=True)
    class Mine(Settings):
        lr: float = 1.0
        kind: str = "adam"
        skips: int = 0
        CAMPAIGNS = {"lr": 2.0}  # noqa: RUF012
        DISTRICTS = {"lr": 3.0}  # noqa: RUF012

    found = [Mine.for_game(parallel_env(case).game) for case in CASES[1:]]
    assert [(one.lr, one.batch) for one in found] == [(1, 2048), (2, 2048), (3, 192)]
    assert Mine.for_game(DISTRICTS, lr=4, kind="sgd", skips=0).lr == 4
    with pytest.raises(InputError, match=r"no setting 'rate'; its settings are .*skips"):
        Mine.for_game(DISTRICTS, rate=1)
    with pytest.raises(InputError, match="network must be one of 'standard'"):
        Mine(network="deep")


def test_what_a_users_rule_cannot_take_is_unsupported():
    def train(env, steps, seed):
        SelfPlay(env, steps, seed, Settings())

    runs = benchmark(["ieee14-k2", "ieee14-continuous"], train, seeds=1, jobs=1, references=False)
    assert [run["status"] for run in runs.runs] == ["unsupported"] * 2


def test_a_wrong_shape_and_a_diverged_network_are_named():
    run, network = started("ieee14", 8)
    with pytest.raises(InputError, match=r"logits of shape \(8, 108\) .* not \(8, 1\)"):
        run.play(lambda *_: (torch.zeros(8, 1), torch.zeros(8)))
    next(network.parameters()).data *= torch.nan
    with pytest.raises(InputError, match="NaN"):
        run.play(network)


def test_a_reservoir_keeps_a_uniform_sample_and_a_replay_the_latest():
    run, network = started("ieee14", 700)
    episodes, _ = run.play(network)
    reservoir, replay = (nfsp.Memory(2000, run.rng, keeps_latest) for keeps_latest in (False, True))
    for numbers in torch.arange(49_000).split(700):
        episodes.notes["number"] = episodes.rewards["attacker"] = numbers
        reservoir.add(episodes)
        replay.add(episodes)
    kept = reservoir.sample(20_000)
    assert torch.equal(kept.notes["number"], kept.rewards["attacker"])
    assert (kept.notes["number"] // 9800).bincount().tolist() == pytest.approx([4000] * 5, rel=0.15)
    assert replay.sample(20_000).notes["number"].min() == 47_000


@pytest.mark.parametrize("case", CASES[1:], ids=str)
def test_rnads_anchor_moves_more_than_once(case):
    assert rnad.Settings.for_game(parallel_env(case).game).stages > 2


@pytest.mark.parametrize("agent", AGENTS)
def test_maskable_ppo_learns_with_the_graph_network_for_another_grid(agent, tmp_path):
    game = Districts(["case300"], ["case39"], size=10)
    options = {"n_steps": 1, "batch_size": 128, "n_epochs": 2, "policy_kwargs": {"hidden": 16}}
    model = MaskablePPO(GraphPolicy, sb3_vec_env(agent, 128, game), 0.005, seed=0, **options)
    model.learn(8000).save(tmp_path / "model")
    loaded = sb3_policy(MaskablePPO.load(tmp_path / "model"), game)
    before = score(game, None, None)
    after = score(game, **{"attacker": None, "defender": None, agent: loaded})
    assert getattr(after, f"{agent}_gain") < 0.5 * getattr(before, f"{agent}_gain")


def test_a_behaviours_weights_are_masked_and_checked():
    run, network = started(DISTRICTS, 64)
    episodes, _ = run.play(network, behaviour=lambda agent, turn, legal, logits: 1 + 0 * logits)
    assert all(episodes.played(agent, episodes.is_legal[agent]).all() for agent in AGENTS)
    with pytest.raises(InputError, match="behaviour must give the attacker weights"):
        run.play(network, behaviour=lambda agent, turn, legal, logits: logits - logits[:, :1])


def test_settings_without_their_decorator_are_named():
    class Mine(Settings):
        lr: float = 0.1

    with pytest.raises(InputError, match="@dataclass"):
        Mine.for_game(DISTRICTS, lr=1)


def test_a_built_in_rule_finds_a_network_in_the_folder_and_sees_its_edits(tmp_path, own_modules):
    source = "import torch\nfrom pmu_baselines.networks import AGENTS\n" + inspect.getsource(Linear)
    options = {"seeds": 1, "steps": 3, "jobs": 1, "out": "o", "references": False}
    reused = []
    for text in (source, None, source + "# edited"):
        if text:
            (tmp_path / "my_net.py").write_text(text)
        reused.append(benchmark("ieee14", "pg(network='my_net:Linear')", **options).reused)
    assert reused == [0, 1, 0]


def test_long_campaigns_have_settings_of_their_own():
    campaign = Campaign("case14", 2)
    usual, long = (mmd.Settings.for_game(campaign, steps) for steps in (500_000, 2_000_000))
    assert (usual.kl, long.kl, long.last_lr_share) == (0.15, 0.2, usual.last_lr_share)
    assert mmd.Settings.for_game(campaign, 2_000_000, kl=1.0).kl == 1
    assert mmd.Settings.for_game(DISTRICTS, 2_000_000) == mmd.Settings.for_game(DISTRICTS)


@pytest.mark.parametrize(("steps", "lr"), [(1_000_000, 1), (1_000_001, 2)])
def test_in_the_benchmark_a_long_campaign_is_known_without_the_steps(steps, lr):
    @dataclass(frozen=True)
    class Mine(Settings):
        lr: float = 1.0
        LONG_CAMPAIGNS = {"lr": 2.0}  # noqa: RUF012

    def train(env, steps, seed):
        found.append(Mine.for_game(env.game).lr)
        return None, None

    found = []
    benchmark({"game": CASES[2]}, train, seeds=1, steps=steps, jobs=1, references=False)
    assert found == [lr]


class Wrapping(torch.nn.Module):
    def __init__(self, env, rng):
        super().__init__()
        self.inner = networks.standard_network(env.game, rng)

    def forward(self, agent, observations, memo):
        self.latest = self.inner(agent, observations, memo)[0]  # a tensor with gradients
        return self.inner(agent, observations, memo)


class Forgetful(Linear):
    def __init__(self, env, rng):
        super().__init__(env, rng)
        self.shift = torch.randn(14, generator=rng)  # no buffer

    def forward(self, agent, observations, memo):
        return super().forward(agent, observations + self.shift, memo)


def test_the_whitening_comes_back_with_the_weights(tmp_path):
    task, rule = "ieee14-loads", partial(pg.train, network=Wrapping, lr=0.02)
    options = {"seeds": 1, "steps": 30, "jobs": 1, "out": tmp_path, "references": False}
    results = benchmark(task, {"mine": rule}, **options)
    again = score(task, *results.policies(task, "mine")).nash_conv
    assert again == pytest.approx(results.summary[0]["nash_conv"])


def test_weights_and_pickles_without_the_whitening_still_load():
    run, network = started("ieee14-loads", 4)
    episodes, outputs = run.play(network)
    older = dict(network.named_parameters())
    with pytest.warns(UserWarning, match="without their whitening"):
        run.new_network().load_state_dict(older)

    network.whitening = network.centre, network.projection  # as 0.5.0 held it
    del network.centre, network.projection
    twin = run.new_network()
    twin.load_state_dict(pickle.loads(pickle.dumps(network)).state_dict())
    assert torch.equal(networks.logits_of(twin, episodes)["defender"], outputs["defender"].logits)


def test_a_network_that_comes_back_otherwise_gets_a_warning():
    env = parallel_env("ieee14-loads")
    list(pg.train(env, 3, 0, network=Forgetful))
    with pytest.warns(UserWarning, match="Forgetful does not play as the one that was saved"):
        saved(env.game)


def test_a_network_that_holds_gradients_can_be_copied():
    run = SelfPlay(parallel_env(), 9, 0, Settings(network=Wrapping))
    run.play(network := run.new_network())
    assert torch.equal(networks.frozen_copy(network).latest, network.latest)


def test_the_graph_network_sees_episodes_that_were_replaced():
    run, network = started(DISTRICTS, 8)
    memory, new = run.play(network)[0], run.play(network)[0]
    before = networks.logits_of(network, memory)["defender"]
    memory[:] = new
    after = networks.logits_of(network, memory)["defender"]
    assert torch.equal(after, networks.logits_of(network, new)["defender"])
    assert not torch.equal(after, before)


@pytest.mark.parametrize("level", [0, -21, -70, -1e10])
def test_no_illegal_move_is_played_whatever_the_logits(level):
    class Level(torch.nn.Module):
        def forward(self, agent, observations, memo):
            count, actions = len(observations["pmus"]), env.action_space(agent).n
            return torch.full((count, actions), float(level)), torch.zeros(count)

    env = parallel_env(DISTRICTS)
    episodes, outputs = SelfPlay(env, 10**6, 0, Settings()).play(Level())
    for agent, is_legal in episodes.is_legal.items():
        assert episodes.played(agent, is_legal).all()
        assert outputs[agent].logits.softmax(-1)[~is_legal].max() < 1e-17
        assert level or outputs[agent].logits[~is_legal].unique().tolist() == [-60]
