"""SCADA meters from a table: a bus, a far bus or none for an injection, and perhaps the noise."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, listing
from .bus_names import bus_finder, no_bus
from .sheets import numbers_of
from .simple_tables import SimpleTable, read_simple_table
from .tables.headers import matching, plain

_BUS = r"(bus|node)?(id|no|nr|number|name)?"
_COLUMNS = {
    "bus": rf"(from|f|near|at){_BUS}|(bus|node)(from|id|no|nr|number|name)?",
    "to": rf"(to|t|far){_BUS}|(bus|node)to",
    "noise": r"(noise|sigma|std|stddev|(standard)?deviation)(in)?(mw)?",
}
_NO_FAR_BUS = ("", "-", "none", "nan", "null", "na", "n/a", "injection")
_KIND = r"(meter|meas|measurement)?(type|kind)|measurement|quantity|variable|signal|units?"
_NOT_REAL_POWER = re.compile(
    r"[vu](m|a|mag)?|i(m|a|ij|mag|flow)?|q(i|ij|f|t|inj|injection|flow)?|kv|ka|[mk]var"
    r"|.*(volt|reactive|current|angle|theta).*"
)


def read_meters(path: Path, names: Mapping[int, str]) -> dict[str, tuple[Any, ...]]:
    """Each meter, by the place where it stands."""
    advice = "name the columns 'bus', 'to' (empty for an injection) and 'noise' (in MW)"
    table = read_simple_table(path, lambda cells: matching(cells, _COLUMNS["bus"]), advice, names)
    found = {name: matching(table.header, pattern) for name, pattern in _COLUMNS.items()}
    for name, places in found.items():
        if len(places) > 1:
            raise InputError(
                f"several columns could be {name!r}: {listing(table.header[at] for at in places)}"
            )
    kinds = matching(table.header, _KIND)
    for at in kinds:
        _refuse_other_quantities(table, at)
    used = [at for places in found.values() for at in places]
    if not found["to"] and len(list(filter(None, table.header))) > len(used):
        raise InputError(f"without a column 'to', every meter would be an injection; {advice}")
    table.warn_of_unused(used, ". Every row counts as a meter of real power" if kinds else "")

    def column(name: str) -> dict[int, str]:
        return dict(table.cells(found[name][0])) if found[name] else {}

    given = [(line, cell) for line, cell in column("noise").items() if cell]
    levels = numbers_of("noise", given, table.sheet.delimiter)
    noise = {line: level for (line, _), level in zip(given, levels, strict=True)}
    find, far_buses, meters = bus_finder(names), column("to"), {}
    for line, near in column("bus").items():
        far = far_buses.get(line, "")
        ends = [near] if far.lower() in _NO_FAR_BUS else [near, far]
        if wrong := [end for end in ends if find(end) is None]:
            raise InputError(f"line {line}: {no_bus(wrong[0], names)}")
        meters[f"line {line}"] = find(near), find(far) if ends[1:] else None, noise.get(line)
    return meters


def _refuse_other_quantities(table: SimpleTable, at: int) -> None:
    for line, cell in table.cells(at):
        if _NOT_REAL_POWER.fullmatch(plain(cell)):
            raise InputError(
                f"line {line}: {table.header[at]!r} is {cell!r}, but the DC model has only meters "
                "of real power; delete the rows of other quantities"
            )
