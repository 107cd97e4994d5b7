"""Training never meets the scoring points unmarked, and a run's end is never lost in silence."""

import asyncio
import logging
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C

import pmu_env
from pmu_baselines import benchmark
from pmu_baselines.cli.session import working

pytestmark = pytest.mark.usefixtures("one_reference")


def row(task, train, steps=1000):
    return benchmark(task, {"a": train}, seeds=1, steps=steps, jobs=1).summary[0]


def scoring_points():
    seen = []
    pmu_env.score("ieee14-loads", None, lambda observation: seen.append(observation) or {0: 1})
    return np.array(seen)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("task", ["ieee14", "ieee14-noise", "ieee14-loads", "ieee14-campaign3"])
def test_openspiels_expected_rewards_and_scoring_points_mark_a_row(task, sampled):
    def train(env, steps, seed):
        state = pmu_env.openspiel_game(env.game, sampled=sampled).new_initial_state()
        while not state.is_terminal():
            state.apply_action(1)
        return None, None

    result = row(task, train)
    assert result["used_exact_model"] == (task in ("ieee14-noise", "ieee14-loads") and not sampled)
    assert result["steps"] == (3 if "campaign" in task else 1)


def test_training_where_the_score_asks_marks_a_row():
    def train(env, steps, seed):
        def defender(observation):
            pmu_env.BatchEnv(1, env.game.at(observation))
            return {0: 1}

        return None, defender

    assert row("ieee14-loads", train)["used_exact_model"]


def test_the_seed_of_the_scoring_points_does_not_draw_them():
    task, seed = "ieee14-loads", 20240
    firsts = [
        pmu_env.BatchEnv(1, task).reset(seed)[0],
        pmu_env.parallel_env(task).reset(seed)[0]["attacker"],
        gymnasium.make("pmu_env/Defender-v0", case=task).reset(seed=seed)[0],
        gymnasium.make_vec("pmu_env/Defender-v0", 1, case=task).reset(seed=seed)[0][0],
    ]
    assert np.allclose(firsts, firsts[0])
    assert np.abs(scoring_points() - firsts[0]).max(1).min() > 1e-3


def batches(count, saved, env, steps, seed):
    batch = pmu_env.BatchEnv(300, env.game)
    batch.reset(seed)
    for _ in range(count):
        batch.step(np.zeros(300, int), np.zeros(300, int))
        yield None, None
    yield None, {0: 1}
    saved.append(pmu_env.score(env.game, None, None))


@pytest.mark.parametrize("task", ["ieee14", "ieee14-campaign3"])
def test_code_after_the_loop_runs_or_the_row_says_that_it_did_not(task):
    saved = []
    ended = row(task, partial(batches, 4, saved))
    assert len(saved) == 1
    assert (ended["steps"], ended["used_exact_model"]) == (900, False)
    assert ended["relative_nash_conv"] == pytest.approx(1)
    assert "cut off" not in ended["note"]

    endless = row(task, partial(batches, 10**9, saved), steps=900)
    assert len(saved) == 1
    assert "cut off, so any code after its loop did not run" in endless["note"]


def test_sb3_is_blamed_for_an_overshoot_only_if_it_played_it():
    def with_sb3(env, steps, seed):
        A2C("MlpPolicy", pmu_env.sb3_vec_env("defender", 3, env.game)).learn(steps)
        return None, None

    assert "SB3 rounds learn(steps) up" in row("ieee14", with_sb3, steps=10)["note"]
    assert "SB3" not in row("ieee14", partial(batches, 4, []))["note"]


def test_a_cancelled_task_fails_its_own_run_only():
    def train(env, steps, seed):
        if seed == 0:
            raise asyncio.CancelledError
        return None, None

    runs = benchmark("ieee14", train, seeds=2, jobs=1).runs
    assert [run["status"] for run in runs] == ["failed", "ok", "ok"]


def test_a_function_that_no_worker_can_import_says_so(tmp_path, script):
    (tmp_path / "hidden").mkdir()
    (tmp_path / "hidden/code.py").write_text("def train(env, steps, seed): return None, None")
    done = script("""
        import importlib.util, sys

        spec = importlib.util.spec_from_file_location("by_path", "hidden/code.py")
        module = sys.modules["by_path"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        print(benchmark("ieee14", module.train, seeds=1, jobs=2))
    """)
    assert (
        "cannot load the function (ModuleNotFoundError: No module named 'by_path')" in done.stdout
    )


def test_progress_stays_off_the_root_logger(caplog):
    with caplog.at_level(logging.DEBUG):
        with working("starting"):
            logging.getLogger("pmu_baselines.harness").info("during")
        logging.getLogger("pmu_baselines.harness").info("after")
    assert caplog.messages == ["after"]
