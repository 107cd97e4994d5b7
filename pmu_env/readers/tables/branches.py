"""A grid from tables of branches. They tell nothing of loads and generators."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError, ReactanceError, listing
from ...grid.tables import Branches, Buses, Tables
from ..files import read_text
from ..matlab.matrix import read_matrix
from ..sheets import Sheet, numbers_of, read_sheets
from .ends import ends_of, number_buses
from .headers import ADVICE, advice_on
from .layout import Note, Table, with_hashed_names, without_header
from .named import Choice, Columns, check_columns, find_named
from .notes import check_titles, count_ends, take_notes
from .several import check_other_sheets, check_tables
from .status import in_service
from .units import BASE_MVA, Base, find_base
from .unused import name_unused

_TAP_RANGE = (0.5, 2.0)  # outside it, a value is a tap position or a ratio of voltages
_NO_LINE = re.compile(r"[-+]?([.,]?0[0.,]*(e[-+]?\d+)?|inf(inity)?)", re.IGNORECASE)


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
    nothing, nowhere = np.zeros(len(number)), np.zeros(len(number), bool)
    buses = Buses(number, nothing, nothing, nothing, nowhere, nowhere, nothing)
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
