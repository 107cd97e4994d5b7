"""Whether a file's tables and sheets make up one grid."""

from __future__ import annotations

import re
from collections.abc import Container

from ...errors import InputError
from ..sheets import Sheet, bus_number
from .headers import meaning_of, plain, style_of
from .layout import Table, says_status

_TRANSFORMERS = r"transformer|trafo|xfmr"
_LINES = r"(?<![a-z])line|branch|cable"
_OTHER_BRANCHES = r"switch|breaker|coupler|impedance|reactor|link|tcsc"
_ABOUT_BRANCHES = r"type|code|geo|flow|result|\bres\b|rating|limit|length|cost|loading"
_NOT_IN_THE_GRID = re.compile(
    r"plan(ned|s)?\b|candidate|future|propos|scenario|option|spare|retired|removed|outage|service"
    r"|backup|copy|result|flow|type|geo|\b(old|new|res|open|tie|(hv)?dc(line)?|(19|20)\d\d)\b"
)
_REMEDY = "put all branches of the grid in one table, and delete the others"


def has_transformers(table: Table) -> bool:
    """Whether a table holds transformers alone, by its header, its title or its sheet's name."""
    labels = _title(table), table.sheet.name.lower()
    named = (re.search(_TRANSFORMERS, text) and not re.search(_LINES, text) for text in labels)
    return style_of(table.header) == "windings" or any(named)


def is_subtitle(cells: list[str]) -> bool:
    """Whether a row among branches only says what kind the next ones are."""
    kind = rf"({_TRANSFORMERS}|{_LINES})e?s?(data)?"
    return re.fullmatch(kind, plain("".join(cells))) is not None


def check_tables(tables: list[Table], pairs: list[set[tuple[int, ...]]]) -> None:
    """Refuse tables that may be versions of each other, or no part of the grid.

    One table of lines and one of transformers make a grid. Each may go on under the same header.
    """
    first: dict[bool, Table] = {}
    owners: dict[tuple[int, ...], Table] = {}
    for table, own in zip(tables, pairs, strict=True):
        label = f"{table.sheet.name.lower()} {_title(table)}".replace("_", " ")
        if table.sheet.hidden or _NOT_IN_THE_GRID.search(label):
            state = "is hidden, so it " if table.sheet.hidden else ""
            raise InputError(f"{table} {state}may be no part of the grid; {_REMEDY}")
        alike = first.setdefault(has_transformers(table), table)
        if alike is not table and not _goes_on(alike, table):
            what = "tables" if alike.sheet is table.sheet else "sheets"
            raise InputError(f"several {what} could hold the grid: {alike} and {table}; {_REMEDY}")
        if twice := own & owners.keys():
            raise InputError(f"{table} repeats a branch of {owners[min(twice)]}; {_REMEDY}")
        owners.update(dict.fromkeys(own, table))
    lines = {bus for pair, table in owners.items() if table is first.get(False) for bus in pair}
    for table, own in zip(tables, pairs, strict=True):
        if lines and table is first.get(True) and all(map(lines.isdisjoint, own)):
            raise InputError(f"{table} shares no bus with {first[False]}; {_REMEDY}")


def check_other_sheets(sheets: list[Sheet], buses: Container[str]) -> None:
    """Refuse a sheet of branches without a known header, and one that takes a bus out."""
    for sheet in sheets:
        if _could_hold_branches(sheet, buses):
            raise InputError(
                f"the sheet {sheet.name!r} could hold branches, but has no columns 'from' and "
                "'to'; name them so, or delete the sheet"
            )
        if bus := _dead_bus(sheet, buses):
            raise InputError(
                f"the sheet {sheet.name!r} takes bus {bus} out of service, which a table of "
                "branches cannot; delete its branches, or give pandapower's net or its .json"
            )


def _dead_bus(sheet: Sheet, buses: Container[str]) -> str:
    (_, header), *rows = sheet.rows
    statuses = [at for at, cell in enumerate(header) if meaning_of(cell) == "status"]
    if not statuses or not re.fullmatch(r"bus(es)?|nodes?", sheet.name.lower()):
        return ""
    out = (row[0] for _, row in rows if says_status("".join(row[statuses[0] :][:1])) is False)
    return next((bus for bus in out if bus in buses), "")


def _could_hold_branches(sheet: Sheet, buses: Container[str]) -> bool:
    name = sheet.name.lower().replace("_", " ")
    is_of_branches = re.search(f"{_TRANSFORMERS}|{_LINES}|{_OTHER_BRANCHES}", name)
    if not is_of_branches or re.search(_ABOUT_BRANCHES, name):
        return False
    rows = ([cell for cell in cells if cell] for _, cells in sheet.rows)
    return any(
        len(row) > 1 and any(cell in buses or str(bus_number(cell)) in buses for cell in row)
        for row in rows
    )


def _goes_on(first: Table, table: Table) -> bool:
    headers = ([cell for cell in one.header if cell] for one in (first, table))
    is_alike = first.sheet is table.sheet and next(headers) == next(headers)
    return is_alike and _title(table) in ("", _title(first))


def _title(table: Table) -> str:
    cells = [cell for cell in table.above[table.span.start : table.span.stop] if cell]
    return " ".join(cells).lower()
