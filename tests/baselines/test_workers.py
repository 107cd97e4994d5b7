"""What training functions can do in worker processes, and how those end."""

import time

import psutil
import pytest

from pmu_baselines.harness.algorithms import find_algorithm
from pmu_baselines.harness.processes import Worker, make_job
from pmu_baselines.harness.run import Run

STARTERS = """
import functools, multiprocessing, gymnasium, pmu_env

def square(x):
    return x * x

def pool(method, env, steps, seed):
    with multiprocessing.get_context(method).Pool(1) as workers:
        return None, {workers.map_async(square, [2]).get(30)[0]: 1}

def vector(env, steps, seed):
    envs = gymnasium.make_vec("pmu_env/Defender-v0", 1, "async", case=env.game)
    envs.reset(seed=seed)
    envs.close()
    return None, None

def sb3(env, steps, seed):
    from stable_baselines3.common.vec_env import SubprocVecEnv

    envs = SubprocVecEnv([lambda: gymnasium.make("pmu_env:pmu_env/Defender-v0")])
    envs.reset()
    envs.close()
    return None, None

algorithms = {"sb3": sb3, "vector": vector}
algorithms |= {f"pool {method}": functools.partial(pool, method) for method in (None, "spawn")}
for run in benchmark("ieee14", algorithms, seeds=1, jobs=2).runs:
    print(run["status"], run["message"])
"""
LINGERER = """
import os, pathlib, subprocess, sys, threading, time

def leave_behind():
    child = subprocess.Popen(
        [sys.executable, "-c", "import time; time.sleep(150)"],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    pathlib.Path("pids.partial").write_text(f"{os.getpid()} {child.pid}")
    os.replace("pids.partial", "pids")
"""


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_training_function_can_start_processes(script):
    assert script(STARTERS).stdout.split() == ["ok"] * 5


def test_a_worker_with_other_versions_has_its_runs_filed_under_them(tmp_path, script):
    done = script("""
        import pathlib
        from pmu_baselines.harness.run import library_versions

        library_versions()
        pathlib.Path("numba-0.1.dist-info").mkdir()
        pathlib.Path("numba-0.1.dist-info/METADATA").write_text("Name: numba\\nVersion: 0.1\\n")
        (run,) = benchmark("ieee14", [], jobs=2, out="out").runs
        print(run["status"], run["settings"]["versions"]["numba"])
        print(benchmark("ieee14", [], jobs=1, out="out").reused)
    """)
    assert done.stdout.split() == ["ok", "0.1", "0"]
    assert "a worker has numba 0.1 for" in done.stderr


@pytest.mark.parametrize(
    "program",
    [
        """
def train(env, steps, seed):
    leave_behind()
    threading.Thread(target=time.sleep, args=[150]).start()
    return None, None

benchmark("ieee14", train, seeds=1, jobs=2)
""",
        """
def train(env, steps, seed):
    if seed:
        leave_behind()
        time.sleep(150)
    while not os.path.exists("pids"):
        time.sleep(0.05)
    os.rename("out", "gone")
    return None, None

try:
    benchmark("ieee14", train, seeds=2, jobs=2, out="out")
except ValueError as error:
    assert "cannot write" in str(error)
""",
    ],
    ids=["finished", "failed to save"],
)
def test_a_sweep_ends_its_workers_and_their_children(tmp_path, script, program):
    script(LINGERER + program)
    pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
    assert len(pids) == 2
    assert [pid for pid in pids if is_alive(pid)] == []


def test_a_worker_begins_no_run_for_a_sweep_that_is_gone(tmp_path):
    def train(env, steps, seed):
        (tmp_path / "begun").touch()

    worker = Worker(make_job(Run("ieee14", find_algorithm(train), 0, 5), threads=1))
    try:
        while not (worker._path / "started").exists():  # it is loaded, and the sweep is silent
            assert worker._process.poll() is None
            time.sleep(0.02)
        time.sleep(0.5)
        worker._process.communicate(timeout=60)  # this closes the pipe, as a kill does
    finally:
        worker._folder.cleanup()
    assert not (tmp_path / "begun").exists()
