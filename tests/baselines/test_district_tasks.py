"""Districts in the benchmark, the commands and Stable-Baselines3."""

import io
import pickle

import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO

import pmu_env
from pmu_baselines import benchmark, load_results, sb3_policy
from pmu_baselines.kinds import districts
from pmu_baselines.kinds.table import references_for
from pmu_env import BatchEnv, Districts, InputError, make_game, score
from support import DATA

SMALL = Districts(["case39"], None, size=10, rounds=2, num_train=4)


def plays_on(case):
    def train(env, steps, seed):
        batch = BatchEnv(steps, case or env.game)
        batch.reset(seed)
        batch.step(np.zeros(steps, int), np.zeros(steps, int))
        return None, lambda seen: seen["candidates"] / seen["candidates"].sum(1, keepdims=True)

    return train


def test_a_sweep_has_its_references_and_marks_play_on_a_scored_grid(tmp_path):
    algorithms = {
        "fair": plays_on(None),
        "peeks": plays_on(Districts(["case2848rte"], None, num_train=1)),
        "mccfr": "mccfr",
    }
    benchmark("districts-v0", algorithms, seeds=1, steps=5, jobs=1, out=tmp_path)
    results = load_results(tmp_path)
    shares = {row["algorithm"]: row["relative_nash_conv"] for row in results.summary}
    expected = {"fair": 1, "peeks": 1, "mccfr": None, "lp": 0, "one-shot": 0, "uniform": 1}
    assert shares == pytest.approx(expected, abs=1e-9)
    assert "peeks [scored grid]" in str(results)
    assert "fair [" not in str(results)
    assert "mccfr: unsupported: it takes a vector" in str(results)
    policies = pickle.loads(pickle.dumps(results.policies("districts-v0", "lp")))
    assert score("districts-v0", *policies).nash_conv < 1e-9
    with pytest.raises(InputError, match="known only in the districts of its score"):
        score(SMALL, *policies)


def test_the_campaigns_references_and_how_often_it_is_scored():
    game = make_game("districts-campaign3-v0")
    assert references_for(game) == ["cfr", "one-shot", "uniform"]
    assert [districts.curve_points(game, steps) for steps in (200_000, 2_000_000)] == [-1, 2]


@pytest.mark.slow
def test_the_campaigns_references():
    summary = benchmark("districts-campaign3-v0", []).summary
    shares = [row["relative_nash_conv"] for row in summary]
    assert shares == [pytest.approx(0, abs=1e-3), pytest.approx(0.296, abs=0.02), 1]


@pytest.mark.parametrize("agent", ["attacker", "defender"])
@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO, DQN])
def test_sb3_policy_gives_what_a_multi_input_model_plays(agent, algorithm):
    envs = pmu_env.sb3_vec_env(agent, 4, SMALL)
    options = {"buffer_size": 99} if algorithm is DQN else {"n_steps": 4, "batch_size": 16}
    model = algorithm("MultiInputPolicy", envs, seed=0, **options).learn(16)
    policy, seen = sb3_policy(model), envs.reset()
    probabilities, masks = policy(seen), envs.action_masks()
    given = {"action_masks": masks} if algorithm is MaskablePPO else {}
    with torch.no_grad():
        assert (
            probabilities.argmax(1) == model.predict(seen, deterministic=True, **given)[0]
        ).all()
    assert (probabilities[~masks].max() < 1e-9) == (algorithm is MaskablePPO)
    assert policy({key: array[0] for key, array in seen.items()}) == pytest.approx(
        probabilities[0], abs=1e-6
    )
    assert score(SMALL, **{"attacker": None, "defender": None, agent: policy}).nash_conv > 0


def test_the_commands(command, data, monkeypatch):
    assert [row["districts"] for row in data("tasks")["districts"]] == [6476, 6476]
    assert data("solve", "districts-v0")["value"] == pytest.approx(0.400294, abs=1e-6)
    assert "give no options" in command("solve", "districts-v0", "--pmus", "1").stderr
    monkeypatch.setattr("sys.stdin", io.StringIO("1\nwait\n"))
    done = command("play", "districts-v0", "--side", "attacker", "--episodes", 2)
    assert done.returncode == 0
    assert done.stdout.count(" around bus ") == 2
    assert "the attacker waits" in done.stdout


def test_stored_results_open_whole():
    results = load_results(DATA / "results-districts")
    policies = results.policies("districts-v0", "smp:first")
    assert results.summary[0]["nash_conv"] == pytest.approx(0.893277, abs=1e-6)
    assert score("districts-v0", *policies).nash_conv == pytest.approx(0.893277, abs=1e-6)
