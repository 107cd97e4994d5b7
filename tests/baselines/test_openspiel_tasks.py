"""OpenSpiel's games as tasks: play and scores against OpenSpiel's own, and the benchmark."""

import importlib.util
import pickle

import numpy as np
import pyspiel
import pytest
import torch
from open_spiel.python import policy as spiel_policy
from open_spiel.python.algorithms import expected_game_score, exploitability
from pettingzoo.test import parallel_api_test
from scipy.special import softmax

import pmu_env
from pmu_baselines import benchmark, diagnose, load_results, networks, solve
from pmu_baselines.kinds import openspiel as stored
from pmu_baselines.learners import mmd
from pmu_baselines.learners.table import LEARNERS
from pmu_baselines.networks import self_play
from pmu_baselines.networks.policies import Policy
from pmu_baselines.openspiel import game as loading
from pmu_baselines.openspiel import tree
from pmu_baselines.openspiel.game import game_of
from pmu_env import BatchEnv, InputError, TooLargeError, parallel_env, score
from pmu_env.core.game import rules_of
from support import DATA, ROOT, python_blocks

KUHN, LEDUC = "openspiel:kuhn_poker", "openspiel:leduc_poker"
GOOFSPIEL = "openspiel:goofspiel(num_cards=4,imp_info=True,points_order=descending)"
# Leduc has chance in mid-game. This has it between simultaneous moves.
RANDOM_PRIZES = "openspiel:goofspiel(num_cards=3,imp_info=True)"
ONE = {"seeds": 1, "jobs": 1, "references": False}


def random_policies(game):
    rng = torch.Generator().manual_seed(0)
    network = networks.standard_network(game, rng)
    for weights in network.parameters():
        weights.data += 0.3 * torch.randn(weights.shape, generator=rng)
    return [Policy(network, game, agent) for agent in networks.AGENTS]


def as_openspiels(task, policies):
    """Built from OpenSpiel's own states, and not from our tree."""
    game = pyspiel.load_game_as_turn_based(task.removeprefix("openspiel:"))
    table = spiel_policy.TabularPolicy(game)
    for row, state in zip(table.action_probability_array, table.states, strict=True):
        seen = np.array([*state.information_state_tensor(), 1], np.float32)
        row[:] = policies[state.current_player()](seen)
    return game, table


@pytest.mark.parametrize(
    ("task", "histories", "rounds", "uniform"),
    [
        (KUHN, 58, 3, 0.916667),
        (LEDUC, 9457, 8, 4.747222),
        (GOOFSPIEL, 1077, 6, 1.416667),
        pytest.param("openspiel:liars_dice", 294_883, 13, 1.561489, marks=pytest.mark.slow),
    ],
)
def test_sizes_and_uniform_play(task, histories, rounds, uniform):
    game = game_of(task)
    assert (rules_of(game).tree.size, game.rounds) == (histories, rounds)
    assert score(game, None, None).nash_conv == pytest.approx(uniform, abs=1e-6)


@pytest.mark.parametrize("task", [KUHN, LEDUC, GOOFSPIEL, RANDOM_PRIZES])
def test_the_score_and_batched_play_agree_with_openspiels_python(task):
    game = game_of(task)
    policies = random_policies(game)
    theirs, table = as_openspiels(task, policies)
    ours = score(game, *policies)
    payoff = expected_game_score.policy_value(theirs.new_initial_state(), [table] * 2)[0]
    assert ours.nash_conv == pytest.approx(exploitability.nash_conv(theirs, table), abs=1e-5)
    assert ours.payoff == pytest.approx(payoff, abs=1e-5)

    run = networks.SelfPlay(parallel_env(game), 10**9, 0, networks.Settings(30_000 * game.rounds))
    with torch.no_grad():
        episodes, _ = run.play(policies[0].network)
    returns = run.reward_scale * episodes.returns("attacker")[:, 0].numpy()
    assert abs(returns.mean() - payoff) < 4 * returns.std() / len(returns) ** 0.5 < 0.2
    assert episodes.rewards["attacker"].abs().max() == 1


