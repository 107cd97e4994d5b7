"""A warning for operating points that the DC power flow solves, but that no grid can be at."""

from __future__ import annotations

import warnings

import numpy as np

from ..arrays import Floats
from .power_flow import PowerFlow

MAX_LINE_ANGLE = 90.0  # degrees; a real line's flow goes as the sine, which peaks here


def warn_if_impossible(flow: PowerFlow, angles: Floats) -> None:
    """Name the line with the widest angle, and the likely cause, if that angle is impossible."""
    topology = flow.topology
    low, high = topology.ends.T
    across = np.abs(angles[low] - angles[high] - flow.shifts)
    if across.max(initial=0) <= MAX_LINE_ANGLE:
        return
    one, other = topology.numbered(topology.ends[across.argmax()])
    cause = "Are the angles in radians?"
    if angles is flow.angles:
        cause = _imbalance(flow, topology.island[low[across.argmax()]])
    warnings.warn(
        f"line {one}-{other} is at {across.max():.0f} degrees, and no grid runs with a line at "
        f"over {MAX_LINE_ANGLE:.0f}, so figures at this operating point mean little. {cause}",
        stacklevel=3,
    )


def _imbalance(flow: PowerFlow, island: int) -> str:
    buses = flow.buses.select(flow.topology.island == island)
    load = buses.load.sum() + buses.shunt.sum()
    (slack,) = flow.topology.numbered(flow.origins[island : island + 1])
    return (
        f"The slack, reference bus {slack}, takes up an imbalance of "
        f"{load - buses.generation.sum():,.0f} MW beside a load of {load:,.0f} MW: check that the "
        "generators' outputs (Pg) are a real dispatch, and the units of loads and reactances"
    )
