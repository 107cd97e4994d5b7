"""Runs in parallel through joblib: in local processes, or on Ray."""

from __future__ import annotations

import os
import secrets
import site
import tempfile
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from unittest import mock

from pmu_env.errors import require_extra

from .run import Record, Run, execute

BACKENDS = ("local", "ray")


def execute_all(runs: list[Run], backend: str, jobs: int | None) -> Iterator[Record]:
    """A record for every run, as they finish."""
    if not runs:
        return iter(())
    if backend == "ray":
        return _on_ray(runs, jobs)
    return map(execute, runs) if jobs == 1 else _in_processes(runs, jobs)


def _in_processes(runs: list[Run], jobs: int | None) -> Iterator[Record]:
    from joblib import Parallel, cpu_count, delayed
    from joblib.externals.loky import get_reusable_executor
    from joblib.externals.loky.process_executor import BrokenProcessPool

    workers = max(jobs or cpu_count(), 2)  # with one, joblib would run in this process
    pending = {run.file_name: run for run in runs}
    suspects = 0  # after a crash, this many runs go alone, to find the one that caused it
    # The pool replaces a worker whose memory has grown, as importing torch does; no run is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    try:
        while pending:
            batch = list(pending.values())[: 1 if suspects else None]
            parallel = Parallel(workers, "loky", return_as="generator_unordered", batch_size=1)
            try:
                for record in parallel(
                    delayed(_execute_in_worker)(run, os.getpid()) for run in batch
                ):
                    del pending[record["file"]]
                    yield record
                suspects = max(suspects - 1, 0)
            except BrokenProcessPool:
                suspects = 0 if len(batch) == 1 else workers
                if len(batch) == 1:
                    yield pending.pop(batch[0].file_name).record("failed", "its process crashed")
    finally:
        # Workers that stayed would keep the user's modules as they are now, past any edit.
        get_reusable_executor().shutdown(kill_workers=True)


def _execute_in_worker(run: Run, parent: int) -> Record:
    _exit_with(parent)
    return execute(run)


@cache
def _exit_with(parent: int) -> None:
    """End this worker if the sweep is killed, since nobody would save its result."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _on_ray(runs: list[Run], jobs: int | None) -> Iterator[Record]:
    require_extra("ray", "ray")
    from joblib import Parallel, delayed, parallel_config

    with ray_session() as cpus:
        from ray.util.joblib import register_ray

        register_ray()
        workers = max(min(jobs or cpus, cpus), 1)
        # Ray's backend hands results back only when a whole call is done, so calls are kept short.
        with parallel_config("ray", n_jobs=workers), Parallel(batch_size=1) as parallel:
            for first in range(0, len(runs), workers):
                yield from parallel(delayed(execute)(run) for run in runs[first : first + workers])


@contextmanager
def ray_session() -> Iterator[int]:
    """Use the Ray that is connected or that RAY_ADDRESS names; else start a private one."""
    quiet = {"RAY_USAGE_STATS_ENABLED": "0"}
    if "RAY_ADDRESS" not in os.environ:
        quiet["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # on any system, this means loopback only
    with mock.patch.dict(os.environ, quiet), tempfile.TemporaryDirectory() as home:
        import ray

        started = not ray.is_initialized()
        if started and "RAY_ADDRESS" in os.environ:
            ray.init()
        elif started:
            # Even with usage reporting off, Ray asks cloud metadata servers where it runs, unless
            # it finds this file in the home folder. Its workers get the real home back.
            Path(home, "ray_bootstrap_config.yaml").write_text("{}")
            workers = {"env_vars": {"HOME": str(Path.home())}}
            os.environ.setdefault("RAY_AUTH_TOKEN", secrets.token_hex(32))  # else kept in the home
            with (
                mock.patch.dict(os.environ, HOME=home, PYTHONUSERBASE=site.getuserbase()),
                mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False),
            ):
                ray.init("local", include_dashboard=False, log_to_driver=False, runtime_env=workers)
        try:
            yield int(ray.cluster_resources()["CPU"])
        finally:
            if started:
                ray.shutdown()
