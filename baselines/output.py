"""Tables for the terminal, and files that are written whole or not at all."""

from __future__ import annotations

import csv
import io
import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from pmu_env.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1  # of every JSON document that does not state another

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

_FIGURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


class WriteError(InputError):
    """A file could not be written, as on a full disk."""


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A plain-text table. Cells are shown as they are, never read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = (Column(Text(name), overflow="fold") for name in header)
    body = Table(*columns, box=box.MARKDOWN, show_edge=False, pad_edge=False)
    for row in rows:
        body.add_row(*(Text(str(cell)) for cell in row))
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 160
    text = io.StringIO()
    Console(file=text, width=width, color_system=None, force_jupyter=False).print(body)
    return "\n".join([title, *(line.rstrip() for line in text.getvalue().splitlines())])


def as_json(data: Mapping[str, Any], indent: int | None = None) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **data}, indent=indent, allow_nan=False)


def make_folder(folder: Path) -> None:
    """Create an output folder before long work starts, so that a bad path loses nothing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write in the folder {folder}")


def check_figure_path(path: Path) -> None:
    if path.suffix.lower()[1:] not in _FIGURE_FORMATS or path.is_dir():
        raise InputError(f"{path}: a plot needs a file name that ends in .png, .svg, .pdf or .jpg")
    make_folder(path.parent)


def write_bytes(path: Path, data: bytes) -> None:
    with writing(path) as file:
        file.write(data)


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Write a file so that a reader, or a crash, never meets half of it."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise WriteError(f"cannot write {path}: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def write_json(path: Path, data: Mapping[str, Any], indent: int | None = 1) -> None:
    write_bytes(path, (as_json(data, indent) + "\n").encode())


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows so that a spreadsheet shows text as text: no formulas, dates or numbers."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: _as_text(value) for key, value in row.items()} for row in rows)
    content = text.getvalue()
    # Excel needs the byte-order mark to read anything but ASCII as UTF-8.
    write_bytes(path, content.encode("ascii" if content.isascii() else "utf-8-sig"))


def write_figure(path: Path, figure: Figure) -> None:
    from matplotlib import rc_context

    image = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # TrueType, since publishers refuse Type 3 fonts
        figure.savefig(image, format=path.suffix.lower()[1:])
    write_bytes(path, image.getvalue())


_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ .]?\d[-\d/ ,]*"
_CONVERTED = re.compile(rf"true|false|{_MONTH}", re.IGNORECASE)


def _as_text(value: Any) -> Any:
    if isinstance(value, str) and value and (not value[0].isalpha() or _CONVERTED.fullmatch(value)):
        return f"'{value}"
    return value
