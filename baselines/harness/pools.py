"""Runs in local worker processes.

Each worker is a pool of its own, so that a crash or a kill takes no other run with it. The pools
are loky's, which send functions by value and do not run the user's script again. They last for one
sweep: a worker that stayed would keep the user's modules past any edit.
"""

from __future__ import annotations

import math
import os
import time
import warnings
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from typing import Any

from cloudpickle import dumps

from . import worker
from .run import Record, Run

Finished = Generator[tuple[int, Record], None, None]
Announce = Callable[[list[Run]], None]  # is told which runs are under way

_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
)


class _Job:
    """A run that has been given to a pool. Its clock starts once the worker is up."""

    def __init__(self, run: Run, sweep: worker.Sweep, pool: Any) -> None:
        self.run, self.pool = run, pool
        self._deadline = math.inf
        if (limit := run.time_limit) is not None:
            pool.submit(os.getpid).add_done_callback(lambda _: self._start_clock(limit))
        self.future: Future[Record] = pool.submit(worker.execute_locally, dumps(run), sweep)

    def _start_clock(self, limit: float) -> None:
        self._deadline = time.monotonic() + limit

    @property
    def seconds_left(self) -> float:
        return max(self._deadline - time.monotonic(), 0)

    def collect(self, idle: list[Any]) -> Record:
        """Take the result, or stop the run. A pool that can go on is added to `idle`."""
        from joblib.externals.loky import BrokenProcessPool

        if not self.future.done():
            self.pool.shutdown(kill_workers=True)
            return self.run.record("timed out", f"stopped at {self.run.time_limit:g} seconds")
        try:
            record = self.future.result()
        except BrokenProcessPool:
            return self.run.record("failed", "its process crashed")
        except worker.LoadError as error:
            record = self.run.record("failed", str(error))
        idle.append(self.pool)
        return record


def in_processes(
    runs: dict[int, Run], sweep: worker.Sweep, jobs: int | None, announce: Announce
) -> Finished:
    from joblib import cpu_count
    from joblib.externals.loky import BrokenProcessPool

    # A pool replaces a worker whose memory has grown, as importing torch does; no run is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", module="joblib")
    workers = jobs or cpu_count()
    threads = max(cpu_count() // workers, 1)
    waiting = list(runs)
    idle: list[Any] = []
    busy: dict[int, _Job] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                pool = idle.pop() if idle else _new_pool(threads)
                with suppress(BrokenProcessPool):  # it died while idle, so another takes the run
                    busy[waiting[0]] = _Job(runs[waiting[0]], sweep, pool)
                    del waiting[0]
            announce([job.run for job in busy.values()])
            for number in _wait_for_ends(busy):
                record = busy[number].collect(idle)
                del busy[number]
                yield number, record
    finally:
        for job in busy.values():
            job.pool.shutdown(kill_workers=True)
        _retire(idle)


def _wait_for_ends(busy: dict[int, _Job]) -> list[int]:
    """The numbers of the runs that are done or out of time, once there are any."""
    futures = [job.future for job in busy.values()]
    while True:
        # Short waits notice a clock that has started. On Windows, they also let Ctrl-C in.
        wait(futures, 0.1, FIRST_COMPLETED)
        if ended := [n for n, job in busy.items() if job.future.done() or not job.seconds_left]:
            return ended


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
