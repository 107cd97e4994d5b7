"""Text tables as spreadsheets and pandas save them."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections.abc import Callable

from ..errors import InputError

Row = tuple[int, list[str]]  # file line, cells

BUS_HEADER = re.compile(r"(bus|node)([ _-]?(i|id|no\.?|nr\.?|num|number|#))?", re.IGNORECASE)

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # #N/A and #REF! are a spreadsheet's errors
_BUS = re.compile(r"(\d{1,16})(?:[.,]0{1,2})?", re.ASCII)


def bus_number(cell: str) -> int | None:
    """The bus that a cell names, also where it was saved as 7.0; or None."""
    match = _BUS.fullmatch(cell)
    return int(match[1]) if match else None


def split_rows(text: str, is_header: Callable[[list[str]], object]) -> tuple[str, list[Row]]:
    """The delimiter, and the rows that hold anything, without empty cells at their end.

    The delimiter is the one that gives a header row, or else the one that splits the last row.
    """
    text = re.sub(r"\Asep=.(?=\n)", "", unicodedata.normalize("NFKC", text))
    tables = {}
    for delimiter in "\t;|, ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = []
        try:
            for raw in reader:
                cells = [cell.strip().removeprefix("'") for cell in raw]
                while cells and not cells[-1]:
                    cells.pop()
                if cells and not _COMMENT.match(cells[0]):
                    rows.append((reader.line_num, cells))
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: {error}") from None
        tables[delimiter] = rows
        if any(is_header(cells) for _, cells in rows) and delimiter != " ":
            return delimiter, rows
    split = (d for d, rows in tables.items() if rows and len(rows[-1][1]) > 1)
    delimiter = next(split, ",")
    return delimiter, tables[delimiter]
