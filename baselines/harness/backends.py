"""Where runs take place: in this process, in local workers, or in workers that Ray starts."""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from typing import Any

from pmu_env.errors import require_extra

from .processes import Job, Worker, make_job
from .ray_session import ray_session
from .run import Record, Run, execute

BACKENDS = ("local", "ray")

Finished = Generator[tuple[int, Record], None, None]
Announce = Callable[[list[str]], None]  # is told which runs are under way, and their scores

_POLL = 0.02  # seconds


def execute_all(
    runs: dict[int, Run], backend: str, jobs: int | None, announce: Announce
) -> Finished:
    """Each run's number and record, as they finish. Closing the generator ends the workers."""
    from joblib import cpu_count  # it heeds a container's limits

    if backend == "ray" and runs:
        require_extra("ray", "ray")
        with ray_session() as cpus:
            yield from _in_workers(runs, _RayWorker, min(jobs or cpus, cpus) or 1, 1, announce)
    elif jobs != 1 or any(run.time_limit for run in runs.values()):  # only a process can be stopped
        at_once = jobs or cpu_count()
        yield from _in_workers(runs, Worker, at_once, cpu_count() // at_once or 1, announce)
    else:
        for number, run in runs.items():
            _announce_one(announce, run, "")
            yield number, execute(run, partial(_announce_one, announce, run))


def _announce_one(announce: Announce, run: Run, score: str) -> None:
    announce([_label(run, score)])


def _label(run: Run, score: str) -> str:
    return f"{run} ({score})" if score else str(run)


def _in_workers(
    runs: dict[int, Run],
    start: Callable[[Job], Any],
    at_once: int,
    threads: int,
    announce: Announce,
) -> Finished:
    waiting = list(runs)
    busy: dict[int, Worker] = {}
    announced: list[str] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < at_once:
                number = waiting.pop(0)
                busy[number] = start(make_job(runs[number], threads))
            labels = [_label(runs[n], worker.latest_score()) for n, worker in busy.items()]
            if labels != announced:
                announce(announced := labels)
            time.sleep(_POLL)
            for number in list(busy):
                if record := busy[number].poll():
                    busy.pop(number).close()
                    yield number, record if "file" in record else runs[number].record(**record)
    finally:
        for worker in busy.values():
            worker.close()


class _RayWorker:
    """As `Worker`, on whichever node Ray picks."""

    def __init__(self, job: Job) -> None:
        import ray

        self._ray, self._task = ray, ray.remote(_work_to_the_end).remote(job)

    def poll(self) -> Record | None:
        done, _ = self._ray.wait([self._task], timeout=0)
        return dict(self._ray.get(self._task)) if done else None

    def latest_score(self) -> str:
        return ""  # it stays on the worker's node

    def close(self) -> None:
        self._ray.cancel(self._task, force=True)


def _work_to_the_end(job: Job) -> Record:
    with closing(Worker(job)) as worker:
        while not (record := worker.poll()):
            time.sleep(_POLL)
        return record
