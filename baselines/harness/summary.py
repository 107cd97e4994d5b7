"""Means over seeds, and an aggregate over tasks, with 95 % intervals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from .run import Record

METRICS = ("nash_conv", "relative_nash_conv", "worst_case_loss", "detection_rate")
NOT_RUN = "not run"  # the note of a row without any run

_RESAMPLES = 10_000


def estimate(name: str, values: Sequence[float]) -> dict[str, float | None]:
    """The mean with its 95 % interval by Student's t; one value has no interval.

    It is cut off at 0, and a rate's also at 1. A bootstrap of five values is too narrow.
    """
    if len(values) < 2:
        return _columns(name, values[0] if values else None)
    from scipy.special import stdtrit

    mean, error = float(np.mean(values)), np.std(values, ddof=1) / np.sqrt(len(values))
    margin = float(stdtrit(len(values) - 1, 0.975) * error)
    most = max(mean, 1) if name == "detection_rate" else np.inf
    return _columns(name, mean, max(mean - margin, min(mean, 0)), min(mean + margin, most))


def sum_of_means(
    name: str, samples: Sequence[Sequence[float]], weight: float
) -> dict[str, float | None]:
    """The weighted sum of independent samples' means, with its 95 % interval by Student's t.

    The degrees of freedom are those of the smallest sample alone. One skewed task often has most of
    the variance, and then Welch's estimate of them gives too narrow an interval.
    """
    fewest = min(map(len, samples))
    total = weight * sum(float(np.mean(sample)) for sample in samples) if fewest else None
    if total is None or fewest < 2:
        return _columns(name, total)
    from scipy.special import stdtrit

    error = weight * np.sqrt(sum(np.var(sample, ddof=1) / len(sample) for sample in samples))
    margin = float(stdtrit(fewest - 1, 0.975) * error)
    return _columns(name, total, total - margin, total + margin)


def interquartile_mean(name: str, by_task: Sequence[Sequence[float]]) -> dict[str, float | None]:
    """The mean of the middle half of all runs, with its 95 % stratified bootstrap interval.

    Stratified means that each task's runs are resampled on their own, so the tasks stay as they
    are. Reference: Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical
    Precipice", 2021, and its library rliable.
    """
    from scipy import stats

    def of_all(*samples: Any, axis: int) -> Any:
        return stats.trim_mean(np.concatenate(samples, axis), 0.25, axis)

    fewest = min(map(len, by_task))
    value = float(of_all(*by_task, axis=-1)) if fewest else None
    if fewest < 2:
        return _columns(name, value)
    found = stats.bootstrap(by_task, of_all, n_resamples=_RESAMPLES, method="percentile", rng=0)
    return _columns(name, value, *map(float, found.confidence_interval))


def _columns(
    name: str, value: float | None, low: float | None = None, high: float | None = None
) -> dict[str, float | None]:
    return {name: value, f"{name}_low": low, f"{name}_high": high}


def _groups(runs: list[Record]) -> dict[tuple[str, str], list[Record]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run["settings"]["task"], run["settings"]["algorithm"]].append(run)
    return groups


def summarise(
    runs: list[Record], tasks: Sequence[str], algorithms: Sequence[str]
) -> list[dict[str, Any]]:
    """A row for each task and algorithm, over the runs that finished, even if none has begun."""
    planned: dict[tuple[str, str], list[Record]] = {pair: [] for pair in product(tasks, algorithms)}
    rows = []
    for (task, algorithm), group in (planned | _groups(runs)).items():
        done = [run for run in group if run["status"] == "ok"]
        row = {
            "task": task,
            "algorithm": algorithm,
            "reference": any(run["settings"]["seed"] is None for run in group),
            "runs": len(done),
            "steps": max((run["curve"][-1]["steps"] for run in done), default=None),
        }
        row |= _metrics([run["curve"][-1] for run in done])
        row |= estimate("seconds", [run["seconds"] for run in done])
        if error := max((run["curve"][-1].get("error", 0) for run in done), default=0):
            row["error"] = error
        if known := [run["used_exact_model"] for run in done if "used_exact_model" in run]:
            row["used_exact_model"] = any(known)
        if any(run.get("played_scored_grid") for run in done):
            row["played_scored_grid"] = True
        rows.append(row | {"note": "; ".join(_notes(row, group))})
    return sorted(rows, key=lambda row: tasks.index(row["task"]))


def _metrics(points: list[dict[str, Any]]) -> dict[str, float | None]:
    """Over one point of each run. OpenSpiel's games have no detection rate."""
    found: dict[str, float | None] = {}
    for metric in METRICS:
        found |= estimate(metric, [point[metric] for point in points if metric in point])
    return found


