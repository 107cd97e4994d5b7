"""Where a sheet's tables of branches stand, what stands around them, and what is in service."""

from __future__ import annotations

import re
import warnings
from collections.abc import Container
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import NamedTuple

from ...errors import InputError, located
from ..sheets import Row, Sheet, bus_number, is_number
from .headers import ADVICE, advice_on, find_columns, joined, matching, meaning_of, plain, style_of

_UNDER_AN_END = r"(bus|node)?(id|no|nr|number|name)?"
_HEADER_OR_NAME = r"[a-z]|(bus|node)[012abij]"

_IN_SERVICE = ("1", "true", "yes", "y", "closed", "on", "in", "in service", "active", "online")
_OUT = ("0", "false", "no", "n", "open", "off", "out", "out of service", "inactive", "offline")
_WORDS = dict.fromkeys(_IN_SERVICE, True) | dict.fromkeys(_OUT, False)

# These can also mean something else, as u does a voltage.
_MAYBE_STATUS = r"u|(is)?(online|active|enabled|connected|energi[sz]ed|inoperation|inuse)"


class Note(NamedTuple):
    """Cells of one row that belong to no table."""

    sheet: Sheet
    line: int
    cells: list[str]
    is_title: bool = False

    @property
    def text(self) -> str:
        return (self.sheet.delimiter if not self.sheet.name else " ").join(filter(None, self.cells))

    def __str__(self) -> str:
        return f"{self.text[:80]!r} ({self.sheet.place(self.line)})"


@dataclass
class Table:
    sheet: Sheet
    line: int  # of the header, or 0 without one
    header: list[str]  # empty to the left of the table
    above: list[str]  # the row of words above the header
    columns: dict[str, int]
    rows: list[Row] = field(default_factory=list)
    below: list[str] = field(default_factory=list)  # the row of units below the header
    span: range = range(0)  # its columns; by default from its first header on
    named: dict[str, int] = field(default_factory=dict)  # those of `columns` that the user names
    base: float | None = None  # in MVA, if the user gives one

    def __post_init__(self) -> None:
        first = next((at for at, cell in enumerate(self.header) if cell), 0)
        self.span = self.span or range(first, len(self.header))

    def __str__(self) -> str:
        return f"the table in {self.sheet.place(self.line)}"

    def is_headed_by(self, note: Note) -> bool:
        """Whether a note is the upper row of this table's headers."""
        is_above = note.sheet is self.sheet and note.line == self.line - 1
        return is_above and any(self.above) and any(map(meaning_of, note.cells))

    def cell(self, row: list[str], name: str) -> str:
        """A row's cell in a known column, which is empty if the table has no such column."""
        return _cell(row, self.columns.get(name, len(row)))

    def ends(self, row: list[str]) -> tuple[str, str]:
        return self.cell(row, "from"), self.cell(row, "to")

    def cells(self, at: int) -> list[tuple[int, str]]:
        """A column's cells, each with its line."""
        return [(line, _cell(row, at)) for line, row in self.rows]


def find_tables(sheet: Sheet, named: Container[str]) -> tuple[list[Table], list[Note]]:
    """The tables under known headers. Each runs on until another starts in its columns.

    The columns in `named` are not looked for, since the user says where they are.
    """
    tables: list[Table] = []
    running: list[Table] = []
    notes = []
    for at, (line, cells) in enumerate(sheet.rows):
        for header in _headers(cells, running):
            table = _start(sheet, at, header, named)
            running = [other for other in running if not set(other.span) & set(table.span)]
            running.append(table)
            tables.append(table)
        beside = list(cells)
        for table in running:
            start, stop = table.span.start, table.span.stop
            beside[start:stop] = [""] * len(beside[start:stop])
            if line > table.line and any(cells[start:stop]):
                table.rows.append(sheet.rows[at])
        if any(beside) and not (running and _is_index(beside)):
            notes.append(Note(sheet, line, beside, is_title=not running))
    for table in tables:
        if table.rows and _is_second_header(table, table.rows[0][1]):
            _, table.below = table.rows.pop(0)
    return tables, notes


def without_header(sheet: Sheet) -> Table:
    """The two columns of bus numbers that no known header names."""
    (line, first), *rest = rows = sheet.rows
    if first == ["0", "1"] and not any("0" in cells for _, cells in rest):
        raise InputError(f"line {line}: 0 and 1 could be a branch or pandas' header; {ADVICE}")
    if 2 * sum(len(cells) > 2 for _, cells in rows) > len(rows):
        raise InputError(f"no header is known; {advice_on(sheet)}")
    if len(first) == 2 and not any(map(str.isdigit, "".join(first))):
        warnings.warn(
            f"the columns {first[0]!r} and {first[1]!r} are read as from and to", stacklevel=2
        )
        rows = rest
    return Table(sheet, 0, ["from", "to"], [], {"from": 0, "to": 1}, rows)


