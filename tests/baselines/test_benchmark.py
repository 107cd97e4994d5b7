import copy
import csv
import json
import os
import shutil
import signal
import subprocess
import threading
import time
from argparse import Namespace
from pathlib import Path

import numpy as np
import psutil
import pytest

from pmu_baselines import benchmark, load_results
from pmu_baselines.harness.fingerprint import fingerprint
from pmu_baselines.harness.summary import estimate
from pmu_env import BatchEnv, InputError, score
from support import COMMAND, DATA, cli

LOCK = threading.Lock()
MODULE = """
import os, pathlib, time

def train(env, steps, seed):
    with open("calls.txt", "a") as log:
        print(seed, file=log)
    while seed >= 2 and pathlib.Path("wait").exists():
        time.sleep(0.1)
    return None, {seed % 5: 1}

def broken(env, steps, seed):
    raise KeyError("oops")

def crash(env, steps, seed):
    if seed == 1:
        os._exit(1)
    return None, None
"""


def drifting(env, steps, seed):
    batch = BatchEnv(30, env.game)
    batch.reset(seed)
    for turn in range(1, 10**9):
        batch.step(np.zeros(30, int), np.zeros(30, int))
        weights = np.array([turn, 1, 1, 1, seed])
        yield None, weights / weights.sum()


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    return tmp_path


@pytest.mark.pictures
def test_the_budget_is_metered_and_the_last_policy_within_it_counts(tmp_path):
    results = benchmark("ieee14", drifting, seeds=3, steps=1000, jobs=1, out=tmp_path)
    expected = [
        score("ieee14", None, np.array([33, 1, 1, 1, s]) / (36 + s)).nash_conv for s in range(3)
    ]
    row = results.summary[0]
    assert (row["steps"], row["runs"]) == (990, 3)
    assert row["nash_conv"] == pytest.approx(np.mean(expected))
    margin = 4.303 * np.std(expected, ddof=1) / 3**0.5  # Student's t for three seeds
    assert row["nash_conv_high"] - row["nash_conv_low"] == pytest.approx(2 * margin, rel=1e-3)
    assert 10 <= len(results.runs[0]["curve"]) <= 12
    references = {r["algorithm"]: r["relative_nash_conv"] for r in results.summary[1:]}
    assert references == pytest.approx({"lp": 0, "lemke-howson": 0, "uniform": 1}, abs=1e-9)
    assert float(rows(tmp_path / "summary.csv")[0]["nash_conv"]) == row["nash_conv"]
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")
    assert load_results(tmp_path).summary == results.summary


def test_an_algorithm_that_overspends_or_returns_nothing_fails():
    def greedy(env, steps, seed):
        for _ in range(steps + 1):
            env.reset()
            env.step({"attacker": 0, "defender": 0})
        return None, None

    results = benchmark(
        "ieee14", {"greedy": greedy, "mute": lambda *_: None}, seeds=1, steps=9, jobs=1
    )
    assert "budget of 9 steps, and took 10" in results.summary[0]["note"]
    assert "must return or yield (attacker, defender)" in results.summary[1]["note"]


@pytest.mark.parametrize("as_function", [False, True])
@pytest.mark.parametrize("ending", ["yield", "return", "play on", "overspend"])
def test_the_last_policy_within_the_budget_counts_however_training_ends(ending, as_function):
    def train(env, steps, seed):
        twin, mix = copy.deepcopy(env), np.full(5, 0.2)
        policies = None, (lambda seen: mix) if as_function else mix

        def play(rounds):
            for _ in range(rounds):
                twin.reset()
                twin.step({"attacker": 0, "defender": 0})

        play(steps if ending == "yield" else 900)
        yield policies
        play(0 if ending == "yield" else 10)
        mix[:] = [0, 1, 0, 0, 0]
        if ending == "return":
            return policies
        yield policies
        mix[:] = [1, 0, 0, 0, 0]
        if ending != "yield":
            play(50 if ending == "play on" else 200)
        if ending == "overspend":
            yield policies

    row = benchmark("ieee14", train, seeds=1, steps=1000, jobs=1).summary[0]
    assert row["steps"] == (1000 if ending == "yield" else 910)
    assert row["worst_case_loss"] == pytest.approx(0.5012, abs=1e-4)


def test_fingerprints_follow_settings_however_they_are_held():
    def held(value):
        class Config:
            rate = value

        holders = [
            Namespace(rate=value),
            Config,
            Config(),
            {value},
            np.array([value]),
            Path(str(value)),
        ]
        return [fingerprint(lambda *_, holder=holder: holder).digest for holder in holders]

    assert held(1) == held(1)
    assert not set(held(1)) & set(held(2))


def test_intervals_are_students():
    ours = estimate("x", [3, 4, 5, 6, 7])
    margin = 2.776 * (2.5 / 5) ** 0.5  # the tables' quantile for four degrees of freedom
    assert [ours["x_low"], ours["x_high"]] == pytest.approx([5 - margin, 5 + margin], abs=1e-3)
    assert estimate("x", [0, 0, 9])["x_low"] == 0
    assert estimate("detection_rate", [0, 1, 1])["detection_rate_high"] == 1


def test_intervals_of_five_seeds_cover_the_true_mean():
    samples = np.random.default_rng(0).normal(10, 1, (2000, 5)).tolist()
    found = [estimate("x", sample) for sample in samples]
    covered = np.mean([one["x_low"] < 10 < one["x_high"] for one in found])
    assert covered == pytest.approx(0.95, abs=0.015)


