"""Loads by the hour: a factor on all, or MW at each bus. From Python, or from a table."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats, from_torch
from ..errors import InputError
from ..grid.plausibility import warn_of_odd_hours
from ..grid.power_flow import PowerFlow
from ..grid.topology import Topology
from .bus_names import bus_finder
from .sheets import Sheet, bus_number, numbers_of
from .simple_tables import SimpleTable, read_simple_table
from .tables.headers import matching

_ADVICE = "give a column 'factor', or a column of MW under each bus's number or name"
_FACTOR = r"(load|scale|scaling)?(factor|multiplier)s?|scale"
_TIME = r"|hours?|h|t|time(stamp|step)?|date(time)?|day|period|step|index"
_SUMMARY = re.compile(r"(grand )?total|sum\b|mean|average|avg|min|max", re.IGNORECASE)
_TOTAL = re.compile(r"\b((sub)?totals?|sum)\b", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:(?:bus|node)[ _]?)?([\d.,]+)(?: ?[(\[]?mw[)\]]?)?", re.IGNORECASE)


def read_loads(path: Path, topology: Topology) -> Floats | dict[int, Floats]:
    """The column "factor"; or else the column of each bus."""
    find = bus_finder(topology.names)

    def is_header(cells: list[str]) -> bool:
        times = matching(cells, _TIME)
        buses = [_bus_of(cell, find) for at, cell in enumerate(cells) if at not in times]
        return bool((buses and None not in buses) or matching(cells, _FACTOR))

    def has_a_bus(cells: list[str]) -> bool:
        return is_header(cells) or any(_bus_of(cell, find) in topology.positions for cell in cells)

    try:
        table = read_simple_table(path, is_header, _ADVICE, topology.names)
    except InputError:  # this comes second, since a title may hold a bus's number too
        table = read_simple_table(path, has_a_bus, _ADVICE, topology.names)
    return _loads_of(table, topology)


def _bus_of(cell: str, find: Callable[[str], int | None]) -> int | None:
    numbered = _NUMBERED.fullmatch(cell)
    return find(cell) if find(cell) is not None or not numbered else bus_number(numbered[1])


def _loads_of(table: SimpleTable, topology: Topology) -> Floats | dict[int, Floats]:
    def numbers(columns: list[int]) -> Floats:
        cells = [cell for at in columns for cell in table.cells(at)]
        if gap := next((line for line, cell in cells if not cell), 0):
            raise InputError(f"line {gap}: a cell is empty; fill the gap, or delete that hour")
        return np.reshape(numbers_of("load", cells, table.sheet.delimiter), (len(columns), -1))

    times, factors = matching(table.header, _TIME), matching(table.header, _FACTOR)
    find = bus_finder(topology.names)
    buses: list[Any] = [_bus_of(cell, find) for cell in table.header]
    columns = factors or [at for at, bus in enumerate(buses) if bus is not None and at not in times]
    if not columns:
        raise InputError(f"it has no header that is known; {_ADVICE}")
    labels = sorted({*range(columns[0]), *times})
    for at in labels:
        _refuse_summaries(table.cells(at))
    if hours := (times if factors else labels):
        _refuse_totals(table.cells(hours[-1]))
    if factors and (len(factors) > 1 or matching(table.header, "bus|node")):
        raise InputError(f"factors hold for all buses, so they take one column; {_ADVICE}")
    table.warn_of_unused([*filter(table.header.__getitem__, times), *columns])
    if factors:
        return np.asarray(numbers(factors)[0])
    buses = [buses[at] for at in columns]
    topology.find("the header", buses)
    return dict(zip(buses, numbers(columns), strict=True))


def _read_frame(frame: Any, topology: Topology) -> Any:
    """A DataFrame with other text than buses' names in its header is read as its file would be."""
    _refuse_summaries(list(enumerate(map(str, frame.index), 2)))
    texts = {label for label in frame.columns if isinstance(label, str)}
    if frame.empty or texts <= set(topology.names.values()):
        return frame
    header = [str(label).strip() for label in frame.columns]
    cells = frame.astype(str).where(frame.notna(), "").to_numpy().tolist()
    return _loads_of(
        SimpleTable(Sheet("", [], []), header, list(enumerate(cells, 2)), []), topology
    )


