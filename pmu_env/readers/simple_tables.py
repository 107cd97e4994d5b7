"""A file's one table under one row of headers, as meters and loads come."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, listing
from .bus_names import with_named_buses
from .sheets import IsHeader, Row, Sheet, read_sheets, warn_of_unused


class SimpleTable(NamedTuple):
    sheet: Sheet
    header: list[str]
    rows: list[Row]
    others: list[str]  # the rows and sheets around it, in words

    def cells(self, at: int) -> list[tuple[int, str]]:
        """A column's cells, each with its line."""
        return [(line, row[at] if at < len(row) else "") for line, row in self.rows]

    def warn_of_unused(self, used: Collection[int], advice: str = "") -> None:
        """Name all else in the file. A first column without a header is pandas' index."""
        unused = [
            f"the column {name or at + 1!r}"
            for at, name in enumerate(self.header)
            if at not in used and (name or (at and any(cell for _, cell in self.cells(at))))
        ]
        warn_of_unused(unused + self.others, advice)


def read_simple_table(
    path: Path, is_header: IsHeader, advice: str, names: Mapping[int, str]
) -> SimpleTable:
    def is_split_header(cells: list[str]) -> object:
        return (len(cells) > 1 or set(cells[0]).isdisjoint("\t;|,")) and is_header(cells)

    sheets = [with_named_buses(sheet, names) for sheet in read_sheets(path, is_split_header)]
    starts = [(s, at) for s in sheets for at, (_, row) in enumerate(s.rows[:50]) if is_header(row)]
    sheet, start = starts[0] if starts else (Sheet("", [], []), 0)
    # Under a header in other words, a row of numbers could pass for one.
    if not starts or any(
        len(row) >= max(len(sheet.rows[start][1]), 2) for _, row in sheet.rows[:start]
    ):
        raise InputError(f"it has no header that is known; {advice}")
    if more := [other.name for other, _ in starts if other is not sheet]:
        raise InputError(f"several sheets could hold the table: {sheet.name}, {more[0]}; keep one")
    (_, header), *rows = sheet.rows[start:]
    if not rows:
        raise InputError("it has no row under its header")
    for line, row in rows:
        if len(row) > len(header):
            raise InputError(
                f"line {line}: {len(row)} cells under a header of {len(header)}; quote any number "
                f"that holds a {sheet.delimiter!r}"
            )
        if sheet.delimiter == " " and 1 < len(row) < len(header):
            raise InputError(f"line {line}: a cell is missing, and blanks do not tell which")
    lines = [sheet.place(line) for line, _ in sorted([*sheet.rows[:start], *sheet.comments])]
    others = [listing(lines, 10)] if lines else []
    others += [f"the sheet {other.name!r}" for other in sheets if other is not sheet]
    return SimpleTable(sheet, header, rows, others)
