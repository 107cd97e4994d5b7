"""Means over seeds, with bootstrap intervals."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from .run import Record

METRICS = ("nash_conv", "relative_nash_conv", "worst_case_loss", "detection_rate")

_RESAMPLES = 10_000


def estimate(name: str, values: Sequence[float]) -> dict[str, float | None]:
    """The mean with its 95 % percentile-bootstrap interval; one value has no interval."""
    low = high = None
    if len(values) > 1:
        from scipy import stats

        found = stats.bootstrap(
            [values], np.mean, n_resamples=_RESAMPLES, method="percentile", rng=0
        )
        low, high = map(float, found.confidence_interval)
    return {
        name: float(np.mean(values)) if values else None,
        f"{name}_low": low,
        f"{name}_high": high,
    }


def _groups(runs: list[Record]) -> dict[tuple[str, str], list[Record]]:
    groups = defaultdict(list)
    for run in runs:
        groups[run["settings"]["task"], run["settings"]["algorithm"]].append(run)
    return groups


def summarise(runs: list[Record]) -> list[dict[str, Any]]:
    """A row for each task and algorithm, over the runs that finished."""
    rows = []
    for (task, algorithm), group in _groups(runs).items():
        done = [run for run in group if run["status"] == "ok"]
        other = [run for run in group if run["status"] != "ok"]
        note = ""
        if other:
            share = f" in {len(other)} of {len(group)} runs" if done else ""
            note = f"{other[0]['status']}{share}: {other[0]['message']}"
        row = {
            "task": task,
            "algorithm": algorithm,
            "reference": group[0]["settings"]["seed"] is None,
            "runs": len(done),
            "steps": max((run["curve"][-1]["steps"] for run in done), default=None),
        }
        if row["steps"] == 0 and not row["reference"] and not note:
            note = "it played no rounds in its own process, so its budget could not be checked"
        for metric in METRICS:
            row |= estimate(metric, [run["curve"][-1][metric] for run in done])
        rows.append(row | estimate("seconds", [run["seconds"] for run in done]) | {"note": note})
    return rows


def curves(runs: list[Record]) -> list[dict[str, Any]]:
    """A row for each task, algorithm and number of steps. A run counts with its latest score."""
    rows = []
    for (task, algorithm), group in _groups(runs).items():
        lines = [run["curve"] for run in group if run["status"] == "ok"]
        for steps in sorted({point["steps"] for line in lines for point in line}):
            so_far = [[point for point in line if point["steps"] <= steps] for line in lines]
            if all(so_far):
                row = {"task": task, "algorithm": algorithm, "steps": steps}
                for metric in METRICS:
                    row |= estimate(metric, [line[-1][metric] for line in so_far])
                rows.append(row)
    return rows
