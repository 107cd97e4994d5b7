"""A grid from a table of branches, as CSV or .xlsx. It tells nothing of loads and generators."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, ReactanceError
from ..grid.tables import Branches, Buses, Tables
from .branch_headers import find_columns, unit_of, warn_of_unread
from .sheets import Row, bus_number, numbers_of, read_sheet

BASE_MVA = 100.0

_TAP_RANGE = (0.5, 2.0)  # outside it, a value is a tap position or a ratio of voltages
_MOST_PER_UNIT = 1.0  # a larger median reactance may well be in ohms
_IN_SERVICE = ("1", "true", "yes", "y", "closed", "on", "in", "in service", "active")
_OUT_OF_SERVICE = ("0", "false", "no", "n", "open", "off", "out", "out of service", "inactive")
_NAMES = "name the columns 'from' and 'to', and any others 'x', 'tap' and 'status'"


class _Table(NamedTuple):
    header: list[str]
    columns: dict[str, int]
    rows: list[Row]
    delimiter: str

    def cells(self, name: str) -> list[tuple[int, str]]:
        """A column's cells, each with its line."""
        at = self.columns[name]
        return [(line, row[at] if at < len(row) else "") for line, row in self.rows]


def read_branch_table(path: Path, lines_only: bool) -> Tables:
    table = _read(path)
    ends, closed = _ends(table), _in_service(table)
    live = table._replace(
        rows=[row for row, is_in in zip(table.rows, closed, strict=True) if is_in]
    )
    try:
        susceptance = 1 / (_reactances(live) * _taps(live))
    except InputError as error:
        if not lines_only:
            raise ReactanceError(str(error)) from None
        susceptance = np.full(len(live.rows), np.nan)

    numbers = np.unique(ends)
    nothing, nowhere = np.zeros(len(numbers)), np.zeros(len(numbers), bool)
    buses = Buses(numbers, nothing, nothing, nothing, nowhere, nowhere, nothing)
    branches = Branches(ends[closed], susceptance, np.zeros(len(susceptance)))
    return Tables(
        path.stem, buses, branches, BASE_MVA, has_injections=False, has_operating_point=False
    )


def _read(path: Path) -> _Table:
    delimiter, rows = read_sheet(path, find_columns)
    at = next((at for at, (_, cells) in enumerate(rows) if find_columns(cells)), None)
    if at is None:
        table = _Table(["from", "to"], {"from": 0, "to": 1}, _without_header(rows), delimiter)
    else:
        header = rows[at][1]
        table = _Table(header, find_columns(header), rows[at + 1 :], delimiter)
        warn_of_unread(header, table.columns)
        for line, cells in rows[:at]:
            if sum(bus_number(cell) is not None for cell in cells) > 1:
                raise InputError(f"line {line} looks like a branch, but stands above the header")
    if not table.rows:
        raise InputError(f"the file has no branches; {_NAMES}")
    for line, cells in table.rows:
        if len(cells) > len(table.header):
            raise InputError(
                f"line {line}: {len(cells)} cells where {len(table.header)} are expected, and it "
                f"is not clear which is which; {_NAMES}, and quote any number that holds a "
                f"{delimiter!r}"
            )
    return table


def _without_header(rows: list[Row]) -> list[Row]:
    """The rows of two columns that no known header names."""
    first = rows[0][1] if rows else []
    if len(first) == 2 and not any(map(str.isdigit, "".join(first))):
        warnings.warn(
            f"the columns {first[0]!r} and {first[1]!r} are read as from and to", stacklevel=2
        )
        return rows[1:]
    if first == ["0", "1"] and not any("0" in cells for _, cells in rows[1:]):
        raise InputError(
            f"line {rows[0][0]}: 0 and 1 could be a branch or pandas' header; {_NAMES}"
        )
    return rows


def _ends(table: _Table) -> Ints:
    pairs = []
    for (line, start), (_, stop) in zip(table.cells("from"), table.cells("to"), strict=True):
        for cell in (start, stop):
            if bus_number(cell) is None:
                raise InputError(f"line {line}: {cell!r} is not a bus number")
        if bus_number(start) == bus_number(stop):
            raise InputError(f"line {line}: the branch starts and ends at bus {start}")
        pairs.append((bus_number(start), bus_number(stop)))
    return np.array(pairs, np.int64)


def _in_service(table: _Table) -> Bools:
    if "status" not in table.columns:
        return np.ones(len(table.rows), bool)
    closed = []
    for line, cell in table.cells("status"):
        word = cell.lower().replace("-", " ").replace("_", " ") if cell[:1].isalpha() else cell
        if (number := bus_number(cell)) is not None:  # as in 1.0
            word = str(number)
        if word not in _IN_SERVICE + _OUT_OF_SERVICE:
            raise InputError(f"line {line}: the status is {cell!r}; write 1 for in service, or 0")
        closed.append(word in _IN_SERVICE)
    return np.array(closed)


def _reactances(table: _Table) -> Floats:
    if "reactance" not in table.columns:
        raise InputError(
            "the table has no reactances, so it only serves to place PMUs; add a column 'x', in "
            "per unit"
        )
    header, cells = table.header[table.columns["reactance"]], table.cells("reactance")
    advice = f"give reactances in per unit on {BASE_MVA:g} MVA, under the header 'x (pu)'"
    if unit_of(header) not in ("", "pu"):
        raise InputError(f"the column {header!r} has another unit; {advice}")
    values = np.array(numbers_of("reactance", cells, table.delimiter))
    for (line, cell), value in zip(cells, values, strict=True):
        if not 0 < abs(value) < np.inf:
            raise InputError(
                f"line {line}: the reactance is {cell}; merge the buses, or give it a usable one"
            )
    if len(values) and not unit_of(header) and np.median(np.abs(values)) > _MOST_PER_UNIT:
        raise InputError(
            f"the column {header!r} has a median of {np.median(np.abs(values)):.3g}, so it could "
            f"be in ohms or percent; {advice}"
        )
    return values


def _taps(table: _Table) -> Floats:
    """As in MATPOWER, a line has a tap ratio of 0, which stands for 1. So does an empty cell."""
    if "tap" not in table.columns:
        return np.ones(len(table.rows))
    cells = [(line, cell or "0") for line, cell in table.cells("tap")]
    values = np.array(numbers_of("tap", cells, table.delimiter))
    values[values == 0] = 1
    for (line, cell), value in zip(cells, values, strict=True):
        if not _TAP_RANGE[0] <= value <= _TAP_RANGE[1]:
            raise InputError(
                f"line {line}: the tap is {cell}, which could be a position or a ratio of "
                f"voltages; give the ratio in per unit, from {_TAP_RANGE[0]} to {_TAP_RANGE[1]}"
            )
    return values
