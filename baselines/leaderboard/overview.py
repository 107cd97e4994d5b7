"""One row for each task, from the page's tables of scores."""

from __future__ import annotations

import re
from collections.abc import Iterable
from math import inf

from .markdown import Table
from .scores import is_reference, mean_in, name_in, tasks_in

SOLVED, NEARLY_SOLVED = 1.0, 5.0  # % of uniform play's nash_conv

_FAIR_MARKS = r"( \[takes \d+ of \d+ tasks\])?"


def overview(tables: Iterable[Table]) -> Table:
    """The best fair row, and the best of those with "yes" in the column "general"."""
    lines = [["task", "best row", "best general learner", "status"]]
    for table in tables:
        header, *rows = table
        fair = [dict(zip(header, row, strict=True)) for row in rows if _is_fair_entry(row)]
        general = [row for row in fair if row.get("general") == "yes"]
        for task in tasks_in(table):
            best, text = _best(fair, task)
            lines.append([task, text, _best(general, task)[1], _status(best)])
    return lines


def _status(best: float) -> str:
    if best < SOLVED:
        return "solved"
    return "nearly solved" if best < NEARLY_SOLVED else "**open**"


def _is_fair_entry(row: list[str]) -> bool:
    marks = row[0].removeprefix(name_in(row))
    return not is_reference(row) and bool(re.fullmatch(_FAIR_MARKS, marks))


def _best(rows: list[dict[str, str]], task: str) -> tuple[float, str]:
    scored = [(mean_in(row[task]), name_in([row["algorithm"]])) for row in rows]
    mean, name = min(scored, key=lambda one: one[0], default=(inf, ""))
    return mean, f"{mean:.1f} {name}" if mean < inf else "-"
