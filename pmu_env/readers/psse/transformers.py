"""Transformers as branches of the DC model.

A winding has a ratio t, in per unit of its bus's base voltage, and a phase shift. The reactance x
lies between the ideal windings, so a two-winding transformer acts as a line of reactance x·t₁·t₂.

Three windings meet at a star point. Winding 1's arm has the reactance (x₁₂ + x₃₁ - x₂₃) / 2 times
t₁, and so on. The star-mesh transform then gives a line between each pair of terminals: with
D = x₁x₂ + x₂x₃ + x₃x₁ over the arms, that from 1 to 2 has the susceptance x₃ / D.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .buses import Bus, BusList
from .records import Line
from .sections import Record

_WINDING_OUT = {2: 1, 3: 2, 4: 0}  # by the status of a three-winding transformer
_PAIRS = ((0, 1), (1, 2), (2, 0))


class Link(NamedTuple):
    """A branch in service."""

    line: Line
    start: Bus
    stop: Bus
    reactance: float  # per unit, with any ratio in it
    shift: float = 0.0


class _Winding(NamedTuple):
    bus: Bus
    ratio: float
    shift: float


def transformer_links(record: Record, buses: BusList, base_mva: float) -> list[Link]:
    first, impedances, *winding_lines = record
    terminals = [buses.at(first, at) for at in range(len(winding_lines))]
    status = first.code(11, "the status", range(2 if len(terminals) == 2 else 5))
    if status == 0:
        return []
    ratio_code, impedance_code = first.code(4, "CW", range(1, 4)), first.code(5, "CZ", range(1, 4))
    windings = [
        _Winding(bus, _ratio(line, bus, ratio_code), line.real(2, "ANG", 0))
        for bus, line in zip(terminals, winding_lines, strict=True)
    ]
    if len(windings) == 2:
        one, other = windings
        reactance = _reactance(impedances, 0, impedance_code, base_mva) * one.ratio * other.ratio
        return [Link(first, one.bus, other.bus, reactance, one.shift)]

    x12, x23, x31 = (_reactance(impedances, at, impedance_code, base_mva) for at in (0, 3, 6))
    doubled = (x12 + x31 - x23, x12 + x23 - x31, x23 + x31 - x12)
    arms = [x / 2 * winding.ratio for x, winding in zip(doubled, windings, strict=True)]
    live = {at for at in range(3) if terminals[at].is_live and at != _WINDING_OUT.get(status)}
    links = []
    for start, stop in _PAIRS:
        if {start, stop} <= live:
            reactance = arms[start] + arms[stop]
            if len(live) == 3:  # D over the third arm; with that arm at 0, nothing flows this way
                third = arms[3 - start - stop]
                reactance += arms[start] * arms[stop] / third if third else math.inf
            shift = windings[start].shift - windings[stop].shift
            links.append(Link(first, terminals[start], terminals[stop], reactance, shift))
    return links


def _ratio(line: Line, bus: Bus, code: int) -> float:
    """CW is 1 for per unit of the bus's base voltage, 2 for kV, 3 for per unit of the winding's."""
    nominal_kv = line.real(1, "NOMV", 0)
    if code == 1 or (code == 3 and not nominal_kv):
        ratio = line.real(0, "WINDV", 1)
    elif bus.base_kv <= 0:
        line.refuse(f"with CW = {code}, bus {bus.number} needs its base voltage BASKV")
    elif code == 2:
        ratio = line.real(0, "WINDV", bus.base_kv) / bus.base_kv
    else:
        ratio = line.real(0, "WINDV", 1) * nominal_kv / bus.base_kv
    if ratio <= 0:
        line.refuse(f"the winding's ratio must be positive, not {ratio:g}")
    return ratio


def _reactance(line: Line, at: int, code: int, base_mva: float) -> float:
    """CZ is 1 for per unit of the system's base, 2 of the windings', 3 for load loss and |Z|."""
    reactance = line.real(at + 1, "X")
    if code == 1:
        return reactance
    own_base = line.real(at + 2, "the windings' SBASE", base_mva)
    if own_base <= 0:
        line.refuse(f"the windings' SBASE must be positive, not {own_base:g}")
    if code == 3:
        resistance = line.real(at, "the load loss", 0) / 1e6 / own_base  # from watts
        if abs(resistance) > reactance:
            line.refuse("with CZ = 3, the load loss is more than the impedance allows")
        reactance = math.sqrt((reactance - resistance) * (reactance + resistance))
    return reactance * base_mva / own_base
