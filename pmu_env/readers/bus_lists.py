"""Lists of buses, typed out or in a file."""

from __future__ import annotations

import json
import re
import warnings
from pathlib import Path

from ..errors import InputError, listing, located
from .files import read_text
from .sheets import BUS_HEADER, Row, bus_number, split_rows

# Beside "bus" and its forms, a column may be named for what the list is.
_LIST_HEADER = re.compile(
    r"buses|nodes|(pmu|candidate|zib)s?([ _-]?bus(es)?)?|installed|forbidden", re.IGNORECASE
)


def parse_buses(text: str) -> list[int]:
    """Whole numbers between commas, semicolons, blanks or brackets."""
    words = re.findall(r"[^\s,;\[\]]+", text)
    for word in words:
        if not re.fullmatch(r"[0-9]{1,16}", word):
            raise InputError(
                f"{word[:60]!r} is not a bus number; give 2,6,7,9 or a file that exists"
            )
    return [int(word) for word in words]


def read_buses(path: Path) -> list[int]:
    """The buses in a file: plain numbers, a table with a column of buses, or `place`'s JSON."""
    with located(path):
        text = read_text(path)
        buses = _from_json(text) if text.lstrip().startswith("{") else _from_table(text, path)
    if not buses:
        warnings.warn(f"{path} lists no bus", stacklevel=2)
    return buses


def _from_json(text: str) -> list[int]:
    try:
        listed = ",".join(map(str, json.loads(text)["pmus"]))
    except (ValueError, KeyError, TypeError):
        raise InputError("the JSON file has no list 'pmus'") from None
    return parse_buses(listed)


def _from_table(text: str, path: Path) -> list[int]:
    _, rows = split_rows(text, _bus_columns)
    for place, (line, header) in enumerate(rows):
        if columns := _bus_columns(header):
            if len(columns) > 1:
                names = listing(header[column] for column in columns)
                raise InputError(f"line {line}: several columns could be the buses: {names}")
            if others := [name for name in header if name not in ("", header[columns[0]])]:
                warnings.warn(
                    f"{path}: every row's bus is taken, whatever stands under {listing(others)}",
                    stacklevel=2,
                )
            return _column(rows[place + 1 :], columns[0], len(header))

    cells = [cells for _, cells in rows]
    if len(cells) > 1 and cells[0] == ["", "0"]:  # pandas: an index, and a column without a name
        return _column(rows[1:], 1, 2)
    _warn_of_pandas(cells, path)
    return [
        _bus(word, line)
        for line, row in rows
        for word in re.findall(r"[^\s,;\[\]]+", " ".join(row))
    ]


def _bus_columns(cells: list[str]) -> list[int]:
    return [
        column
        for column, cell in enumerate(cells)
        if BUS_HEADER.fullmatch(cell) or _LIST_HEADER.fullmatch(cell)
    ]


def _column(rows: list[Row], column: int, width: int) -> list[int]:
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(f"line {line}: {len(cells)} cells under a header of {width}")
    return [_bus(cells[column] if column < len(cells) else "", line) for line, cells in rows]


def _bus(cell: str, line: int) -> int:
    if (number := bus_number(cell)) is None:
        raise InputError(
            f"line {line}: {cell[:60]!r} is not a bus number; a column of buses is named 'bus'"
        )
    return number


def _warn_of_pandas(rows: list[list[str]], path: Path) -> None:
    """pandas names a column 0 and numbers its rows, and both look like buses."""
    if len(rows) < 2:
        return
    if rows[0] == ["0"] and all(len(row) == 1 for row in rows):
        doubt = "its first line, 0, is read as a bus, but may be the header that pandas writes"
    elif all(len(row) == 2 and row[0] == str(number) for number, row in enumerate(rows)):
        doubt = "its first column is read as buses, but may be the index that pandas writes"
    else:
        return
    warnings.warn(f"{path}: {doubt}; give the column of buses the header 'bus'", stacklevel=2)
