"""The learners for districts generalise, heed no numbering, and come back from their files."""

import pickle
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from pmu_baselines import benchmark, current_run
from pmu_baselines.kinds.districts import REFERENCES
from pmu_baselines.learners import graph_fit, graph_plan, mmd, single_thread
from pmu_baselines.learners.common.saving import load_policy, policy_file
from pmu_env import BatchEnv, Districts, InputError, parallel_env, score
from support import DATA

AGENTS = "attacker", "defender"


def small(rounds=1, size=10):
    return Districts(["case300"], ["case39"], size=size, rounds=rounds)


def learn(module, game, steps, **settings):
    with single_thread():
        *_, last = module.train(parallel_env(game), steps, 0, **settings)
    return last


@pytest.fixture(scope="module")
def campaigners():
    return learn(mmd, small(2), 19_200, hidden=16, magnet_rate=0.1, lr=0.01)


def test_graph_mmd_learns_for_a_grid_and_a_size_that_it_has_not_seen(campaigners):
    assert score(small(2, size=12), *campaigners).relative_nash_conv < 0.6


@pytest.mark.slow
def test_graph_fit_does_too():
    policies = learn(graph_fit, small(), 51_200)
    assert score(small(size=12), *policies).relative_nash_conv < 0.2


@pytest.mark.slow
def test_graph_plan_learns_that_a_moving_pmu_is_blind_and_beats_the_one_shot_equilibrium():
    game = small(3, size=12)
    policies = learn(graph_plan, small(3), 200_000, plays=20_000)
    one_shot = REFERENCES["one-shot"].policies(game)
    assert score(game, *policies).nash_conv < 0.5 * score(game, *one_shot).nash_conv
    saved = [load_policy(policy_file(current_run().folder, one), game, one) for one in AGENTS]
    assert score(game, *saved) == score(game, *policies)


class TrueModel:
    """It answers from the district's campaign, and so tests the planner alone."""

    def __init__(self, game):
        self.game = game

    def predict(self, seen, attacks, picks, last):
        campaign = self.game.at({key: array[0] for key, array in seen.items()})
        shape = len(attacks), len(picks), len(last)
        attack, pick, before = (
            one.ravel() for one in np.meshgrid(attacks, picks, last, indexing="ij")
        )
        attack, wait = np.minimum(attack, len(campaign.attacks)), len(campaign.attacks)
        batch = BatchEnv(len(attack), campaign)
        batch.reset(0)
        earlier = np.where(before < 0, pick, before)  # a PMU that stays works as in the first round
        batch.step(np.full(len(attack), wait), np.searchsorted(campaign.candidates, earlier))
        _, _, info = batch.step(attack, np.searchsorted(campaign.candidates, pick))
        named = np.array([*(one.pmu for one in campaign.attacks), 0])[attack]
        return tuple(one.reshape(shape) for one in (info["impact"], info["detected"], named))


def test_with_a_true_model_the_plans_are_nash_play_on_ten_buses():
    game = Districts(["case39"], None, size=10, rounds=3, num_train=2)
    policies = [graph_plan.Policy(TrueModel(game), game, agent, 200_000) for agent in AGENTS]
    assert score(game, *policies).relative_nash_conv < 1e-4


@pytest.mark.parametrize("agent", AGENTS)
def test_graph_mmd_is_equivariant_in_buses_and_attacks(agent, campaigners):
    batch, rng = BatchEnv(32, small(2)), np.random.default_rng(0)
    batch.reset(0)
    batch.step(np.zeros(32, int), rng.integers(10, size=32))
    seen, policy = batch.observe(agent), campaigners[AGENTS.index(agent)]
    assert seen["alarms"].any()

    buses, attacks = rng.permutation(10), rng.permutation(30)
    moved = {key: array if key == "played" else array[..., buses] for key, array in seen.items()}
    moved["lines"], moved["attacks"] = moved["lines"][:, buses], moved["attacks"][:, attacks]
    actions = [*attacks, 30] if agent == "attacker" else buses
    assert policy(moved) == pytest.approx(policy(seen)[:, actions], abs=1e-4)
    assert policy(moved) != pytest.approx(policy(seen), abs=0.01)


def test_graph_mmd_refuses_other_rounds(campaigners):
    with pytest.raises(InputError, match="2-round episodes"):
        score(small(1), *campaigners)


