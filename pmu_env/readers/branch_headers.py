"""Which column of a table of branches is which."""

from __future__ import annotations

import re
import warnings

from ..errors import InputError, listing

# The patterns match a header in lower case, without blanks and punctuation.
_BUS = r"(bus|node)"
_NUMBER = r"(i|id|no|nr|num|number|idx|index)?"
_OF_BRANCH = r"(br|branch|line|series)?"


def _end(words: str, marks: str) -> str:
    return (
        rf"({words})(end)?{_BUS}?{_NUMBER}|{_BUS}{_NUMBER}({words}|{marks}){_NUMBER}"
        rf"|{marks.partition('|')[0]}"
    )


_PATTERNS = {
    "from": _end("from|fr|f|start|source|src|sending|send", "i|1|a"),
    "to": _end("to|t|end|target|dst|destination|receiving|receive", "j|2|b"),
    "reactance": rf"{_OF_BRANCH}(reactancex?|xl|xij|x)(in)?(?P<unit>|pu.*|perunit.*|ohm.*|ω.*|%.*|"
    r"percent.*)",
    "tap": r"(transformer|xfmr|offnominal)?(tap|taps|(tap|turns)?ratio|tapsetting)(pu)?",
    "status": rf"{_OF_BRANCH}(status|stat|st|inservice|closed)",
}
_PER_UNIT = re.compile(r"(pu|perunit)((on)?100mva(base)?)?")
_DOUBTFUL = re.compile(r"service|stat|open|outage|enabled|^active|^reactance|^x|tap|ratio$")


def _plain(header: str) -> str:
    return re.sub(r"[^\w%]|_", "", header.lower())


def find_columns(cells: list[str]) -> dict[str, int]:
    """Where each known column stands, if these cells are the header; or else nothing."""
    plain = [_plain(cell) for cell in cells]
    found = {
        name: [at for at, header in enumerate(plain) if re.fullmatch(pattern, header)]
        for name, pattern in _PATTERNS.items()
    }
    if not found["from"] or not found["to"]:
        return {}
    if in_per_unit := [at for at in found["reactance"] if _PER_UNIT.fullmatch(unit_of(cells[at]))]:
        found["reactance"] = in_per_unit
    for name, places in found.items():
        if len(places) > 1:
            raise InputError(
                f"several columns could be '{name}': {listing(cells[at] for at in places)}"
            )
    return {name: places[0] for name, places in found.items() if places}


def unit_of(header: str) -> str:
    """The unit that a reactance's header names: "pu" for per unit on 100 MVA, or "" for none."""
    match = re.fullmatch(_PATTERNS["reactance"], _plain(header))
    unit = match["unit"] if match else ""
    return "pu" if _PER_UNIT.fullmatch(unit) else unit


def warn_of_unread(cells: list[str], columns: dict[str, int]) -> None:
    """Name the columns that are not read, but look as if they should be."""
    for at, cell in enumerate(cells):
        is_other_unit = re.fullmatch(_PATTERNS["reactance"], _plain(cell))
        if at not in columns.values() and _DOUBTFUL.search(_plain(cell)) and not is_other_unit:
            warnings.warn(
                f"the column {cell!r} is not read; if it matters, name it 'x', 'tap' or 'status'",
                stacklevel=2,
            )