def test_names_stay_text(tmp_path):
    names = ["=1+1", "@x", "1e5", "TRUE", "mar-1", "_[red]$\\frac$ é", "../up"]
    results = benchmark(
        "ieee14", dict.fromkeys(names, drifting), seeds=1, steps=60, jobs=1, out=tmp_path / "o"
    )
    assert [r["algorithm"] for r in rows(tmp_path / "o/summary.csv")][:7] == [
        f"'{n}" for n in names
    ]
    assert all(name in str(results) for name in names)
    assert os.listdir(tmp_path) == ["o"]


def test_other_settings_or_captured_values_are_never_resumed(tmp_path):
    def fixed(bus):
        return lambda env, steps, seed: (None, {bus: 1})

    def loss(bus, steps):
        results = benchmark("ieee14", {"a": fixed(bus)}, seeds=1, steps=steps, jobs=1, out=tmp_path)
        return round(results.summary[0]["worst_case_loss"], 4), len(os.listdir(tmp_path / "runs"))

    assert [loss(1, 5), loss(1, 5), loss(1, 6), loss(0, 5)] == [
        (0.5012, 4),
        (0.5012, 4),
        (0.5012, 5),
        (0.7942, 6),
    ]


@pytest.mark.slow
def test_a_killed_sweep_resumes_and_edited_code_runs_again(folder):
    arguments = ["benchmark", "--algorithm", "mine:train", "--seeds", "4", "--out", "o"]
    (folder / "wait").touch()
    sweep = subprocess.Popen([COMMAND, *arguments], cwd=folder, start_new_session=True)
    try:
        for _ in range(1200):
            if len(list(folder.glob("o/runs/*.json"))) >= 2:
                break
            time.sleep(0.1)
    finally:
        workers = psutil.Process(sweep.pid).children()
        os.killpg(sweep.pid, signal.SIGKILL)
        sweep.wait()
    psutil.wait_procs(workers, timeout=10)  # those that were in a run end a moment later

    def calls():
        (folder / "calls.txt").write_text("")
        output = cli(*arguments, "--jobs", 1, cwd=folder).stdout
        assert "mine:train" in output
        assert "of 7 runs reused" in output
        return (folder / "calls.txt").read_text().split()

    (folder / "wait").unlink()
    assert calls() == ["2", "3"]
    next(folder.glob("o/runs/*seed1*")).write_text('{"format_version": 1, "sett')
    assert calls() == ["1"]
    (folder / "mine.py").write_text(MODULE.replace("% 5", "% 3 + 1"))
    assert calls() == ["0", "1", "2", "3"]


def test_failing_and_crashing_algorithms_do_not_lose_the_others(
    folder, command, own_modules, one_reference
):
    names = [
        word for name in ("broken", "crash", "train") for word in ("--algorithm", f"mine:{name}")
    ]
    done = command("benchmark", *names, "--seeds", 2, "--out", "o")
    assert done.returncode == 1
    assert "failed: KeyError: 'oops'" in done.stdout
    assert "failed in 1 of 2 runs: its process crashed" in done.stdout
    assert [row["runs"] for row in load_results(folder / "o").summary] == [0, 1, 2, 1]


@pytest.mark.slow
def test_a_local_ray_gives_the_same_results(folder):
    environment = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"}
    arguments = [
        "benchmark",
        "--algorithm",
        "exp3",
        "--algorithm",
        "mine:train",
        "--seeds",
        2,
        "--steps",
        500,
    ]
    curves = []
    for backend in ("ray", "local"):
        done = cli(*arguments, "--backend", backend, "--out", backend, cwd=folder, env=environment)
        assert done.returncode == 0, done.stderr
        curves.append(load_results(folder / backend).curves)
    assert curves[0] == curves[1]
    assert "7 of 7 runs reused" in cli(*arguments, "--out", "ray", cwd=folder).stdout


def test_results_of_format_1_open_whole():
    results = load_results(DATA / "results-v1")
    stored = json.loads((DATA / "results-v1/results.json").read_text())
    assert results.summary == [pytest.approx(row) for row in stored["summary"]]
    for row in results.summary:
        policies = results.policies(row["task"], row["algorithm"])
        assert score(row["task"], *policies).nash_conv == pytest.approx(row["nash_conv"], abs=1e-6)


def test_a_newer_format_is_refused(tmp_path):
    path = shutil.copytree(DATA / "results-v1", tmp_path / "r") / "results.json"
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match=r"results\.json: it has format version 2"):
        load_results(path.parent)


@pytest.mark.parametrize(
    ("task", "algorithm", "message"),
    [
        ("ieee15", "exp3", "did you mean"),
        ("ieee14", "td3", "give one of lookup, exp3"),
        ("ieee14", "no_such_module:train", "ModuleNotFoundError"),
        ("ieee14", lambda env: None, r"\(env, steps, seed\)"),
        ("ieee14", lambda env, steps, seed, lock=LOCK: None, "another process"),
        ("ieee14", [drifting, drifting], "two algorithms are called"),
    ],
)
def test_bad_arguments_stop_before_any_run(tmp_path, task, algorithm, message):
    with pytest.raises(InputError, match=message):
        benchmark(task, algorithm, out=tmp_path / "o")
    assert not (tmp_path / "o").exists()
