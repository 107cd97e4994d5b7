"""A grid from tables of branches. They tell nothing of loads and generators."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError, ReactanceError, listing
from ...grid.tables import Branches, Buses, Tables
from ..bus_names import name_key
from ..files import read_text
from ..matlab.matrix import read_matrix
from ..sheets import Sheet, bus_number, is_number, numbers_of, read_sheets
from ..workbooks import MERGED
from .headers import ADVICE, THIRD_END, advice_on, matching
from .layout import Note, Table, could_be_names, in_service, with_hashed_names, without_header
from .named import Choice, Columns, check_columns, find_named
from .notes import check_titles, count_ends, name_unused, take_notes
from .several import check_other_sheets, check_tables
from .units import BASE_MVA, Base, find_base

_TAP_RANGE = (0.5, 2.0)  # outside it, a value is a tap position or a ratio of voltages
_NO_LINE = re.compile(r"[-+]?([.,]?0[0.,]*(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)

_NO_NAME = re.compile(
    r"=.*|#(n/a|[a-z/0]+[!?]|$)|nan|none|null|n/?a|tbd|true|false|[\W\d_]*", re.IGNORECASE
)


def read_branch_table(path: Path, lines_only: bool, columns: Columns | None = None) -> Tables:
    choice = check_columns({} if columns is None else columns)
    if path.suffix.lower() == ".m":
        sheets = [read_matrix(read_text(path))]
    else:
        sheets = read_sheets(path, choice.is_header)
    _refuse_common_format(sheets)
    tables, notes = _find(sheets, choice)
    if (whole := _with_hashed_names(sheets, tables)) != sheets:
        sheets, (tables, notes) = whole, _find(whole, choice)
    numbers, names = number_buses(tables)
    ends, closed = [], []
    for table in tables:
        with table.sheet.naming():
            ends.append(ends_of(table, numbers))
            closed.append(in_service(table))
    if len(tables) > 1:
        check_tables(tables, [set(map(tuple, np.sort(pairs).tolist())) for pairs in ends])
    others = [sheet for sheet in sheets if all(sheet is not table.sheet for table in tables)]
    check_other_sheets(others, numbers)
    check_titles(notes, numbers)

    for sheet in sheets:
        notes += [Note(sheet, *row, is_title=True) for row in sheet.comments]
    parts, bases = [], []
    for table, is_in in zip(tables, closed, strict=True):
        live = replace(table, rows=list(compress(table.rows, is_in)))
        if lines_only:
            _warn_of_no_lines(live)
        part, base = _susceptances(live, notes + _remarks(others), len(tables) == 1, lines_only)
        parts.append(part)
        bases.append(base)
    susceptance = np.concatenate(parts)
    used = {(note.sheet.name, note.line) for base in bases for note in base.notes}
    name_unused(tables, [one for one in notes if (one.sheet.name, one.line) not in used], others)

    number = np.unique(np.concatenate(ends))
    buses = Buses.idle(number)
    live_ends = np.concatenate(ends)[np.concatenate(closed)]
    if not lines_only:
        _warn_of_both_directions(live_ends, susceptance)
    branches = Branches(live_ends, susceptance, np.zeros(len(susceptance)))
    assumed = " and on ".join(dict.fromkeys(base.assumed for base in bases if base.assumed))
    grid = Tables(path.stem, buses, branches, BASE_MVA, names=names, assumed_base=assumed)
    return grid._replace(has_injections=False, has_operating_point=False)


def _refuse_common_format(sheets: list[Sheet]) -> None:
    starts = (" ".join(cells) for sheet in sheets for _, cells in sheet.rows[:5])
    if any(start.upper().startswith("BUS DATA FOLLOWS") for start in starts):
        raise InputError(
            "this is IEEE's common data format, which is not read; MATPOWER's cdf2mpc converts it"
        )


def _with_hashed_names(sheets: list[Sheet], tables: list[Table]) -> list[Sheet]:
    first = {table.sheet.name: table for table in reversed(tables)}
    return [with_hashed_names(one, first[one.name]) if one.name in first else one for one in sheets]


def _find(sheets: list[Sheet], choice: Choice) -> tuple[list[Table], list[Note]]:
    """The tables that hold branches, and the notes on their sheets."""
    found = find_named(sheets, choice)
    tables = [table for own, _ in found for table in own]
    notes = [note for own, around in found if any(one.rows for one in own) for note in around]
    if not tables and len(sheets) > 1:
        names = listing(sheet.name for sheet in sheets)
        advice = advice_on(sheets[0])
        raise InputError(f"several sheets could hold the table: {names}; in the first, {advice}")
    if not tables and sheets:
        tables = [without_header(sheets[0])]
    ends = count_ends(tables)
    for table in tables:
        with table.sheet.naming():
            notes += take_notes(table, ends)
    if not any(table.rows for table in tables):
        raise InputError(f"the file has no branches; {ADVICE}")
    return [table for table in tables if table.rows], notes


def _remarks(others: list[Sheet]) -> list[Note]:
    """The short rows of other sheets, which may state a unit or a base."""
    rows = [Note(sheet, *row) for sheet in others for row in sheet.rows]
    return [note for note in rows if sum(map(bool, note.cells)) <= 3]


def _warn_of_no_lines(table: Table) -> None:
    """A list of all pairs of buses marks those without a line by such a reactance."""
    cells = table.cells(table.columns["reactance"]) if "reactance" in table.columns else []
    if places := [table.sheet.place(line) for line, cell in cells if _NO_LINE.fullmatch(cell)]:
        warnings.warn(
            f"rows with x = 0 or inf count as lines: {listing(places, 10)}. If such a row means "
            "that there is no line, delete it",
            stacklevel=2,
        )


def _warn_of_both_directions(ends: Ints, susceptance: Floats) -> None:
    """Parallel lines may run either way, but they are not most of a grid."""
    rows = set(zip(*ends.T.tolist(), susceptance.tolist(), strict=True))
    both_ways = sum((stop, start, value) in rows for start, stop, value in rows) // 2
    lines = len(rows) - both_ways
    if both_ways > lines / 2:
        warnings.warn(
            f"{both_ways:,} of {lines:,} lines are listed both ways, so each counts as two "
            "parallel lines, with half the reactance. If it is one line, list it once",
            stacklevel=2,
        )


def _susceptances(
    table: Table, notes: list[Note], is_alone: bool, lines_only: bool
) -> tuple[Floats, Base]:
    try:
        with table.sheet.naming():
            values = _reactances(table)
            base = find_base(table, values, notes, is_alone)
            return 1 / (values * BASE_MVA / base.mva * _taps(table)), base
    except InputError as error:
        if not lines_only:
            raise ReactanceError(str(error)) from None
        return np.full(len(table.rows), np.nan), Base(BASE_MVA)


def _reactances(table: Table) -> Floats:
    if "reactance" not in table.columns:
        raise InputError(
            "the table has no reactances, so it only serves to place PMUs; add a column 'x', in "
            f"per unit. Now {advice_on(table.sheet)}"
        )
    cells = table.cells(table.columns["reactance"])
    values = np.array(numbers_of("reactance", cells, table.sheet.delimiter))
    for (line, cell), value in zip(cells, values, strict=True):
        if not 0 < abs(value) < np.inf:
            raise InputError(
                f"line {line}: the reactance is {cell}; merge the buses, give it a usable one, or "
                "delete the row if there is no such line"
            )
    return values


def _taps(table: Table) -> Floats:
    """As in MATPOWER, a line has a tap ratio of 0, which stands for 1. So does an empty cell."""
    if "tap" not in table.columns:
        return np.ones(len(table.rows))
    cells = [(line, cell or "0") for line, cell in table.cells(table.columns["tap"])]
    values = np.array(numbers_of("tap", cells, table.sheet.delimiter))
    values[values == 0] = 1
    for (line, cell), value in zip(cells, values, strict=True):
        if not _TAP_RANGE[0] <= value <= _TAP_RANGE[1]:
            raise InputError(
                f"line {line}: the tap is {cell}, which could be a position or a ratio of "
                f"voltages; give the ratio in per unit, from {_TAP_RANGE[0]} to {_TAP_RANGE[1]}"
            )
    return values


def number_buses(tables: list[Table]) -> tuple[dict[str, int], dict[int, str]]:
    """The number of each cell that stands for a bus, and the name of each number, if any."""
    cells = dict.fromkeys(end for _, _, end in _ends(tables))
    numbers = {cell: number for cell in cells if (number := bus_number(cell)) is not None}
    if len(numbers) == len(cells):
        return numbers, {}
    _check_names(tables, numbers)
    names = sorted(cells, key=name_key)
    keys = [name_key(name) for name in names]
    if len({(key[0], *key[2:]) for key in keys}) == 1 and len(keys[0]) == 3:  # as Bus 4, Bus 7
        numbers = {name: int(key[1]) for name, key in zip(names, keys, strict=True)}
    else:
        numbers = {name: number for number, name in enumerate(names, 1)}
    return numbers, {number: name for name, number in numbers.items()}


def ends_of(table: Table, numbers: dict[str, int]) -> Ints:
    for at in matching(table.header, THIRD_END):
        for line, cell in table.cells(at):
            if cell not in ("", "0", "-"):
                raise InputError(
                    f"line {line}: {table.header[at]!r} gives a third winding, which a table "
                    "cannot hold; give the grid as a RAW file or a pandapower net"
                )
    ends = np.array([[numbers[end] for end in table.ends(row)] for _, row in table.rows], np.int64)
    if (loops := ends[:, 0] == ends[:, 1]).any():
        line, row = table.rows[loops.argmax()]
        raise InputError(f"line {line}: the branch starts and ends at bus {table.ends(row)[0]}")
    return ends


def _check_names(tables: list[Table], numbers: dict[str, int]) -> None:
    """Refuse what could be a mistyped number, or a second spelling of a name."""
    spellings: dict[tuple[str | int, ...], str] = {}
    checked = set(numbers)
    for table, line, end in _ends(tables):
        if end in checked:
            continue
        checked.add(end)
        place = table.sheet.place(line)
        if not end:
            raise InputError(f"{place}: a bus is missing; fill in empty and merged cells")
        if is_number(end) or end.startswith(MERGED) or _NO_NAME.fullmatch(end):
            raise InputError(f"{place}: {end[:60]!r} is not a bus number, nor a name")
        if numbers:
            raise InputError(
                f"{place}: {end[:60]!r} is not a bus number, as {next(iter(numbers))} is; "
                "give all buses numbers, or all names"
            )
        is_unclear = not table.line or (end in table.header and could_be_names(table.header))
        if is_unclear and "from" not in table.named:
            raise InputError(f"{place}: buses with names, as {end[:60]!r}, need a header; {ADVICE}")
        if (other := spellings.setdefault(name_key(end.rstrip(".")), end)) != end:
            raise InputError(
                f"{place}: {end!r} and {other!r} could be one bus or two; spell them alike, or "
                "make them differ more"
            )


def _ends(tables: list[Table]) -> Iterator[tuple[Table, int, str]]:
    for table in tables:
        for line, row in table.rows:
            for end in table.ends(row):
                yield table, line, end
