"""Telling notes from branches, and one warning that names all of a file that is not used."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container

from ...errors import InputError, listing
from ..sheets import Row, Sheet, bus_number, is_number, warn_of_unused
from .headers import ADVICE, meaning_of, plain
from .layout import Note, Table, says_status, status_column
from .several import has_transformers, is_subtitle

_LABEL = re.compile(
    r"\*|.*:( |$)|(notes?|source|totals?|sum|mean|average)\b|(\w+ ?)?base(?![a-z])|base[mk]va",
    re.IGNORECASE,
)

_NAME_IT = ". If a column matters, name it with --columns, as in tap=N or status=N"

# These match a header in lower case, without blanks and punctuation.
_UNIT = r"(in)?(pu|perunit|ohms?|ω|%|s|us|μs|mva|mw|k?a|k?m|mi|miles?)?"
_HARMLESS = (
    rf"(br|line|series)?(r|resistancer?|b|b2|12b|halfb|g|(line)?charging|len|length){_UNIT}"
    r"|(br|branch|line)?(id|idx|index|no|nr|name)|ckt|ang(min|max)"
)
_RATING = rf"(mva|thermal)?(rate[abc]|rating[abc123]?|limit|capacity){_UNIT}"


def count_ends(tables: list[Table]) -> Counter[str]:
    """How often each cell stands for an end, in the rows that have both."""
    pairs = (table.ends(row) for table in tables for _, row in table.rows)
    return Counter(end for pair in pairs if all(pair) for end in pair)


def take_notes(table: Table, ends: Counter[str]) -> list[Note]:
    """Remove the rows that are no branches from a table, and return them."""
    branches: list[Row] = []
    notes = []
    heading = None
    for row, is_branch in zip(table.rows, _branch_rows(table, ends), strict=True):
        line, cells = row
        if not is_branch:
            own = cells[table.span.start : table.span.stop]
            notes.append(Note(table.sheet, line, own, is_title=is_subtitle(own)))
            if branches and any(table.ends(cells)) and not notes[-1].is_title:
                heading = notes[-1]
            continue
        if heading:
            raise InputError(
                f"the rows under {heading} could be more branches or another table; delete that "
                "line if they are branches, or else the rows"
            )
        _check_width(table, line, cells)
        branches.append(row)
    table.rows = branches
    return notes


def check_titles(notes: list[Note], buses: Container[str]) -> None:
    """Refuse a branch above its header."""
    for note in notes:
        ends = sum(bus_number(cell) is not None or cell in buses for cell in note.cells)
        if note.is_title and ends > 1 and not _LABEL.match(note.text):
            raise InputError(
                f"{note.sheet.place(note.line)} looks like a branch, but stands above the header"
            )


def _branch_rows(table: Table, counts: Counter[str]) -> list[bool]:
    """Two names that no other row has are a note at a table's end, and else an island."""
    rows = [cells for _, cells in table.rows]
    found = [_could_be_branch(table, cells, counts) for cells in rows]
    last = max((at for at, is_branch in enumerate(found) if is_branch), default=len(rows))
    if any(is_number(table.cell(cells, "from")) for cells in rows):
        return found
    for at, cells in enumerate(rows[:last]):
        found[at] = found[at] or (all(table.ends(cells)) and not _is_label(table, cells))
    return found


def _is_label(table: Table, cells: list[str]) -> bool:
    return _LABEL.match(next(filter(None, cells[table.span.start :]))) is not None


def _could_be_branch(table: Table, cells: list[str], counts: Counter[str]) -> bool:
    ends = table.ends(cells)
    if ends[0].endswith(":"):
        return False
    has_reactance = is_number(table.cell(cells, "reactance"))
    if all(ends) and (has_reactance or all(map(is_number, ends))):
        return True
    names = [end for end in ends if end and not is_number(end)]
    if any(counts[name] > all(ends) for name in names):  # another row has this bus too
        return True
    return not _is_label(table, cells) and (has_reactance or any(map(is_number, ends)))


def _check_width(table: Table, line: int, cells: list[str]) -> None:
    """A value right after the last column is no note: the row may be shifted."""
    width = len(table.header)
    if len(cells) <= width:
        return
    if not table.line or is_number(cells[width]) or says_status(cells[width]) is not None:
        raise InputError(
            f"line {line}: {len(cells)} cells where {width} are expected, and it is not clear "
            f"which is which. Quote any number that holds a {table.sheet.delimiter!r}, or {ADVICE}"
        )


def name_unused(tables: list[Table], notes: list[Note], sheets: list[Sheet]) -> None:
    """`notes` are the rows that are no branches, and `sheets` those without any.

    What cannot change the grid is left out.
    """
    things = []
    for table in tables:
        if columns := _unused_columns(table):
            where = f" of the sheet {table.sheet.name!r}" if table.sheet.name else ""
            things.append(_named("column", columns) + where)
    advice = _NAME_IT if things else ""
    rows = [note for note in notes if not any(table.is_headed_by(note) for table in tables)]
    rows = [note for note in rows if not is_subtitle(note.cells)]
    if rows:
        things.append(listing(sorted(rows, key=lambda note: (note.sheet.name, note.line)), 10))
    if sheets:
        things.append(_named("sheet", [repr(sheet.name) for sheet in sheets]))
    warn_of_unused(things, advice)


def _named(noun: str, names: list[str]) -> str:
    return f"the {noun} {names[0]}" if len(names) == 1 else f"the {noun}s {', '.join(names)}"


def _unused_columns(table: Table) -> list[str]:
    """A transformer's rating is not harmless, since it may be the base of its reactance."""
    used = {*table.columns.values(), status_column(table)}
    harmless = _HARMLESS if has_transformers(table) else f"{_HARMLESS}|{_RATING}"
    unused = []
    for at in table.span:
        header, cells = table.header[at], [cell for _, cell in table.cells(at)]
        is_index = at == 0 and cells in _countings(len(cells)) and not meaning_of(header)
        is_harmless = is_index or not any(cells) or re.fullmatch(harmless, plain(header))
        if at not in used and not is_harmless:
            unused.append(repr(header or at + 1))
    return unused


def _countings(rows: int) -> list[list[str]]:
    return [[str(row) for row in range(first, first + rows)] for first in (0, 1) if rows > 1]