def with_hashed_names(sheet: Sheet, table: Table) -> Sheet:
    """The sheet, with the comments that are branches of a bus such as "#1 Mill" as rows."""
    buses = {end for _, row in table.rows for end in table.ends(row)}

    def is_branch(cells: list[str]) -> bool:
        ends, has_x = table.ends(cells), "reactance" in table.columns
        is_name = cells[0] in buses or re.match(r"#\s?\d+\s*[^\W\d]", cells[0])
        is_whole = all(ends) and (not has_x or is_number(table.cell(cells, "reactance")))
        is_switched_off = cells[0].lstrip("# ") in buses
        return bool(is_name) and cells[0] in ends and is_whole and not is_switched_off

    return sheet if any(map(is_number, buses)) else sheet.uncommented(is_branch)


def could_be_names(header: list[str]) -> bool:
    """Whether a row that reads as a header could be a branch, as "Bus 1", "Bus 2" could."""
    return len(matching(header, _HEADER_OR_NAME)) > 1 and not any(map(meaning_of, header))


def _headers(cells: list[str], running: list[Table]) -> list[list[str]]:
    """The headers in a row. An empty cell separates those that stand side by side."""
    if not style_of(cells):
        return []
    starts = []
    for _, run in groupby(range(len(cells)), lambda at: bool(cells[at])):
        places = list(run)
        if style_of([cells[at] for at in places]):
            starts.append(places[0])
    # Cells of a table that runs on to the left or the right are no part of the header.
    for table in running:
        own = cells[table.span.start : table.span.stop]
        if _is_branch(table, cells) or (starts and not style_of(own) and any(map(is_number, own))):
            cells = ["" if at in table.span else cell for at, cell in enumerate(cells)]
    cuts = [0, *starts[1:], len(cells)]
    parts = ([""] * start + cells[start:stop] for start, stop in pairwise(cuts))
    return [part for part in parts if style_of(part)]


def _is_branch(table: Table, cells: list[str]) -> bool:
    """Whether a row that holds a header's words goes on with a table."""
    ends = list(table.ends(cells))
    if not all(ends):
        return False
    if any(map(is_number, (*ends, table.cell(cells, "reactance")))):
        return True
    is_numbered = table.rows and bus_number(table.cell(table.rows[-1][1], "from")) is not None
    own = cells[table.span.start : table.span.stop]
    if is_numbered or any(map(meaning_of, own)) or tuple(ends) == table.ends(table.header):
        return False
    others = (table.ends(row) for line, row in table.sheet.rows if line > table.line)
    return could_be_names(ends) or any(len({*ends, *pair}) == 3 and all(pair) for pair in others)


def _start(sheet: Sheet, at: int, header: list[str], named: Container[str]) -> Table:
    """A table whose header is in this row, and may go on in the rows above and below."""
    line, cells = sheet.rows[at]
    while not header[-1]:
        header.pop()
    above = sheet.rows[at - 1][1] if at else []
    below = sheet.rows[at + 1][1] if at + 1 < len(sheet.rows) else []
    table = Table(sheet, line, header, [], _columns(sheet, line, header, named))
    if not any(map(is_number, above[table.span.start : table.span.stop])):
        table.above = above
    is_alone = sum(map(bool, header)) == sum(map(bool, cells))
    width = max(map(len, (header, above, below))) if is_alone else len(header)
    is_title = sum(map(bool, above)) < 2 and not any(map(meaning_of, above))
    upper = [] if is_title or any(map(is_number, above)) else above
    lower = below if _is_second_header(table, below) else []
    ends = table.columns["from"], table.columns["to"]
    whole = [
        _cell(header, column)
        if column in ends or not (is_alone or column in table.span)
        else joined(_cell(upper, column), _cell(header, column), _cell(lower, column))
        for column in range(width)
    ]
    while not whole[-1]:
        whole.pop()
    return Table(sheet, line, whole, table.above, _columns(sheet, line, whole, named))


def _columns(sheet: Sheet, line: int, header: list[str], named: Container[str]) -> dict[str, int]:
    with located(sheet.place(line)):
        return find_columns(header, but=named)


def _is_second_header(table: Table, cells: list[str]) -> bool:
    """Whether a row holds units, or the rest of the headers."""
    has_no_ends = all(re.fullmatch(_UNDER_AN_END, plain(end)) for end in table.ends(cells))
    return has_no_ends and not any(map(is_number, cells[table.span.start : table.span.stop]))


def _is_index(cells: list[str]) -> bool:
    """Whether these cells beside a table are the number that pandas gives each row."""
    return cells[0].isdigit() and not any(cells[1:])


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def says_status(cell: str) -> bool | None:
    """Whether a cell says "in service", or None if it is no status."""
    if (number := bus_number(cell)) is not None:  # as in 1.0
        return _WORDS.get(str(number))
    word = cell.lower().replace("-", " ").replace("_", " ") if cell[:1].isalpha() else cell
    return _WORDS.get(word)


def status_column(table: Table) -> int | None:
    """Where the status stands. A header that could mean something else needs fitting cells."""
    fitting = (
        at
        for at in matching(table.header, _MAYBE_STATUS)
        if all(says_status(cell) is not None for _, cell in table.cells(at))
    )
    return table.columns["status"] if "status" in table.columns else next(fitting, None)


def in_service(table: Table) -> list[bool]:
    if (at := status_column(table)) is None:
        return [True] * len(table.rows)
    closed = []
    for line, cell in table.cells(at):
        if (status := says_status(cell)) is None:
            raise InputError(f"line {line}: the status is {cell!r}; write 1 for in service, or 0")
        closed.append(status)
    return closed
