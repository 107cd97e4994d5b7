"""Results as text: how rows are marked and ranked, and the tables for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..output import table

Row = dict[str, Any]

_HEADER = ("nash_conv", "% of uniform", "worst-case loss", "detection %", "steps", "seconds")


def lost_runs(rows: Sequence[Row], seeds: int) -> int:
    """How many runs one algorithm's rows of the summary are short of, on tasks that it takes."""
    taken = [row for row in rows if not is_unsupported(row)]
    return sum((1 if row["reference"] else seeds) - row["runs"] for row in taken)


def is_unsupported(row: Row) -> bool:
    return not row["runs"] and row["note"].startswith("unsupported")


def count_seeds(summary: Sequence[Row]) -> str:
    """How many seeds the means are of. Rows differ if runs were lost."""
    counts = sorted({row["runs"] for row in summary if not row["reference"]} - {0}) or [1]
    span = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
    return f"Means of {span} seeds [95 % interval, Student's t]" if counts != [1] else "One seed"


def marks(rows: Sequence[Row], seeds: int) -> str:
    """What follows an algorithm's name if its rows of the summary are no fair entry."""
    found = [] if rows[0]["reference"] else list_marks(rows, seeds)
    return f" [{'; '.join(found)}]" if found else ""


def list_marks(rows: Sequence[Row], seeds: int) -> list[str]:
    found = []
    if any(row.get("used_exact_model") for row in rows):
        found.append("exact model")
    if any(row.get("played_scored_grid") for row in rows):
        found.append("scored grid")
    if any(row["steps"] == 0 for row in rows):
        found.append("no rounds seen")
    finished = sum(row["runs"] for row in rows)
    if finished and (lost := lost_runs(rows, seeds)):
        found.append(f"{finished} of {finished + lost} runs")
    if finished and (unsupported := sum(map(is_unsupported, rows))):
        found.append(f"takes {len(rows) - unsupported} of {len(rows)} tasks")
    return found


def rank(rows: Sequence[Row], seeds: int, score: float | None) -> tuple[bool, bool, float]:
    """A key that sorts by score, but puts rows that lost runs last: those may be the bad ones.

    Without a score over all tasks, an algorithm has its place by the tasks that it takes.
    """
    if score is None and (shares := [row["relative_nash_conv"] for row in rows if row["runs"]]):
        score = sum(shares) / len(shares)
    return score is None, lost_runs(rows, seeds) > 0, round(score or 0, 9)


def cell(row: Row, metric: str, digits: int, scale: int = 1) -> str:
    """An estimate, with its interval if it has one."""
    mean, low, high = (row[metric + end] for end in ("", "_low", "_high"))
    if mean is None:
        return "-"
    interval = "" if low is None else f" [{low * scale:.{digits}f}, {high * scale:.{digits}f}]"
    return f"{mean * scale:.{digits}f}{interval}"


def as_text(
    settings: dict[str, Any], summary: list[Row], aggregate: list[Row], reused: str = ""
) -> str:
    """A table for each task, one over all tasks, and how to read them."""
    tasks, seeds = settings["tasks"], len(settings["seeds"])
    parts = []
    for task in tasks:
        if rows := [row for row in summary if row["task"] == task]:
            parts.append(_task_table(task, rows, seeds))
    if aggregate:
        parts.append(_aggregate_table(len(tasks), aggregate, summary, seeds))
    has_no_grid = any(row["runs"] and row["detection_rate"] is None for row in summary)
    unit = "degrees, or in an OpenSpiel game's own payoffs" if has_no_grid else "degrees"
    footer = [f"{count_seeds(summary)}; losses in {unit}; * reference, not learnt."]
    if any("-loads-" in task for task in tasks):
        footer.append(
            "With changing loads, nash_conv has a sampling error of about 5 % of its size, from "
            "the 100 scoring points, which no interval includes."
        )
    return "\n\n".join([*parts, "\n".join(filter(None, [*footer, reused]))])


def _name(rows: Sequence[Row], seeds: int) -> str:
    ending = " *" if rows[0]["reference"] else marks(rows, seeds)
    return f"{rows[0]['algorithm']}{ending}"


def _task_table(task: str, rows: list[Row], seeds: int) -> str:
    rows = sorted(rows, key=lambda row: rank([row], seeds, row["nash_conv"]))
    lines = [[_name([row], seeds), *_cells(row)] for row in rows]
    notes = [f"{row['algorithm']}: {row['note']}" for row in rows if row["note"]]
    if error := max(row.get("error", 0) for row in rows):
        notes.append(
            f"Each nash_conv is within {error:.3f} of the true one; no interval includes that."
        )
    return "\n".join([table(task, ["algorithm", *_HEADER], lines), *notes])


def _cells(row: Row) -> list[str]:
    if not row["runs"]:
        return [row["note"].partition(":")[0], *"-----"]
    return [
        cell(row, "nash_conv", 3),
        cell(row, "relative_nash_conv", 1, 100),
        cell(row, "worst_case_loss", 3),
        cell(row, "detection_rate", 0, 100),
        f"{row['steps']:,}",
        f"{row['seconds']:.1f}",
    ]


def _aggregate_table(tasks: int, aggregate: list[Row], summary: list[Row], seeds: int) -> str:
    ranked = []
    for total in aggregate:
        rows = [row for row in summary if row["algorithm"] == total["algorithm"]]
        if rows[0]["reference"] and total["relative_nash_conv"] is None:
            continue  # it does not apply to every task
        line = [_name(rows, seeds), cell(total, "relative_nash_conv", 1, 100)]
        ranked.append((rank(rows, seeds, total["relative_nash_conv"]), line))
    title = f"All {tasks} tasks: interquartile mean [95 % stratified bootstrap interval]"
    return table(title, ["algorithm", "% of uniform"], [line for _, line in sorted(ranked)])
