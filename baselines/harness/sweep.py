"""`benchmark`: tasks by algorithms by seeds, resumable."""

from __future__ import annotations

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import cloudpickle

from pmu_env.errors import InputError, finite_number, listing, one_of, require_extra, whole_number
from pmu_env.seeding import MAX_SEED

from ..kinds.table import REFERENCES, references_for
from ..openspiel.game import game_of
from ..output import WriteError, make_folder
from .algorithms import Algorithm, Train, find_algorithm
from .backends import BACKENDS, execute_all
from .games import find_games
from .results import Results, save_results
from .resuming import find_saved, save, warn_of_other_code
from .run import Record, Run, library_versions
from .storage import discard_runs, light

_log = logging.getLogger(__name__)

DEFAULT_STEPS = 200_000


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a sweep, with the results of the runs that had finished."""

    def __init__(self, results: Results) -> None:
        super().__init__()
        self.results = results


class NotSavedError(InputError):
    """A file could not be written, with the results of the runs that had finished."""

    results: Results


def benchmark(
    tasks: str | Iterable[str] | Mapping[str, Any],
    algorithms: str | Train | Iterable[str | Train] | Mapping[str, str | Train],
    *,
    seeds: int | Iterable[int] = 5,
    steps: int = DEFAULT_STEPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    backend: str = "local",
    time_limit: float | None = None,
    tensorboard: bool = False,
    references: bool = True,
    fresh: bool = False,
) -> Results:
    """Train algorithms on equal budgets, and score them by exact distance from Nash play.

    Args:
        tasks: ids from `pmu_env.TASKS`, `CAMPAIGNS`, `CONTINUOUS` or `DISTRICTS`, or `"openspiel:"`
            with a game's string. Or a dict from names to your own games, also of `pyspiel`.
        algorithms: built-in names, `"module:function"`, or functions; a dict gives them names. A
            function is called as `train(env, steps, seed)` with a PettingZoo parallel environment.
            It returns `(attacker, defender)` policies as for `pmu_env.score`, or yields such pairs
            as it learns. Give hyper-parameters as in `"module:function(lr=0.3)"`, or by `partial`.
            Equilibria and uniform play are added as references.
        seeds: the seeds, or a number n for the seeds 0 to n - 1.
        steps: the rounds that a run may play, in all environments of its process together.
        out: a folder for the results. A run that it holds is reused if its code and settings are
            the same. What the code reads as it runs, such as a data file, is not compared.
        jobs: processes to use; by default one for each core. With 1, runs stay in this process.
        backend: `"local"` or `"ray"`.
        time_limit: the seconds after which a run is stopped, and has no score. With a limit, runs
            go to a worker process even if `jobs` is 1.
        tensorboard: write each run's scores, and what it passes to `current_run().log`, in `out`.
        references: False leaves the references out.
        fresh: discard the saved runs that this sweep would reuse.
    """
    games = find_games(tasks)
    own_games = {name: own.game for name, own in games.items() if own}
    seeds, steps = check_seeds(seeds), whole_number("steps", steps, 1)
    jobs = None if jobs is None else whole_number("jobs", jobs, 1)
    one_of("backend", backend, BACKENDS)
    if time_limit is not None and (time_limit := finite_number("time_limit", time_limit)) <= 0:
        raise InputError(f"time_limit must be more than 0 seconds, not {time_limit:g}")
    learners = find_learners(algorithms)
    added = {
        task: references_for(game_of(own_games.get(task, task))) if references else []
        for task in games
    }
    check_names(learners, set().union(*added.values()))
    if not learners and not references:
        raise InputError("there is no algorithm to run, and the references are left out")
    if tensorboard:
        require_extra("tensorboardX", "tensorboard")
        if out is None:
            raise InputError("tensorboard needs a folder: give out")
    if jobs != 1 or backend == "ray" or time_limit is not None:
        for one in learners:
            _check_portable(one)
    runs, home = [], None if out is None else Path(out).absolute()
    for task, own in games.items():
        runs += [
            Run(task, one, seed, steps, time_limit, home, tensorboard, own)
            for one in learners
            for seed in seeds
        ]
        runs += [Run(task, find_algorithm(name), None, 0, own_game=own) for name in added[task]]
    settings = {
        "tasks": list(games),
        "algorithms": [one.name for one in learners],
        "seeds": seeds,
        "steps": steps,
        "time_limit": time_limit,
        "versions": library_versions(),
    }

    folder = None if out is None else Path(out, "runs")
    records: dict[int, Record] = {}
    if folder is not None:
        make_folder(folder)
        if fresh:  # at once, so that none comes back when an interrupted sweep resumes
            for run in runs:
                discard_runs(folder, run.file_stem)
        saved = [] if fresh else find_saved(folder, runs)
        records = {number: record for number, record in enumerate(saved) if record}
    reused = len(records)
    pending = {number: run for number, run in enumerate(runs) if number not in records}

    def announce(under_way: list[str]) -> None:
        counts = len(records), len(runs), reused
        _log.info("%d of %d runs done, %d reused; running %s", *counts, listing(under_way, 8))

    def so_far() -> Results:
        finished = [records[number] for number in sorted(records)]
        return Results(settings, finished, reused, out, own_games)

    def conclude() -> Results:
        _log.info("summing up %d runs", len(records))
        results = so_far()
        if out is not None:
            with keeping(lambda: results):
                save_results(results, Path(out))
        return results

    try:
        with keeping(so_far), closing(execute_all(pending, backend, jobs, announce)) as finished:
            for number, record in finished:
                records[number] = record
                if folder is not None:
                    save(folder, runs[number], record)
                    records[number] = light(record)
    except KeyboardInterrupt:
        if not records:
            raise
        raise Interrupted(conclude()) from None
    warn_of_other_code([(run, records[number]) for number, run in pending.items()])
    return conclude()


@contextmanager
def keeping(results: Callable[[], Results]) -> Iterator[None]:
    """A file that cannot be written must not cost the scores too."""
    try:
        yield
    except WriteError as error:
        not_saved = NotSavedError(str(error))
        not_saved.results = results()
        raise not_saved from None


def check_seeds(given: int | Iterable[int]) -> list[int]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        return list(range(whole_number("seeds", given, 1)))
    seeds = [whole_number("a seed", seed, 0) for seed in given]
    if not seeds:
        raise InputError("seeds is empty")
    if max(seeds) > MAX_SEED:
        raise InputError(f"a seed must be at most {MAX_SEED}, not {max(seeds)}")
    if repeated := [seed for seed, count in Counter(seeds).items() if count > 1]:
        raise InputError(f"seeds has {repeated[0]} more than once")
    return seeds


def find_learners(
    given: str | Train | Iterable[str | Train] | Mapping[str, str | Train],
) -> list[Algorithm]:
    if isinstance(given, Mapping):
        return [find_algorithm(source, str(name)) for name, source in given.items()]
    sources = [given] if isinstance(given, str) or callable(given) else given
    return [find_algorithm(source) for source in sources if source not in list(REFERENCES)]


def _check_portable(algorithm: Algorithm) -> None:
    try:
        cloudpickle.dumps(algorithm)
    except Exception as error:  # whatever the function holds decides the kind
        raise InputError(
            f"algorithm {algorithm.name!r} cannot be sent to another process ({error}); "
            "use jobs=1 and no time limit"
        ) from None


def check_names(learners: list[Algorithm], references: set[str]) -> None:
    for name, count in Counter([*references, *(one.name for one in learners)]).items():
        if count > 1:
            raise InputError(f"two algorithms are called {name!r}; each needs a name of its own")