def _notes(row: dict[str, Any], group: list[Record]) -> list[str]:
    notes = [] if group else [NOT_RUN]
    if lost := [run for run in group if run["status"] != "ok"]:
        share = f" in {len(lost)} of {len(group)} runs" if row["runs"] else ""
        notes.append(f"{lost[0]['status']}{share}: {lost[0]['message']}")
    if row["reference"]:
        return notes
    if row.get("used_exact_model"):
        notes.append("it used the exact model, and a fair entry only plays")
    if row.get("played_scored_grid"):
        notes.append("it played on a grid that is scored, which a fair entry never sees")
    remarks = [run["message"] for run in group if run["status"] == "ok" and run["message"]]
    if remarks:
        notes.append(remarks[0])
    elif row["steps"] == 0:
        notes.append("it played no rounds in its own process, so its budget could not be checked")
    return notes


def aggregate(runs: list[Record], tasks: Sequence[str]) -> list[dict[str, Any]]:
    """With several tasks, a row for each algorithm. It has no figure if it lacks a whole task."""
    if len(tasks) < 2:
        return []
    groups, rows = _groups(runs), []
    for algorithm in dict.fromkeys(algorithm for _, algorithm in groups):
        by_task = [_final_shares(groups.get((task, algorithm), [])) for task in tasks]
        row = {"algorithm": algorithm, "runs": sum(map(len, by_task))}
        rows.append(row | interquartile_mean("relative_nash_conv", by_task))
    return rows


def _final_shares(group: list[Record]) -> list[float]:
    return [run["curve"][-1]["relative_nash_conv"] for run in group if run["status"] == "ok"]


def curves(runs: list[Record]) -> list[dict[str, Any]]:
    """A row for each task, algorithm and number of steps. A run counts with its latest score."""
    rows = []
    for (task, algorithm), group in _groups(runs).items():
        lines = [run["curve"] for run in group if run["status"] == "ok"]
        for steps in sorted({point["steps"] for line in lines for point in line}):
            so_far = [[point for point in line if point["steps"] <= steps] for line in lines]
            if all(so_far):
                row = {"task": task, "algorithm": algorithm, "steps": steps}
                rows.append(row | _metrics([line[-1] for line in so_far]))
    return rows


def probability_of_improvement(
    name: str, ours: Sequence[Sequence[float]], theirs: Sequence[Sequence[float]]
) -> dict[str, float | None]:
    """The chance that one of our runs scores lower than one of theirs, as a mean over the tasks.

    A tie counts half. This is rliable's measure, with its 95 % stratified bootstrap interval.
    """
    rng, exact, resampled = np.random.default_rng(0), [], []
    for mine, other in zip(ours, theirs, strict=True):
        wins = (1 + np.sign(np.subtract.outer(other, mine))) / 2
        rows, columns = (rng.integers(count, size=(_RESAMPLES, count)) for count in wins.shape)
        exact.append(wins.mean())
        resampled.append(wins[rows[:, :, None], columns[:, None]].mean((1, 2)))
    if min(map(len, [*ours, *theirs])) < 2:
        return _columns(name, float(np.mean(exact)))
    low, high = np.percentile(np.mean(resampled, 0), [2.5, 97.5]).tolist()
    return _columns(name, float(np.mean(exact)), low, high)
