"""Runs in parallel: in local processes, or on Ray."""

from __future__ import annotations

import multiprocessing
import os
import secrets
import site
import tempfile
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest import mock

from pmu_env.errors import require_extra

from . import worker
from .run import Record, Run, execute

BACKENDS = ("local", "ray")

_HOME_VARIABLES = ("HOME", "USERPROFILE")  # `expanduser` reads the second on Windows
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)

Finished = Generator[tuple[int, Record], None, None]


def execute_all(runs: dict[int, Run], backend: str, jobs: int | None) -> Finished:
    """Each run's number and record, as they finish. Closing the generator ends the workers."""
    if not runs:
        return
    if backend == "ray":
        yield from _on_ray(runs, jobs)
    elif jobs == 1 or multiprocessing.current_process().daemon:  # a daemon may have no children
        yield from _in_this_process(runs)
    else:
        yield from _in_processes(runs, jobs)


def _sweep(runs: dict[int, Run]) -> worker.Sweep:
    algorithms = [run.algorithm for run in runs.values()]
    codes = frozenset(algorithm.code for algorithm in algorithms)
    method = multiprocessing.get_start_method(allow_none=True)
    standard = method in ("fork", "forkserver", "spawn")
    return worker.Sweep(algorithms[0].folder, codes, method if standard else None)


def _in_this_process(runs: dict[int, Run]) -> Finished:
    for number, run in runs.items():
        yield number, execute(run)


def _in_processes(runs: dict[int, Run], jobs: int | None) -> Finished:
    """Each worker is a pool of its own, so that a crash takes no other run with it.

    The pools are loky's, which send functions by value and do not run the user's script again.
    They last for one sweep: a worker that stayed would keep the user's modules past any edit.
    """
    from joblib import cpu_count
    from joblib.externals.loky import BrokenProcessPool

    # A pool replaces a worker whose memory has grown, as importing torch does; no run is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    workers = jobs or cpu_count()
    threads = max(cpu_count() // workers, 1)
    sweep, waiting = _sweep(runs), list(runs)
    idle: list[Any] = []
    busy: dict[Future[Record], tuple[int, Any]] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pool = idle.pop() if idle else _new_pool(threads)
                with suppress(BrokenProcessPool):  # it died while idle, so another takes the run
                    future = pool.submit(worker.execute_locally, runs[waiting[0]], sweep)
                    busy[future] = waiting.pop(0), pool
            # On Windows, only a wait with a timeout lets Ctrl-C in.
            for future in wait(busy, 1, FIRST_COMPLETED).done:
                number, pool = busy[future]
                try:
                    record = future.result()
                    idle.append(pool)
                except BrokenProcessPool:
                    record = runs[number].record("failed", "its process crashed")
                del busy[future]
                yield number, record
    finally:
        for _, pool in busy.values():
            pool.shutdown(kill_workers=True)
        _retire(idle)


def _new_pool(threads: int) -> Any:
    from joblib.externals.loky import ProcessPoolExecutor

    limits = {name: os.environ.get(name, str(threads)) for name in _THREAD_VARIABLES}
    return ProcessPoolExecutor(1, initializer=worker.prepare, initargs=(os.getpid(),), env=limits)


def _retire(pools: list[Any]) -> None:
    """Let idle workers exit cleanly, so that the user's open files are written, but not linger."""
    from joblib.externals.loky import BrokenProcessPool

    for pool in pools:
        with suppress(BrokenProcessPool):
            pool.submit(worker.exit_soon)
    for pool in pools:
        pool.shutdown()


def _on_ray(runs: dict[int, Run], jobs: int | None) -> Finished:
    require_extra("ray", "ray")
    from joblib import Parallel, delayed, parallel_config

    with ray_session() as cpus:
        from ray.util.joblib import register_ray

        register_ray()
        workers = max(min(jobs or cpus, cpus), 1)
        if workers == 1:  # joblib would stay in this process too
            yield from _in_this_process(runs)
            return
        sweep, numbers = _sweep(runs), list(runs)
        # Ray's backend hands results back only when a whole call is done, so calls are kept short.
        with parallel_config("ray", n_jobs=workers), Parallel(batch_size=1) as parallel:
            for first in range(0, len(numbers), workers):
                wave = numbers[first : first + workers]
                calls = (delayed(worker.execute_as_imported)(runs[n], sweep) for n in wave)
                yield from zip(wave, parallel(calls), strict=True)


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