def test_nearly_pure_policies_are_scored():
    game = game_of(GOOFSPIEL)
    for sharpness in (3, 10, 30):
        policies = random_policies(game)
        for actor in policies[0].network.actors.values():
            actor[-1].weight.data *= sharpness
        expected = exploitability.nash_conv(*as_openspiels(GOOFSPIEL, policies))
        assert score(game, *policies).nash_conv == pytest.approx(expected, abs=1e-4)


def test_our_own_campaign_gets_the_same_score_by_way_of_openspiel():
    campaign = pmu_env.Campaign("case9", rounds=2)
    ours, theirs = score(campaign, None, None), game_of(pmu_env.openspiel_game(campaign))
    assert score(theirs, None, None).worst_case_loss == pytest.approx(ours.worst_case_loss)
    assert score(theirs, None, None).nash_conv == pytest.approx(ours.nash_conv)


def test_a_waiting_player_sees_its_tensor_and_the_return_is_paid_once():
    env = parallel_env(game_of(KUHN))
    seen, infos = env.reset(seed=0)
    state = pyspiel.load_game("kuhn_poker").new_initial_state()
    for agent in env.agents:
        state.apply_action(int(seen[agent][2:5].argmax()))
    rewards = []
    for mover, move in ((0, 1), (1, 1), (None, 0)):  # a bet, a call, and a round of padding
        for player, agent in enumerate(env.agents):
            tensor = state.information_state_tensor(player)
            assert seen[agent].tolist() == [*tensor, player == mover]
            assert infos[agent]["action_mask"].tolist() == [1, player == mover]
        actions = {agent: move * (player == mover) for player, agent in enumerate(env.agents)}
        seen, paid, _, _, infos = pickle.loads(pickle.dumps(env)).step(actions)
        assert env.step(actions)[1] == paid
        rewards.append(paid["attacker"])
        if mover is not None:
            state.apply_action(move)
    assert (rewards, env.agents) == ([0, state.returns()[0], 0], [])
    parallel_api_test(env, 10)


def test_rewards_that_are_all_negative_keep_their_sign_and_size():
    run = networks.SelfPlay(parallel_env(game_of(KUHN)), 10**6, 0, networks.Settings())

    def folds(agent, turn, is_legal, logits):
        weights = [1e-30, 1] if agent == "defender" else [1, 1e-30]
        return torch.tensor(weights).expand_as(logits)

    episodes, _ = run.play(run.new_network(), behaviour=folds)
    assert episodes.returns("attacker")[:, 0].unique().tolist() == [-1]


def test_illegal_actions_and_foreign_observations_are_refused():
    game = game_of(LEDUC)
    batch = BatchEnv(2, game)
    batch.reset(0)
    with pytest.raises(InputError, match="player 0's action 0 is not legal"):
        batch.step([1, 0], [0, 0])
    with pytest.raises(InputError, match="player 1's action 2 is not legal"):
        batch.step([1, 1], [0, 2])
    with pytest.raises(InputError, match="never sees row 0"):
        game.action_mask("attacker", batch.observe("attacker")[:, :-1])
    with pytest.raises(InputError, match="plays illegal actions"):
        score(game, lambda seen: np.full((len(seen), 3), 1 / 3), None)
    with pytest.raises(InputError, match="a function of a batch, or None"):
        score(game, [0, 1, 0], None)