def _refuse_summaries(labels: list[tuple[int, str]]) -> None:
    """A word such as "mean" marks a summary only among times: else it may name a scenario."""
    are_times = 2 * sum(cell[:1].isdigit() for _, cell in labels) >= len(labels)
    for line, cell in labels:
        if _TOTAL.search(cell) or (are_times and _SUMMARY.match(cell)):
            raise InputError(f"line {line}: {cell!r} is no hour; delete that row, or give its hour")


def _refuse_totals(hours: list[tuple[int, str]]) -> None:
    """A row of totals has a word, or nothing, where the others have a time."""
    odd = [(line, cell) for line, cell in hours if not re.search(r"\d", cell)]
    for line, cell in odd:
        if _SUMMARY.match(cell) or 2 * len(odd) <= len(hours):
            raise InputError(f"line {line}: {cell!r} is no hour; delete that row, or give its hour")


def hourly_loads(flow: PowerFlow, given: Any) -> Floats:
    """A factor for each hour; or MW, hours by all buses."""
    if hasattr(given, "columns") and hasattr(given, "notna"):
        given = _read_frame(given, flow.topology)
    hours = _checked_hours(flow, given)
    if flow.tables.has_operating_point:
        warn_of_odd_hours(flow, hours)
    return hours


def _checked_hours(flow: PowerFlow, given: Any) -> Floats:
    topology = flow.topology
    if hasattr(given, "items") and getattr(given, "ndim", 2) == 1:
        labels, loaded = set(given.keys()), topology.numbered(flow.buses.load.nonzero()[0])
        if loaded and set(loaded) <= labels <= set(topology.positions):
            raise InputError("this Series could be by bus; give a DataFrame, or factors as a list")
    if hasattr(given, "items") and getattr(given, "ndim", 2) == 2:  # a dict or a DataFrame, by bus
        buses, columns = zip(*given.items(), strict=True) if len(given) else ((), ())
        at, values = topology.find("its columns", buses), _numbers(columns).T
        if missing := topology.numbered(np.setdiff1d(flow.buses.load.nonzero()[0], at)):
            raise InputError(
                f"it has no column for bus {topology.listed(missing, 10)}, which has a load; give "
                "one, even if it is all 0"
            )
    else:
        at, values = np.arange(topology.size), _numbers(given)
        if values.ndim == 2 and values.shape[1] == (~topology.is_star).sum():
            at = (~topology.is_star).nonzero()[0]  # star points need no column
        if values.ndim == 1 and len(values) and np.isfinite(values).all():
            if values.min() < 0 or values.max() > 10:
                raise InputError("one number for each hour is a factor on all loads, from 0 to 10")
            return values
    if not values.size or values.shape[1:] not in ((), (len(at),)) or values.ndim == 0:
        raise InputError(
            f"give a factor for each hour, or MW by hour and by each of the {len(at):,} buses, "
            f"and not the shape {values.shape}"
        )
    if (gaps := np.argwhere(~np.isfinite(values))).size:
        where = "".join(f" at bus {topology.numbers[at[bus]]}" for bus in gaps[0, 1:])
        raise InputError(f"hour {gaps[0, 0]}, counted from 0, has a gap{where}")
    if values.ndim == 1:
        raise InputError("each bus needs a list of MW, with an entry for each hour")
    hours = np.zeros((len(values), topology.size))
    hours[:, at] = values
    return hours


def _numbers(given: Any) -> Floats:
    try:
        return np.array(from_torch(given), float)
    except (TypeError, ValueError):
        raise InputError("it must hold numbers, and as many for each hour") from None
