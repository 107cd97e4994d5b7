"""`benchmark`: tasks by algorithms by seeds, resumable."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import closing
from pathlib import Path

from pmu_env import make_game
from pmu_env.errors import InputError, one_of, whole_number
from pmu_env.tasks import task_id

from ..output import make_folder
from .algorithms import BLIND, REFERENCES, Algorithm, Train, find_algorithm
from .backends import BACKENDS, execute_all
from .origins import look_again
from .results import Results, save_results
from .resuming import find_saved, save, warn_of_other_code
from .run import Record, Run, library_versions

_log = logging.getLogger(__name__)

DEFAULT_STEPS = 200_000

_PROGRESS = "%d of %d runs done, %d reused"


def benchmark(
    tasks: str | Iterable[str],
    algorithms: str | Train | Iterable[str | Train] | Mapping[str, str | Train],
    *,
    seeds: int = 5,
    steps: int = DEFAULT_STEPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    backend: str = "local",
) -> Results:
    """Train algorithms on equal budgets, and score them by exact distance from Nash play.

    Args:
        tasks: ids from `pmu_env.TASKS`.
        algorithms: built-in names, `"module:function"`, or functions; a dict gives them names. A
            function is called as `train(env, steps, seed)` with a PettingZoo parallel environment.
            It returns `(attacker, defender)` policies as for `pmu_env.score`, or yields such pairs
            as it learns. The exact solvers and uniform play are always added as references.
        seeds: runs use the seeds 0 to `seeds` - 1.
        steps: the rounds that a run may play, in all environments made from `env.game` together.
        out: a folder for the results. A run that it holds is reused if it is surely the same.
        jobs: processes to use; by default one for each core. With 1, runs stay in this process.
        backend: `"local"` or `"ray"`.
    """
    names = list(dict.fromkeys(map(task_id, [tasks] if isinstance(tasks, str) else tasks)))
    if not names:
        raise InputError("tasks is empty")
    seeds, steps = whole_number("seeds", seeds, 1), whole_number("steps", steps, 1)
    jobs = None if jobs is None else whole_number("jobs", jobs, 1)
    one_of("backend", backend, BACKENDS)
    look_again()
    learners = _learners(algorithms)
    if jobs != 1 or backend == "ray":
        for one in learners:
            one.check_portable()
    runs = []
    for task in names:
        runs += [Run(task, one, seed, steps) for one in learners for seed in range(seeds)]
        references = [
            name for name in REFERENCES if name != BLIND or make_game(task).load_variation
        ]
        runs += [Run(task, find_algorithm(name), None, 0) for name in references]

    folder = None if out is None else Path(out, "runs")
    saved: list[Record | None] = [None] * len(runs)
    if folder is not None:
        make_folder(folder)
        saved = find_saved(folder, runs)
    records = {number: record for number, record in enumerate(saved) if record}
    reused = len(records)
    pending = {number: run for number, run in enumerate(runs) if number not in records}
    _log.info(_PROGRESS, reused, len(runs), reused)
    with closing(execute_all(pending, backend, jobs)) as finished:
        for number, record in finished:
            if folder is not None:
                save(folder, runs[number], record)
            records[number] = record
            _log.info(_PROGRESS, len(records), len(runs), reused)
    warn_of_other_code([(run, records[number]) for number, run in pending.items()])

    settings = {
        "tasks": names,
        "algorithms": [one.name for one in learners],
        "seeds": list(range(seeds)),
        "steps": steps,
        "versions": library_versions(),
    }
    results = Results(settings, [records[number] for number in range(len(runs))], reused)
    if out is not None:
        save_results(results, Path(out))
    return results


def _learners(
    given: str | Train | Iterable[str | Train] | Mapping[str, str | Train],
) -> list[Algorithm]:
    if isinstance(given, Mapping):
        found = [find_algorithm(source, str(name)) for name, source in given.items()]
    else:
        sources = [given] if isinstance(given, str) or callable(given) else given
        found = [find_algorithm(source) for source in sources if source not in list(REFERENCES)]
    for name, count in Counter([*REFERENCES, *(one.name for one in found)]).items():
        if count > 1:
            raise InputError(f"two algorithms are called {name!r}; each needs a name of its own")
    return found