def regularised_equilibrium(game, temperature):
    """By tabular mirror descent on exact Q-values, where a player pays for its KL from uniform."""
    table = spiel_policy.TabularPolicy(game)
    probs = table.action_probability_array

    def value(state, reach):
        if state.is_terminal():
            return state.returns()[0]
        if state.is_chance_node():
            return sum(p * value(state.child(a), reach * p) for a, p in state.chance_outcomes())
        row, sign = table.state_index(state), 1 - 2 * state.current_player()
        values = np.array([value(state.child(a), reach * p) for a, p in enumerate(probs[row])])
        q[row] += reach * sign * values
        weight[row] += reach
        return probs[row] @ (values - sign * temperature * np.log(2 * probs[row]))

    for _ in range(300):
        q, weight = np.zeros_like(probs), np.zeros((len(probs), 1))
        value(game.new_initial_state(), 1)
        probs[:] = softmax(0.95 * np.log(probs) + 0.05 * q / weight / temperature, 1)
    return probs


def test_rnads_first_stage_reaches_the_regularised_equilibrium():
    """Kuhn's rewards are halved, so eta is half of the temperature. No action is rare here."""
    env = parallel_env(game_of(KUHN))
    *_, policies = LEARNERS["rnad"].run(env, 300_000, 0, eta=0.6, stages=1, lr=0.003)
    game, ours = as_openspiels(KUHN, policies)
    expected = regularised_equilibrium(game, temperature=1.2)
    np.testing.assert_allclose(ours.action_probability_array, expected, atol=0.03)


@pytest.mark.parametrize("name", ["pg", "self-play-ppo", "mmd", "nfsp"])
def test_a_few_updates_improve_on_uniform_play_in_kuhn(name, monkeypatch):
    monkeypatch.setattr(self_play, "_LEAST_UPDATES", 40)
    game = game_of(KUHN)
    *_, policies = LEARNERS[name].run(parallel_env(game), 60_000, 0)
    assert score(game, *policies).relative_nash_conv < 0.7


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pg", "self-play-ppo", "mmd", "rnad", "nfsp"])
def test_each_rule_comes_near_nash_play_in_kuhn(name):
    assert benchmark(KUHN, name, steps=10**6, **ONE).summary[0]["relative_nash_conv"] < 0.2


def test_the_manuals_rule_runs_on_leduc_resumes_and_comes_back(command, own_modules, tmp_path):
    example = python_blocks(ROOT / "docs/rules.md")[0]
    (tmp_path / "my_rule.py").write_text(example.rpartition("print(")[0])
    options = "--task", LEDUC, "--algorithm", "my_rule:train", "--steps", 160, "--seeds", 1
    arguments = "benchmark", *options, "--jobs", 1, "--out", "o", "--tensorboard"
    done = command(*arguments)
    assert (done.returncode, "game's own payoffs" in done.stdout) == (0, True), done.stderr
    assert "2 of 2 runs reused" in command(*arguments).stdout
    assert list(tmp_path.glob("o/files/*/events.out.tfevents.*"))

    results = load_results("o")
    mine, uniform = results.summary
    assert (uniform["algorithm"], uniform["relative_nash_conv"]) == ("uniform", pytest.approx(1))
    assert (mine["steps"], mine["detection_rate"], mine["note"]) == (160, None, "")
    policies = pickle.loads(pickle.dumps(results.policies(LEDUC, "my_rule:train")))
    assert score(game_of(LEDUC), *policies).nash_conv == pytest.approx(mine["nash_conv"], abs=1e-4)


def test_a_game_too_large_for_a_table_comes_back_as_a_network(tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "MAX_SAVED", 5)
    results = benchmark(KUHN, "mmd", steps=90, out=tmp_path, **ONE)
    again = score(game_of(KUHN), *results.policies(KUHN, "mmd")).nash_conv
    assert again == pytest.approx(results.summary[0]["nash_conv"], abs=1e-5)
    assert len(results.curves) > 1


def test_own_games_are_told_apart_by_their_trees(tmp_path):
    text = pyspiel.get_kuhn_poker_efg_data()
    reused = []
    for data in (text, text, text.replace("2.0 -2.0", "3.0 -3.0")):
        games = {"mine": pyspiel.load_efg_game(data)}
        reused.append(benchmark(games, "pg", steps=6, out=tmp_path, **ONE).reused)
    assert reused == [0, 1, 0]


