"""What is in service in a PSS/E RAW file, for the DC model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...errors import listing
from ...grid.tables import Branches, Tables
from ..files import read_text
from .buses import Bus, BusList
from .sections import RawFile, Record, gne_status_field, split_sections
from .transformers import Link, transformer_links


def read_raw(path: Path, lines_only: bool) -> Tables:
    raw = split_sections(read_text(path))
    buses = BusList(raw)
    links = [*_lines(raw, buses), *_switches(raw, buses)]
    links += transformer_links(raw.sections["transformer"], buses, raw.base_mva)
    links = [link for link in links if link.start.is_live and link.stop.is_live]
    branches = _table(links, lines_only)
    _warn_of_left_out(raw, buses)
    return Tables(
        path.stem,
        buses.table(lines_only),
        branches,
        raw.base_mva,
        star_points=buses.star_points,
        swing_buses=buses.swing_buses(),
    )


def _lines(raw: RawFile, buses: BusList) -> Iterator[Link]:
    """The branches that are no transformers. Their shunts' conductance goes to their buses."""
    shunts = 19 if raw.version >= 34 else 9  # version 34 added a name and nine ratings before them
    for line in raw.first_lines("branch"):
        start, stop = buses.at(line, 0), buses.at(line, 1)
        if line.is_on(shunts + 4) and start.is_live and stop.is_live:
            start.add_shunt(line.real(shunts, "GI", 0) * raw.base_mva)
            stop.add_shunt(line.real(shunts + 2, "GJ", 0) * raw.base_mva)
            yield Link(line, start, stop, line.real(4, "X"))


def _switches(raw: RawFile, buses: BusList) -> Iterator[Link]:
    for line in raw.first_lines("switching device"):
        start, stop = buses.at(line, 0), buses.at(line, 1)
        if line.code(16, "the status", range(3)):  # 2 is stuck closed
            yield Link(line, start, stop, line.real(3, "X", 1e-4))


def _table(links: list[Link], lines_only: bool) -> Branches:
    for link in links:
        if not link.reactance and not lines_only:
            link.line.refuse(
                f"branch {link.start.number}-{link.stop.number} has zero reactance; merge its "
                "buses, or give it a small one"
            )
    ends = np.array([(link.start.number, link.stop.number) for link in links], np.int64)
    reactance = np.array([link.reactance for link in links], float)
    shift = np.array([link.shift for link in links], float)
    return Branches(ends.reshape(-1, 2), 1 / reactance, shift)


def _warn_of_left_out(raw: RawFile, buses: BusList) -> None:
    """Name the sections that can change real power, but that the DC model lacks.

    Areas, zones, owners, transfers and multi-section lines only group what is listed elsewhere, and
    switched shunts are purely reactive. Those need no word.
    """
    buses.leave_out("DC lines", _dc_terminals(raw, buses))
    buses.leave_out("FACTS devices", _facts_terminals(raw, buses))
    machines = [buses.at(line, 0) for line in raw.first_lines("induction machine") if line.is_on(2)]
    buses.leave_out("induction machines", machines)
    buses.leave_out("GNE devices", _gne_terminals(raw, buses))

    if corrections := raw.first_lines("impedance correction"):
        tables = listing((line.text(0) for line in corrections), 10)
        warnings.warn(
            f"the impedance correction tables ({tables}) are left out: each transformer keeps its "
            "nominal reactance",
            stacklevel=2,
        )
    if raw.sections["substation"]:
        warnings.warn(
            "the substation data are left out: a bus counts as one, even where open breakers "
            "split it",
            stacklevel=2,
        )


def _dc_terminals(raw: RawFile, buses: BusList) -> list[Bus]:
    converters = []
    for first, *ends in raw.sections["two-terminal DC"] + raw.sections["VSC"]:
        if first.whole(1, "the control mode MDC", 1):
            converters += ends
    for first, *rest in raw.sections["multi-terminal DC"]:
        if first.whole(4, "the control mode MDC", 1):
            converters += rest[: first.whole(1, "NCONV")]
    return [buses.at(line, 0) for line in converters]


def _facts_terminals(raw: RawFile, buses: BusList) -> list[Bus]:
    running = [line for line in raw.first_lines("FACTS") if line.whole(3, "MODE", 1)]
    return [buses.at(line, at) for line in running for at in (1, 2) if line.whole(at, "the bus", 0)]


def _gne_is_on(record: Record) -> bool:
    status = gne_status_field(record[0])
    return record[0].is_on(status) if len(record[0].fields) > status else record[1].is_on(0)


def _gne_terminals(raw: RawFile, buses: BusList) -> list[Bus]:
    running = [record[0] for record in raw.sections["GNE"] if _gne_is_on(record)]
    return [buses.at(line, 3 + at) for line in running for at in range(line.whole(2, "NTERM", 1))]
