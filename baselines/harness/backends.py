"""Runs in parallel: in local processes, or on Ray."""

from __future__ import annotations

import multiprocessing
import os
import secrets
import site
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from pmu_env.errors import require_extra

from . import worker
from .pools import Announce, Finished, in_processes
from .run import Record, Run, execute

BACKENDS = ("local", "ray")

_HOME_VARIABLES = ("HOME", "USERPROFILE")  # `expanduser` reads the second on Windows


def execute_all(
    runs: dict[int, Run], backend: str, jobs: int | None, announce: Announce
) -> Finished:
    """Each run's number and record, as they finish. Closing the generator ends the workers."""
    if runs:
        yield from (_on_ray if backend == "ray" else _locally)(runs, jobs, announce)


def can_start_workers() -> bool:
    return not multiprocessing.current_process().daemon  # a daemon may have no children


def _sweep(runs: dict[int, Run]) -> worker.Sweep:
    algorithms = [run.algorithm for run in runs.values()]
    codes = frozenset(algorithm.code for algorithm in algorithms)
    method = multiprocessing.get_start_method(allow_none=True)
    standard = method in ("fork", "forkserver", "spawn")
    return worker.Sweep(algorithms[0].folder, codes, method if standard else None)


def _locally(runs: dict[int, Run], jobs: int | None, announce: Announce) -> Finished:
    # Only a process of its own can be stopped whatever it is doing.
    has_limit = any(run.time_limit is not None for run in runs.values())
    if has_limit or (jobs != 1 and can_start_workers()):
        yield from in_processes(runs, _sweep(runs), jobs, announce)
        return
    for number, run in runs.items():
        announce([run])
        yield number, execute(run)


def _on_ray(runs: dict[int, Run], jobs: int | None, announce: Announce) -> Finished:
    require_extra("ray", "ray")
    from joblib import Parallel, delayed, parallel_config

    with ray_session() as cpus:
        from ray.util.joblib import register_ray

        register_ray()
        workers = max(min(jobs or cpus, cpus), 1)
        if workers == 1:  # joblib would stay in this process too
            yield from _locally(runs, 1, announce)
            return
        sweep, numbers = _sweep(runs), list(runs)
        # Ray's backend hands results back only when a whole call is done, so calls are kept short.
        with parallel_config("ray", n_jobs=workers), Parallel(batch_size=1) as parallel:
            for first in range(0, len(numbers), workers):
                wave = numbers[first : first + workers]
                announce([runs[number] for number in wave])
                calls = (delayed(_in_ray_worker)(runs[number], sweep) for number in wave)
                yield from zip(wave, parallel(calls), strict=True)


def _in_ray_worker(run: Run, sweep: worker.Sweep) -> Record:
    """A run with a time limit goes to a child process, since killing Ray's would end the sweep."""
    if run.time_limit is None:
        return worker.execute_as_imported(run, sweep)
    ((_, record),) = in_processes({0: run}, sweep, 1, lambda runs: None)
    return record


@contextmanager
def ray_session() -> Iterator[int]:
    """Use the Ray that is connected or that RAY_ADDRESS names; else start a private one."""
    named = os.environ.get("RAY_ADDRESS", "") not in ("", "local")  # Ray starts anew for these
    quiet = {"RAY_USAGE_STATS_ENABLED": "0"}
    if not named:
        quiet["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # on any system, this means loopback only
    with (
        mock.patch.dict(os.environ, quiet),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home,
    ):
        import ray

        started = not ray.is_initialized()
        if started and named:
            ray.init()
        elif started:
            # Even with usage reporting off, Ray asks cloud metadata servers where it runs, unless
            # it finds this file in the home folder. Its workers get the real home back.
            Path(home, "ray_bootstrap_config.yaml").write_text("{}")
            real = {name: os.environ.get(name, str(Path.home())) for name in _HOME_VARIABLES}
            private = dict.fromkeys(_HOME_VARIABLES, home)
            os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))  # else kept in the home
            with (
                mock.patch.dict(os.environ, private, PYTHONUSERBASE=site.getuserbase()),
                mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
            ):
                workers = {"env_vars": real}
                ray.init("local", include_dashboard=False, log_to_driver=False, runtime_env=workers)
        try:
            yield int(ray.cluster_resources()["CPU"])
        finally:
            if started:
                ray.shutdown()
