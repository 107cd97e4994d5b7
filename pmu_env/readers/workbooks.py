"""The cells of an .xlsx workbook, as text."""

from __future__ import annotations

import io
import unicodedata
import warnings
import zipfile
from pathlib import Path

from ..errors import InputError, TooLargeError
from .files import MAX_FILE_BYTES, read_bytes

MAX_CELLS = 5_000_000  # empty ones included

Sheet = list[tuple[int, list[str]]]  # the number of each row, and its cells


def read_workbook(path: Path) -> dict[str, Sheet]:
    """Each sheet by name. A formula gives its saved value, or its text if it was never computed."""
    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise TooLargeError(
                f"it unpacks to {unpacked:,} bytes; the limit is {MAX_FILE_BYTES:,}"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and other features that do not matter here
            values, formulas = _sheets(data, computed=True), _sheets(data, computed=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl and zipfile raise many kinds for a damaged file
        raise InputError(
            f"this is not an .xlsx workbook, or it is damaged or has a password: {error}"
        ) from None
    for name, rows in values.items():
        for (_, cells), (_, written) in zip(rows, formulas[name], strict=True):
            cells[:] = [value or formula for value, formula in zip(cells, written, strict=True)]
    return values


def _sheets(data: bytes, computed: bool) -> dict[str, Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
    sheets: dict[str, Sheet] = {}
    count = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        rows = sheets[sheet.title] = []
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            count += len(row) or 1
            if count > MAX_CELLS:
                raise TooLargeError(f"the workbook has more than the limit of {MAX_CELLS:,} cells")
            texts = ("" if cell is None else str(cell) for cell in row)
            rows.append((line, [unicodedata.normalize("NFKC", text) for text in texts]))
    return sheets
