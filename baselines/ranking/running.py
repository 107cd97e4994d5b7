"""`suite`: the benchmark on fixed tasks, ranked among the published runs."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from pathlib import Path

from pmu_env.errors import InputError, listing, located, whole_number
from pmu_env.tasks import is_of_openspiel

from ..harness.algorithms import Algorithm, Train
from ..harness.games import find_games
from ..harness.report import Row
from ..harness.results import Results
from ..harness.resuming import find_saved
from ..harness.run import Run
from ..harness.sweep import benchmark, check_names, check_seeds, find_learners, keeping
from ..latex import check_formulas
from ..output import make_folder, write_bytes, write_csv, write_figure, write_json
from .protocol import FIRST_TUNING_SEED, GRIDS, OPENSPIEL, STEPS, Terms
from .publishing import published_results
from .ranking import Ranking
from .search import search_all, seeds_of_search, trial_records


def suite(
    algorithms: str | Train | Iterable[str | Train] | Mapping[str, str | Train] = (),
    seeds: int | Iterable[int] = 5,
    *,
    tune: bool = False,
    labels: Mapping[str, str] | None = None,
    tasks: str | Iterable[str] | None = None,
    steps: int = STEPS,
    out: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    backend: str = "local",
    fresh: bool = False,
    openspiel: bool = False,
    search: int = 0,
) -> Ranking:
    """Run update rules on the suite's eight tasks, and rank them among the published ones.

    With no algorithm it gives the published rows, and needs no torch. The arguments that are not
    described here are those of `benchmark`.

    Args:
        seeds: the seeds, or how many: from 0, or with `tune` from 100.
        tune: score districts on the validation grid, and leave the published rows out.
        labels: what to show in place of rows' names, also of published ones. They may hold
            formulas between dollars.
        tasks: run only these of the eight, by id or by ability. A rule's finished runs of the
            others still count, if `out` has them.
        out: a folder for the runs, which resume from it, and for pictures, LaTeX, CSV and JSON.
        openspiel: the second table, of four of OpenSpiel's games. Its default is a million `steps`.
        search: with `tune`, so many trials of a random search for each rule and family of tasks.
            They take the first of the seeds, and the best two take the two numbers after it.
    """
    if isinstance(seeds, Iterable):
        seeds = check_seeds(seeds)
    else:
        seeds = [(FIRST_TUNING_SEED if tune else 0) + seed for seed in check_seeds(seeds)]
    if tune and min(seeds) < FIRST_TUNING_SEED:
        raise InputError(f"tuning takes seeds from {FIRST_TUNING_SEED}, not {min(seeds)}")
    if whole_number("search", search, 0) and not tune:
        raise InputError("a search is tuning: give --tune too")
    terms = OPENSPIEL if openspiel else GRIDS
    chosen = _chosen_tasks(tasks, terms, tune)
    if tune:
        terms = terms.for_tuning()
    abilities = {task: one for task, one in terms.abilities.items() if task in chosen or not tune}
    steps = terms.steps if steps is STEPS else whole_number("steps", steps, 1)
    check_names(found := find_learners(algorithms), set())
    learners = {one.name: one.source for one in found}
    if tune and not learners:
        raise InputError("tuning needs an algorithm")
    published = None if tune else published_results(terms)
    _check_labels(
        labels or {}, list(learners), published.settings["algorithms"] if published else []
    )
    if not learners and out is not None and Path(out, "runs").is_dir():
        raise InputError(
            f"{out} holds your runs: give their algorithms to show them, or another folder"
        )

    sweep = partial(
        benchmark, steps=steps, out=out, jobs=jobs, backend=backend, references=False, fresh=fresh
    )
    results: Results | None = None
    searches: list[Row] = []
    if search:
        families = {name: [t for t in own if t in chosen] for name, own in terms.families.items()}
        searches, runs = search_all(found, families, search, seeds[0], steps, sweep)
        settings = {"tasks": list(abilities), "algorithms": list(learners), "steps": steps}
        results = Results(settings | {"seeds": seeds_of_search(seeds[0])}, runs, folder=out)
    elif learners:
        results = sweep(chosen, learners, seeds=seeds)
        if out is not None and not fresh:
            results = _with_saved_runs(results, found, list(abilities), Path(out))
    ranking = Ranking(abilities, results, published, dict(labels or {}), searches)
    if out is not None and has_scores(ranking):
        with keeping(lambda: results or published_results(terms)):
            _save(ranking, Path(out))
    return ranking


def has_scores(ranking: Ranking) -> bool:
    """If none of the user's runs has finished, a paper's earlier files are worth more."""
    if ranking.results is None:
        return bool(ranking.rows)
    return any(run["status"] == "ok" for run in ranking.results.runs)


def _check_labels(labels: Mapping[str, str], own: list[str], published: list[str]) -> None:
    for name, label in labels.items():
        if name not in own + published:
            rows = listing(own + published)
            raise InputError(f"labels: no row is called {name!r}; the rows are {rows}")
        with located("labels"):
            check_formulas(label)
    for names in (own, published):
        if len({labels.get(name, name) for name in names}) < len(names):
            raise InputError("labels: two rows would have the same label")


def _with_saved_runs(
    results: Results, learners: list[Algorithm], tasks: list[str], folder: Path
) -> Results:
    """Add the tasks that were not asked for, where a rule has all its seeds from earlier sweeps."""
    settings, saved = results.settings, []
    others = [task for task in tasks if task not in settings["tasks"]]
    for task, learner in product(others, learners):
        runs = [Run(task, learner, seed, settings["steps"]) for seed in settings["seeds"]]
        records = list(filter(None, find_saved(folder / "runs", runs)))
        if len(records) == len(runs):
            saved += records
    if not saved:
        return results
    reused = (results.reused or 0) + len(saved)
    return Results(settings | {"tasks": tasks}, results.runs + saved, reused, folder)


def _chosen_tasks(given: str | Iterable[str] | None, terms: Terms, tune: bool) -> list[str]:
    """When tuning, a task of districts stands for its counterpart on the validation grid."""
    tasks = list((terms.for_tuning() if tune else terms).abilities)
    if given is None:
        return tasks
    by_ability = {ability: task for task, ability in terms.abilities.items()}
    names = [by_ability.get(name, name) for name in ([given] if isinstance(given, str) else given)]
    counterparts = dict(zip(terms.abilities, tasks, strict=True))
    ids = [name if is_of_openspiel(name) else next(iter(find_games(name))) for name in names]
    chosen = list(dict.fromkeys(counterparts.get(one, one) for one in ids))
    if others := [task for task in chosen if task not in tasks]:
        raise InputError(f"{others[0]} is not in the suite, whose tasks are {listing(tasks)}")
    if not chosen:
        raise InputError("tasks is empty")
    return chosen


def _save(ranking: Ranking, folder: Path) -> None:
    make_folder(folder)
    write_json(folder / "suite.json", ranking.to_dict())
    write_csv(folder / "suite.csv", ranking.records())
    write_bytes(folder / "suite.tex", ranking.to_latex().encode())
    write_bytes(folder / "cost.tex", ranking.to_latex(cost=True).encode())
    if len(ranking.rows) > 1:
        write_bytes(folder / "improvement.tex", ranking.to_latex(improvement=True).encode())
    else:
        (folder / "improvement.tex").unlink(missing_ok=True)  # an earlier ranking's
    if ranking.searches:
        write_csv(folder / "trials.csv", trial_records(ranking.searches))
    for name, figure in {"abilities": ranking.plot(), "learning": ranking.plot_curves()}.items():
        for ending in ("png", "pdf"):
            write_figure(folder / f"{name}.{ending}", figure)
