"""A table of scores: algorithms by tasks, in % of uniform play's `nash_conv`, the best first.

The columns after "seconds", such as "tuning", are written by hand, and stay with their rows.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from math import inf
from statistics import fmean

from pmu_env.errors import InputError, listing

from ..harness.report import Row, cell, marks, rank
from ..harness.results import Results
from .markdown import Table

_HIDDEN = "lemke-howson"  # its row would repeat that of lp

SOLVED, NEARLY_SOLVED = 1.0, 5.0  # % of uniform play's nash_conv

_FAIR_MARKS = r"( \[takes \d+ of \d+ tasks\])?"


def table_of(results: Results) -> Table:
    tasks = [re.sub(r"^pmu_env/|-v\d+$", "", task) for task in results.settings["tasks"]]
    header = ["algorithm", *tasks, *(["IQM"] if results.aggregate else []), "seconds"]
    names = {row["algorithm"] for row in results.summary}
    ranked = []
    for name in names - {_HIDDEN}:
        rows = [row for row in results.summary if row["algorithm"] == name]
        if not rows[0]["reference"] or any(row["runs"] for row in rows):
            ranked.append(_ranked_line(results, rows))
    return [header, *(line for _, line in sorted(ranked))]


def with_notes_of(old: Table, new: Table) -> Table:
    """The new table, with the old one's hand-written columns. A new algorithm gets "?" there."""
    if not old or "seconds" not in old[0]:
        return new
    first = old[0].index("seconds") + 1
    notes = {name_in(row): row[first:] for row in old}
    unknown = len(old[0]) - first
    return [
        row + notes.get(name_in(row), ["" if is_reference(row) else "?"] * unknown) for row in new
    ]


def with_rows_of(old: Table, new: Table) -> Table:
    """The old table, in which the new one's rows replace their namesakes or find their place."""
    if not old:
        return new
    if new[0] != old[0]:
        raise InputError(
            f"a row to add needs the table's tasks, in order: {listing(tasks_in(old))}"
        )
    header, *rows = old
    for added in new[1:]:
        rows = [row for row in rows if name_in(row) != name_in(added)]
        better = sum(_overall(header, row) <= _overall(header, added) for row in rows)
        rows.insert(better, added)
    return [header, *rows]


def tasks_in(table: Table) -> list[str]:
    return [name for name in table[0][1 : table[0].index("seconds")] if name != "IQM"]


def name_in(row: list[str]) -> str:
    """Without its marks. A bracket in a name is escaped."""
    return row[0].partition(" [")[0]


def is_reference(row: list[str]) -> bool:
    return row[0].startswith("*")


def mean_in(text: str) -> float:
    """The mean in a cell, or infinity if it has none."""
    return float(text.split()[0]) if text[:1].isdigit() else inf


def _overall(header: list[str], row: list[str]) -> float:
    means = {name: mean_in(text) for name, text in zip(header, row, strict=True)}
    known = [means[task] for task in tasks_in([header]) if means[task] < inf]
    return means["IQM"] if means.get("IQM", inf) < inf else fmean(known or [inf])


def _ranked_line(results: Results, rows: list[Row]) -> tuple[tuple[bool, bool, float], list[str]]:
    """One algorithm's place, and its cells."""
    name, is_computed = rows[0]["algorithm"], rows[0]["reference"]
    seeds = len(results.settings["seeds"])
    label = re.sub(r"([\\|*_`<\[])", r"\\\1", name)
    line = [f"*{label}*" if is_computed else label + marks(rows, seeds)]

    by_task = {row["task"]: row for row in rows}
    line += [_task_cell(by_task.get(task)) for task in results.settings["tasks"]]

    total = next((row for row in results.aggregate if row["algorithm"] == name), rows[0])
    if results.aggregate:
        line.append(cell(total, "relative_nash_conv", 1, 100))
    finished = [row for row in rows if row["runs"]]
    line.append(f"{fmean(row['seconds'] for row in finished):.0f}" if finished else "-")

    return rank(finished if is_computed else rows, seeds, total["relative_nash_conv"]), line


def _task_cell(row: Row | None) -> str:
    if row is None:
        return "-"
    if not row["runs"]:
        return str(row["note"].partition(":")[0])
    return cell(row, "relative_nash_conv", 1, 100)


def overview(tables: Iterable[Table]) -> Table:
    """Each task's best fair row, from the page's tables of scores."""
    entries: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for table in tables:
        for task in tasks_in(table):
            at = table[0].index(task)
            entries[task] += [(name_in(row), row[at]) for row in table[1:] if _is_fair_entry(row)]
    lines = [["task", "best row", "score", "status"]]
    for task, found in entries.items():
        name, cell = min(found, key=lambda one: mean_in(one[1]), default=("-", "-"))
        lines.append([task, name, cell, _status(cell)] if mean_in(cell) < inf else [task, *"---"])
    return lines


def _status(cell: str) -> str:
    """A task is open only if the whole interval says so."""
    mean, *interval = map(float, re.findall(r"[\d.]+", cell))
    if mean < NEARLY_SOLVED:
        return "solved" if mean < SOLVED else "nearly solved"
    return "**open**" if min([mean, *interval]) >= NEARLY_SOLVED else "undecided"


def _is_fair_entry(row: list[str]) -> bool:
    marks = row[0].removeprefix(name_in(row))
    return not is_reference(row) and bool(re.fullmatch(_FAIR_MARKS, marks))
