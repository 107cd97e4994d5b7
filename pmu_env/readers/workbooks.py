"""The cells of an .xlsx workbook, as text."""

from __future__ import annotations

import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError, TooLargeError, listing
from .files import MAX_FILE_BYTES, check_table_size, read_bytes

MERGED = "merged with "

_MERGE = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')


class Worksheet(NamedTuple):
    name: str
    hidden: bool
    rows: list[list[str]]  # from row 1 on


def read_workbook(path: Path) -> list[Worksheet]:
    """The sheets. A formula gives its saved value, or says that it was never computed."""
    data = read_bytes(path)
    try:
        has_formulas, is_uncomputed = _inspect(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and other features that do not matter here
            sheets, unsaved = _read(data, has_formulas, is_uncomputed)
    except InputError:
        raise
    except Exception as error:  # openpyxl and zipfile raise many kinds for a damaged file
        raise InputError(
            f"this is not an .xlsx workbook, or it is damaged or has a password: {error}"
        ) from None
    if unsaved:
        warnings.warn(
            f"the formulas in {listing(unsaved, 5)} have no saved value, and are read as empty; "
            "if they are not, open the workbook in a spreadsheet and save it",
            stacklevel=2,
        )
    return sheets


def _inspect(data: bytes) -> tuple[bool, bool]:
    """Refuse a workbook that is too large, before it is parsed.

    Returns whether it has formulas, and whether it asks for them to be computed when it is opened.
    XlsxWriter does, and saves each as 0.
    """
    rows = cells = 0
    has_formulas = is_uncomputed = False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_FILE_BYTES:
            raise TooLargeError(
                f"it unpacks to {unpacked:,} bytes; the limit is {MAX_FILE_BYTES:,}"
            )
        for xml in map(archive.read, archive.namelist()):
            is_uncomputed |= re.search(rb'fullCalcOnLoad="(1|true)"', xml) is not None
            if b"sheetData" in xml:
                rows += xml.count(b"</row>")
                cells += xml.count(b"</c>")
                has_formulas |= re.search(rb"[<:]f[ >]", xml) is not None
    check_table_size(rows, cells)
    return has_formulas, is_uncomputed


def _read(
    data: bytes, has_formulas: bool, is_uncomputed: bool
) -> tuple[list[Worksheet], list[str]]:
    """The sheets, and the formulas that may be empty or may never have been computed."""
    from openpyxl.utils.escape import unescape

    sheets, unsaved = [], []
    rows = cells = 0
    formulas = _sheets(data, computed=False)
    for sheet in _sheets(data, computed=True):
        sheets.append(Worksheet(sheet.title, sheet.sheet_state != "visible", []))
        written = (next(formulas) if has_formulas else sheet).iter_rows(values_only=True)
        for row in sheet.iter_rows():
            texts = ["" if cell.value is None else unescape(str(cell.value)) for cell in row]
            for at, formula in enumerate(next(written) if has_formulas else ()):
                is_empty = formula and not texts[at] and row[at].data_type != "str"
                is_zero = is_uncomputed and texts[at] == "0" and formula not in (0, "0")
                if is_empty and '""' in str(formula):
                    unsaved.append(f"{sheet.title}!{row[at].coordinate}")
                elif is_empty or is_zero:
                    texts[at] = f"{formula} (never computed; open and save the workbook)"
            rows, cells = rows + any(texts), cells + (len(row) or 1)
            check_table_size(rows, cells)
            sheets[-1].rows.append([unicodedata.normalize("NFKC", text) for text in texts])
        _mark_merged_numbers(sheet, sheets[-1].rows)
    return sheets, unsaved


def _mark_merged_numbers(sheet: Any, rows: list[list[str]]) -> None:
    """A number that is merged over several rows stands in the first. The others are not empty."""
    from openpyxl.utils import column_index_from_string

    with sheet._get_source() as source:  # noqa: SLF001 - openpyxl's quick mode omits merged cells
        merged = _MERGE.findall(source.read())
    for letters, top, bottom in merged:
        at = column_index_from_string(letters.decode()) - 1
        covered = rows[int(top) - 1 : int(bottom)]
        if covered and "".join(covered[0][at : at + 1]).lstrip("-")[:1].isdigit():
            for row in covered[1:]:
                if any(cell[:1].isdigit() for cell in row):
                    row += [""] * (at + 1 - len(row))
                    row[at] = row[at] or f"{MERGED}{(letters + top).decode()}"


def _sheets(data: bytes, computed: bool) -> Iterator[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state a wrong size, which would cut rows off
        yield sheet
