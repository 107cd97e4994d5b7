"""The random search by which every update rule is tuned, in one family of tasks at a time.

The first trial has the rule's own settings. Each other one multiplies each float setting by its own
power of 2, from -2 to 2. The best two get two more seeds, and the better mean wins.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from itertools import product
from statistics import fmean, median
from typing import Any

import numpy as np

from pmu_env.errors import InputError, located

from ..harness.algorithms import Algorithm, Train, settings_class
from ..harness.hyperparameters import as_data, split_call
from ..harness.report import Row
from ..harness.results import Results
from ..harness.run import Record
from ..openspiel.game import game_of

_FINALISTS = 2
_MOST_DRAWS = 10_000

Floats = dict[str, float]


def seeds_of_search(first: int) -> list[int]:
    return [first, first + 1, first + 2]


def search_all(
    rules: list[Algorithm],
    families: dict[str, list[str]],
    count: int,
    seed: int,
    steps: int,
    benchmark: Callable[..., Results],
) -> tuple[list[Row], list[Record]]:
    """A search for each rule and family, and the winners' runs."""
    drawn = []
    for rule, (family, tasks) in product(rules, families.items()):  # all before the long work
        if tasks:
            with located(f"algorithm {rule.name!r}"):
                drawn.append((rule, family, draw_trials(rule, tasks[0], steps, count, seed)))
    searches, runs = [], []
    for rule, family, trials in drawn:
        rows, best = _search(rule, trials, seed, partial(benchmark, families[family]))
        # To be pasted, the winner's settings must come with those that were not searched.
        cls = settings_class(rule)
        given = {k: v for k, v in rule.hyperparameters.items() if k in cls.__dataclass_fields__}
        fixed = dict(getattr(cls, family.upper(), {})) | given
        fixed = as_data({name: fixed[name] for name in fixed if name not in trials[0]})
        searches.append({"algorithm": rule.name, "family": family, "fixed": fixed, "trials": rows})
        runs += best
    return searches, runs


def draw_trials(rule: Algorithm, task: str, steps: int, count: int, seed: int) -> list[Floats]:
    """Distinct settings that the rule takes. A larger count starts with the same ones."""
    cls, given = settings_class(rule), _keywords(rule.source)
    if cls is None:
        raise InputError("a search needs a rule whose train() names one subclass of Settings")
    given = {name: given[name] for name in given if name in cls.__dataclass_fields__}
    game, rng = game_of(task), np.random.default_rng(seed)
    settings = vars(cls.for_game(game, steps, **given))
    names = [field.name for field in fields(cls) if type(field.default) is float]
    first = {name: float(settings[name]) for name in names if settings[name]}
    if not first:
        raise InputError("a search needs a setting that is a float, and not 0")
    trials = [first]
    for _ in range(_MOST_DRAWS):
        if len(trials) == count:
            break
        trial = {name: first[name] * 2.0 ** int(rng.integers(-2, 3)) for name in first}
        trial |= {name: min(trial[name], 1.0) for name in cls.SHARES if name in trial}
        try:
            cls.for_game(game, steps, **given | trial)
        except ValueError:  # the rule's own check refuses it
            continue
        if trial not in trials:
            trials.append(trial)
    return trials


def _search(
    rule: Algorithm, trials: list[Floats], seed: int, sweep: Callable[..., Results]
) -> tuple[list[Row], list[Record]]:
    """A row for each trial, the winner first; and the winner's runs, under the rule's name.

    Args:
        sweep: `benchmark` on the family's tasks. It takes the algorithms and the seeds.
    """
    sources = {f"{rule.name}, trial {k + 1}": _with(rule.source, t) for k, t in enumerate(trials)}
    runs = sweep(sources, seeds=[seed]).runs

    def runs_of(name: str) -> list[Record]:
        return [run for run in runs if run["settings"]["algorithm"] == name]

    order = sorted(sources, key=lambda name: _score(runs_of(name)))
    finalists = [name for name in order[:_FINALISTS] if _score(runs_of(name)) < math.inf]
    if finalists:
        further = seeds_of_search(seed)[1:]
        runs = runs + sweep({name: sources[name] for name in finalists}, seeds=further).runs
        order[: len(finalists)] = sorted(finalists, key=lambda name: _score(runs_of(name)))

    rows = []
    for name in order:
        number, own = list(sources).index(name), runs_of(name)
        first = _score([run for run in own if run["settings"]["seed"] == seed])
        scores = {"first_seed": first, "all_seeds": _score(own) if name in finalists else math.inf}
        finite = {key: score if score < math.inf else None for key, score in scores.items()}
        rows.append({"trial": number + 1, **finite, "settings": trials[number]})
    best = runs_of(order[0])
    return rows, [run | {"settings": run["settings"] | {"algorithm": rule.name}} for run in best]


def trial_records(searches: list[Row]) -> list[Row]:
    """A flat dict for each trial."""
    return [
        {key: search[key] for key in ("algorithm", "family")}
        | {key: trial[key] for key in ("trial", "first_seed", "all_seeds")}
        | trial["settings"]
        for search in searches
        for trial in search["trials"]
    ]


def describe(search: Row) -> str:
    """How far a family's trials spread, and its best settings as the lines of a `Settings`."""
    trials, family = search["trials"], search["family"]
    title, best = f"{search['algorithm']}, {family}: {len(trials)} trials", trials[0]
    if best["all_seeds"] is None:
        return f"{title}, of which none finished on all seeds."
    scores = [100 * trial["first_seed"] for trial in trials if trial["first_seed"] is not None]
    failed = f", and {len(trials) - len(scores)} failed" if len(scores) < len(trials) else ""
    lines = [
        f"{title}. On the first seed they scored from {min(scores):.1f} to {max(scores):.1f}, with "
        f"the median {median(scores):.1f}{failed}.",
        f"Trial {best['trial']} wins, with {100 * best['all_seeds']:.1f} over three seeds:",
    ]
    settings = best["settings"] | search["fixed"]
    if family == "one round":  # its settings are the fields' defaults
        lines += [f"    {name}: {type(one).__name__} = {one!r}" for name, one in settings.items()]
    else:
        lines.append(f"    {family.upper()} = {settings}")
    lines.append(f"    TRIALS = {len(trials)}")
    return "\n".join(lines)


def _score(runs: list[Record]) -> float:
    """The mean share of uniform play's nash_conv. A trial that lost a run cannot win."""
    taken = [run for run in runs if run["status"] != "unsupported"]
    if not taken or any(run["status"] != "ok" for run in taken):
        return math.inf
    return fmean(run["curve"][-1]["relative_nash_conv"] for run in taken)


def _keywords(source: str | Train) -> dict[str, Any]:
    if isinstance(source, str):
        return split_call(source)[1]
    return source.keywords if isinstance(source, partial) else {}


def _with(source: str | Train, trial: Floats) -> str | Train:
    if not isinstance(source, str):
        return partial(source, **trial)
    name, given = split_call(source)
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in (given | trial).items())})"