@pytest.mark.slow
def test_a_new_process_scores_the_saved_networks_on_any_size(tmp_path):
    names = ["graph-mmd(hidden=4)", "mmd(network='flat', hidden=4)"]
    results = benchmark(
        "districts-v0", names, seeds=1, steps=8, jobs=1, out=tmp_path, references=False
    )
    for name, run in zip(names, results.runs, strict=True):
        policies = pickle.loads(pickle.dumps(results.policies("districts-v0", name)))
        final = run["curve"][-1]
        assert final["relative_nash_conv"] != pytest.approx(1, abs=1e-5)
        assert score("districts-v0", *policies).nash_conv == pytest.approx(final["nash_conv"])
    code = f"""
import sys, pmu_env, pmu_baselines
policies = pmu_baselines.load_results(sys.argv[1]).policies("districts-v0", "{names[0]}")
print(pmu_env.score(pmu_env.Districts(["case300"], ["case39"], size=10), *policies).nash_conv)
"""
    there = subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True)
    here = score(small(), *results.policies("districts-v0", names[0]))
    assert float(there) == pytest.approx(here.nash_conv, abs=1e-5)


@pytest.mark.parametrize(
    ("form", "rounds", "nash_conv"),
    [
        ("graph-mmd", 1, 0.23882),
        ("graph-fit", 1, 0.81926),
        ("flat", 1, 0.5105),
        ("graph-plan", 2, 0.88107),
    ],
)
def test_files_of_format_version_2_keep_their_score(form, rounds, nash_conv):
    game, folder = small(rounds), DATA / "policies-v2" / form
    policies = [load_policy(policy_file(folder, agent), game, agent) for agent in AGENTS]
    assert score(game, *policies).nash_conv == pytest.approx(nash_conv, abs=1e-3)


def test_a_flat_network_refuses_districts_of_another_size():
    policy = load_policy(DATA / "policies-v2/flat/attacker.policy.npz", small(), "attacker")
    with pytest.raises(InputError, match=r"only the size .* not 12 buses"):
        score(small(size=12), policy, None)


def test_a_file_cannot_have_a_users_module_imported(tmp_path):
    np.savez(tmp_path / "policy.npz", format_version=2, module="this")
    with pytest.raises(InputError, match="first import the module 'this'"):
        load_policy(tmp_path / "policy.npz", small(), "attacker")
    assert "this" not in sys.modules


def test_a_copy_is_told_of_edits_after_its_run(tmp_path, monkeypatch):
    source = Path(graph_fit.__file__).read_text("utf-8")
    (tmp_path / "my_graph.py").write_text(source, "utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    name, options = "my_graph:train(hidden=4)", {"seeds": 1, "jobs": 1, "references": False}
    results = benchmark("districts-v0", name, steps=2, out=tmp_path, **options)
    with warnings.catch_warnings(action="error"):
        results.policies("districts-v0", name)
    with pytest.raises(InputError, match=r"has the algorithms 'my_graph:train\(hidden=4\)'"):
        results.policies("districts-v0", "my_graph:train")

    def load_after_edit(old, new):
        (tmp_path / "my_graph.py").write_text(source.replace(old, new), "utf-8")
        del sys.modules["my_graph"]
        import_module("my_graph")
        results.policies("districts-v0", name)

    with pytest.warns(UserWarning, match="my_graph changed after this run"):
        load_after_edit(".relu()", ".tanh()")
    with pytest.raises(RuntimeError, match=r"(?s)size mismatch.*my_graph.load_saved_policy must"):
        load_after_edit("hidden // 2 + 1", "hidden // 2 + 22")
    with pytest.raises(InputError, match="'my_graph' has no load_saved_policy"):
        load_after_edit("def load_saved_policy", "def load")
    del sys.modules["my_graph"]


@pytest.mark.parametrize("name", ["graph-mmd", "graph-fit", "graph-plan"])
def test_other_tasks_and_bad_settings_are_refused(name):
    (run,) = benchmark("ieee14", name, seeds=1, jobs=1, references=False).runs
    assert run["status"] == "unsupported"
    with pytest.raises(InputError, match="hidden must be a whole number"):
        benchmark("districts-v0", f"{name}(hidden=0.5)")
