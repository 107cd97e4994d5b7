"""A benchmark's results: in memory, as a table, and on disk."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmu_env.errors import InputError, located
from pmu_env.game.case import Policy
from pmu_env.tasks import task_id

from ..output import FORMAT_VERSION, table, write_csv, write_figure, write_json
from .chart import draw_curves
from .run import Record
from .saved import decode_policy
from .summary import curves, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_RUN_KEYS = ("file", "settings", "status", "message", "seconds", "curve")


class Results:
    """What `benchmark` and `load_results` return. Print it for the table.

    Attributes:
        settings: tasks, algorithms, seeds, steps and library versions.
        runs: a dict for each run, with its `settings`, `status`, `message`, `seconds` and `curve`.
        summary: a dict for each task and algorithm: final means and 95 % intervals over seeds.
        curves: the same for each number of steps.
        reused: how many of the runs the sweep found saved; None if its files do not say.
    """

    def __init__(
        self, settings: dict[str, Any], runs: list[Record], reused: int | None = None
    ) -> None:
        self.settings, self.runs, self.reused = settings, runs, reused
        self.summary, self.curves = summarise(runs), curves(runs)

    def policies(self, task: str, algorithm: str, seed: int = 0) -> tuple[Policy, Policy]:
        """A run's final attacker and defender, as `pmu_env.score` takes them."""
        task = task_id(task)
        for run in self.runs:
            own = run["settings"]
            if (
                (own["task"], own["algorithm"]) == (task, algorithm)
                and own["seed"] in (seed, None)
                and run["status"] == "ok"
            ):
                saved = run["strategies"]
                points = saved["observations"]
                return decode_policy(saved["attacker"], points), decode_policy(
                    saved["defender"], points
                )
        raise InputError(f"no finished run of {algorithm!r} on {task} has the seed {seed}")

    def plot(self) -> Figure:
        """The `nash_conv` curves."""
        return draw_curves(self.settings, self.curves)

    def __str__(self) -> str:
        header = [
            "algorithm",
            "nash_conv",
            "% of uniform",
            "worst-case loss",
            "detection %",
            "steps",
            "seconds",
        ]
        parts = []
        for task in self.settings["tasks"]:
            rows = [row for row in self.summary if row["task"] == task]
            rows.sort(key=lambda row: (not row["runs"], round(row["nash_conv"] or 0, 9)))
            notes = [f"{row['algorithm']}: {row['note']}" for row in rows if row["note"]]
            parts.append("\n".join([table(task, header, map(_cells, rows)), *notes]))
        seeds = len(self.settings["seeds"])
        spread = f"Means of {seeds} seeds [95 % bootstrap interval]" if seeds > 1 else "One seed"
        footer = f"{spread}; losses in degrees; * reference, not learnt."
        if self.reused is not None:
            footer += f"\n{self.reused} of {len(self.runs)} runs reused from earlier sweeps."
        return "\n\n".join([*parts, footer])


def _cells(row: dict[str, Any]) -> list[str]:
    name = row["algorithm"] + " *" * row["reference"]
    if not row["runs"]:
        return [name, row["note"].partition(":")[0], *"-----"]

    def cell(metric: str, digits: int, scale: int = 1) -> str:
        mean, low, high = (row[metric + end] for end in ("", "_low", "_high"))
        interval = "" if low is None else f" [{low * scale:.{digits}f}, {high * scale:.{digits}f}]"
        return f"{mean * scale:.{digits}f}{interval}"

    return [
        name,
        cell("nash_conv", 3),
        cell("relative_nash_conv", 1, 100),
        cell("worst_case_loss", 3),
        cell("detection_rate", 0, 100),
        f"{row['steps']:,}",
        f"{row['seconds']:.1f}",
    ]


def save_results(results: Results, folder: Path) -> None:
    """Write the summaries, beside the runs that the sweep has written."""
    runs = [{key: run[key] for key in _RUN_KEYS} for run in results.runs]
    document = {
        "settings": results.settings,
        "summary": results.summary,
        "curves": results.curves,
        "runs": runs,
        "reused": results.reused,
    }
    write_json(folder / "results.json", document)
    write_csv(folder / "summary.csv", results.summary)
    write_csv(folder / "curves.csv", results.curves)
    write_figure(folder / "curves.png", results.plot())


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Read the folder that `benchmark` wrote, final strategies included."""
    path = Path(folder, "results.json")
    document = _read_document(path, ("settings", "runs"))
    try:
        files = [Path(folder, "runs", Path(run["file"]).name) for run in document["runs"]]
        runs = [read_run(file) for file in files]
        return Results(document["settings"], runs, document.get("reused"))
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: it or one of its runs is damaged ({error!r})") from None


def read_run(path: Path) -> Record:
    return _read_document(path, _RUN_KEYS)


def _read_document(path: Path, keys: Iterable[str]) -> dict[str, Any]:
    """A JSON file of ours, in a format that this version reads."""
    with located(path):
        try:
            document = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"it is damaged: {error}") from None
        if not isinstance(document, dict) or "format_version" not in document:
            raise InputError("it is not a result file of pmu-env")
        if (version := document.pop("format_version")) != FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, and this pmu-env reads {FORMAT_VERSION}: "
                "upgrade pmu-env"
            )
        if missing := [key for key in keys if key not in document]:
            raise InputError(f"it has no {missing[0]!r}")
    return document