def test_a_users_game_runs_in_a_worker():
    games = {"mine": pyspiel.load_game("goofspiel(num_cards=3)")}
    results = benchmark(games, lambda env, steps, seed: (None, None), seeds=1, time_limit=60)
    assert [row["relative_nash_conv"] for row in results.summary] == pytest.approx([1, 1])


def test_results_of_format_version_4_keep_their_score():
    results = load_results(DATA / "results-v4")
    again = score(game_of(KUHN), *results.policies(KUHN, "mmd")).nash_conv
    assert again == pytest.approx(results.summary[0]["nash_conv"], abs=1e-5)


def test_settings_fall_back_on_the_campaigns():
    class Mine(mmd.Settings):
        OPENSPIEL = {"lr": 5.0}  # noqa: RUF012

    campaign = Mine.for_game(pmu_env.Campaign("case9", 2))
    assert vars(Mine.for_game(game_of(KUHN))) == vars(campaign) | {"lr": 5}
    assert campaign.kl != Mine().kl


def test_other_learners_say_that_they_need_a_grid():
    others = sorted(LEARNERS.keys() - {"pg", "self-play-ppo", "mmd", "rnad", "nfsp"})
    assert {run["status"] for run in benchmark(KUHN, others, **ONE).runs} == {"unsupported"}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("kuhn_pokr", "has no game 'kuhn_pokr'; did you mean kuhn_poker"),
        ("kuhn_poker(cards=4)", "cannot load it: Unknown parameter 'cards'"),
        ("kuhn_poker(players=", "cannot load it"),
        ("kuhn_poker(players=3)", "needs two players, and this has 3"),
        ("matrix_pd", "must be zero-sum"),
        ("tic_tac_toe", "needs information-state tensors"),
        ("chess", "needs information-state tensors"),
        ("zerosum(game=negotiation())", "samples them"),
        ("phantom_ttt", "the limit is 2,000,000"),
        ("liars_dice(numdice=2)", "the limit is 2,000,000"),
        ("matrix_rps", "here that is 0"),
    ],
)
def test_a_game_that_cannot_be_taken_gets_one_line(command, name, message):
    done = command("benchmark", "--task", f"openspiel:{name}", "--algorithm", "mmd")
    (line,) = (line for line in done.stderr.splitlines() if line.strip())
    assert (done.returncode, message in line, name in line) == (2, True, True), line


def test_the_walk_stops_at_the_limit_if_playouts_missed_it(monkeypatch):
    monkeypatch.setattr(tree, "MAX_HISTORIES", 57)
    with pytest.raises(TooLargeError, match="more histories than the limit of 57"):
        game_of(pyspiel.load_game("kuhn_poker"))


@pytest.mark.filterwarnings("ignore:.*known issues")
def test_tensors_that_tell_more_than_the_strings_are_refused():
    with pytest.raises(InputError, match="do not match"):
        game_of("openspiel:dark_hex_ir(board_size=2)")


def test_without_openspiel_the_install_command_is_given(command, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda n: None if n == "pyspiel" else find(n))
    loading._game_named.cache_clear()
    done = command("benchmark", "--task", KUHN, "--algorithm", "mmd")
    assert (done.returncode, "pmu-env[openspiel]" in done.stderr) == (2, True)


def test_what_needs_a_grid_says_so(command):
    game = game_of(KUHN)
    for case in (KUHN, game, pyspiel.load_game("kuhn_poker")):
        for work in (
            solve,
            lambda case: diagnose(case, None, None),
            lambda case: parallel_env(case, render_mode="ansi"),
            lambda case: pmu_env.best_response(case, "attacker", None),
        ):
            with pytest.raises(InputError, match="no pictures, play, solve or diagnose"):
                work(case)
    with pytest.raises(InputError, match="no pictures"):
        pmu_env.plot_strategies(game, None, None)
    for name in ("solve", "play"):
        assert "no pictures, play, solve" in command(name, KUHN).stderr
