"""Tables as spreadsheets and pandas save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable
from pathlib import Path

from ..errors import InputError, listing
from .files import read_text
from .workbooks import read_workbook

Row = tuple[int, list[str]]  # file line, cells

BUS_HEADER = re.compile(r"(bus|node)([ _-]?(i|id|no\.?|nr\.?|num|number|#))?", re.IGNORECASE)

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # #N/A and #REF! are a spreadsheet's errors
_BUS = re.compile(r"(\d{1,16})(?:[.,]0{1,2})?", re.ASCII)


def bus_number(cell: str) -> int | None:
    """The bus that a cell names, also where it was saved as 7.0; or None."""
    match = _BUS.fullmatch(cell)
    return int(match[1]) if match else None


def read_sheet(path: Path, is_header: Callable[[list[str]], object]) -> tuple[str, list[Row]]:
    """As `split_rows`, for a text file or a workbook. Of several sheets, one must have a header."""
    if path.suffix.lower() != ".xlsx":
        return split_rows(read_text(path), is_header)
    sheets = {name: rows for name, raw in read_workbook(path).items() if (rows := _tidy(raw))}
    headed = [name for name, rows in sheets.items() if any(is_header(cells) for _, cells in rows)]
    if len(choices := headed or list(sheets)) > 1:
        raise InputError(f"several sheets could hold the table: {listing(choices)}; keep one")
    return ",", sheets[choices[0]] if choices else []


def split_rows(text: str, is_header: Callable[[list[str]], object]) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that hold anything, without empty cells at their end.

    The delimiter is the one that gives a header row, or else the one that splits the last row.
    """
    text = re.sub(r"\Asep=.(?=\n)", "", unicodedata.normalize("NFKC", text))
    tables = {}
    for delimiter in "\t;|, ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = _tidy((reader.line_num, cells) for cells in reader)
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        tables[delimiter] = rows
        if any(is_header(cells) for _, cells in rows) and delimiter != " ":
            return delimiter, rows
    split = (d for d, rows in tables.items() if rows and len(rows[-1][1]) > 1)
    delimiter = next(split, ",")
    return delimiter, tables[delimiter]


def _tidy(raw_rows: Iterable[Row]) -> list[Row]:
    rows = []
    for line, raw in raw_rows:
        cells = [cell.strip().removeprefix("'") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not _COMMENT.match(cells[0]):
            rows.append((line, cells))
    return rows


def numbers_of(name: str, cells: list[tuple[int, str]], delimiter: str) -> list[float]:
    """Read a column of numbers whose decimal mark is a point or a comma, the same throughout."""
    currencies = {c for _, cell in cells for c in cell if unicodedata.category(c) == "Sc"}
    if len(currencies) > 1:
        raise InputError(f"the {name}s are in several currencies: {listing(sorted(currencies))}")
    marks = {".", ","}
    readings = []
    for line, cell in cells:
        bare = cell.strip(" " + "".join(currencies))
        readings.append({m: value for m in marks if (value := _amount(bare, m)) is not None})
        marks = set(readings[-1])
        if not marks:
            raise InputError(
                f"line {line}: cannot read the {name} {cell!r} as a number like the others"
            )
    if len(marks) == 2:
        for (line, cell), reading in zip(cells, readings, strict=True):
            if reading["."] != reading[","] and ("," in cell or delimiter == ";"):
                raise InputError(
                    f"line {line}: the {name} {cell!r} could be {reading['.']:g} or "
                    f"{reading[',']:g}; save it without thousands separators, or with two decimals"
                )
    return [reading[max(marks)] for reading in readings]  # "." sorts after ","


def _amount(text: str, mark: str) -> float | None:
    group = "[ '\u2019" + ("," if mark == "." else ".") + "]"
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    if not re.fullmatch(
        rf"[-+]?(?=[{mark}]?\d){whole}(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?", text, re.ASCII
    ):
        return None
    return float(re.sub(group, "", text).replace(",", "."))
