"""A rule's row in the suite, and how it compares with another's."""

from __future__ import annotations

from statistics import fmean
from typing import Any

from pmu_env.errors import listing

from ..harness.report import Row, list_marks, rank
from ..harness.results import Results
from ..harness.run import Record
from ..harness.summary import (
    NOT_RUN,
    estimate,
    interquartile_mean,
    probability_of_improvement,
    sum_of_means,
)
from .protocol import DECIMALS, SEEDS, terms_of


def planned(sweep: Results) -> list[Row]:
    """Its summary, without the tasks that a rule was not asked to run."""
    return [row for row in sweep.summary if row["note"] != NOT_RUN]


def finished_runs(sweep: Results, name: str, task: str) -> list[Record]:
    runs = (run for run in sweep.runs if run["status"] == "ok")
    return [r for r in runs if (r["settings"]["algorithm"], r["settings"]["task"]) == (name, task)]


def row_of(
    sweep: Results, name: str, tasks: list[str], published: bool, is_tuning: bool
) -> tuple[Row, Any]:
    """A rule's row, and a key to sort it by."""
    by_task = {task: finished_runs(sweep, name, task) for task in tasks}
    runs = [run for own in by_task.values() for run in own]
    scores = {t: [run["curve"][-1]["relative_nash_conv"] for run in by_task[t]] for t in tasks}
    summary = [row for row in planned(sweep) if row["algorithm"] == name]
    seeds, steps = sweep.settings["seeds"], sweep.settings["steps"]

    marks = [mark for mark in list_marks(summary, len(seeds)) if not mark.startswith("takes ")]
    if is_tuning:
        marks.append("tuning")
    elif sorted(seeds) != SEEDS:
        marks.append(f"seed{'s' if len(seeds) > 1 else ''} {listing(seeds, 5)}")
    if steps != terms_of(tasks).steps:
        marks.append(f"{steps:,} rounds")
    if not all(run.get("standard_network") for run in runs):
        marks.append("own network")
    if any(run.get("learnt_model") for run in runs):
        marks.append("learnt model")
    if (taken := sum(map(bool, scores.values()))) < len(tasks):
        marks.append(f"{taken} of {len(tasks)} tasks")

    samples = list(scores.values())
    totals = sum_of_means("mean", samples, 1 / len(tasks)) | interquartile_mean("iqm", samples)
    if (low := totals["mean_low"]) is not None:
        totals["mean_low"] = max(low, 0)
    row: Row = {"algorithm": name, "published": published, "marks": marks}
    row |= _if_enough_seeds(totals, samples) | {"scores": scores, "cost": _cost(by_task)}
    # Without the harder tasks, a mean would flatter it.
    return row, (row["mean"] is None, *rank(summary, len(seeds), row["mean"]))


def _cost(by_task: dict[str, list[Record]]) -> Row:
    """Of one seed on all its tasks. None where a run does not say."""
    taken = [runs for runs in by_task.values() if runs]

    def total(key: str) -> float | None:
        if not taken or any(run.get(key) is None for runs in taken for run in runs):
            return None
        return sum(fmean(run[key] for run in runs) for runs in taken)

    trials = max((run.get("trials") or 0 for runs in taken for run in runs), default=0)
    cost = {key: total(key) for key in ("optimiser_steps", "cpu_seconds")}
    return cost | {"trials": trials or None}


def compare(row: Row, other: Row) -> Row:
    """Over the tasks that both have: the probability of improvement, and the means' difference."""
    shared = [task for task, scores in row["scores"].items() if scores and other["scores"][task]]
    if not shared:
        return estimate("probability", []) | estimate("difference", []) | {"verdict": None}
    # Rounded as the published runs are, so that equal runs tie.
    ours, theirs = (
        [[round(score, DECIMALS) for score in one["scores"][task]] for task in shared]
        for one in (row, other)
    )
    subtracted = [[-score for score in scores] for scores in theirs]
    found = probability_of_improvement("probability", ours, theirs)
    found |= sum_of_means("difference", ours + subtracted, 1 / len(shared))
    comparison = _if_enough_seeds(found, ours + theirs)
    is_whole = len(shared) == len(row["scores"]) and comparison["difference_low"] is not None
    return comparison | {"verdict": _verdict(comparison) if is_whole else None}


def _verdict(comparison: Row) -> str:
    """A win needs both measures. A worse mean is a loss, even if it comes from a few tasks."""
    if comparison["difference_low"] > 0:
        return "loses"
    is_better = comparison["difference_high"] < 0 and comparison["probability_low"] > 0.5
    return "wins" if is_better else "is undecided"


def _if_enough_seeds(found: Row, by_task: list[list[float]]) -> Row:
    """A bootstrap of two or three runs would look surer than one of five."""
    if min(map(len, by_task)) >= len(SEEDS):
        return found
    return {name: None if name.endswith(("_low", "_high")) else found[name] for name in found}
