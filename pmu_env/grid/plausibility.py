"""A warning for operating points that the DC power flow solves, but that no grid can be at."""

from __future__ import annotations

import warnings

import numpy as np

from ..arrays import Floats
from .loads import LoadModel
from .power_flow import PowerFlow

MAX_LINE_ANGLE = 90.0  # degrees; a real line's flow goes as the sine, which peaks here
MAX_LOAD_RATIO = 5.0  # between the peak hour's total load and the case's, either way


def warn_if_impossible(
    flow: PowerFlow, angles: Floats, cause: str = "Are the angles in radians?"
) -> None:
    """Name the line with the widest angle, and the likely cause, if that angle is impossible."""
    topology = flow.topology
    low, high = topology.ends.T
    across = np.abs(angles[low] - angles[high] - flow.shifts)
    if across.max(initial=0) <= MAX_LINE_ANGLE:
        return
    one, other = topology.numbered(topology.ends[across.argmax()])
    if angles is flow.angles:
        cause = _imbalance(flow, topology.island[low[across.argmax()]])
    warnings.warn(
        f"line {one}-{other} is at {across.max():.0f} degrees, and no grid runs with a line at "
        f"over {MAX_LINE_ANGLE:.0f}, so figures at this operating point mean little. {cause}",
        stacklevel=3,
    )


def warn_of_odd_hours(flow: PowerFlow, hours: Floats) -> None:
    """Check the peak's total, and the angles of the hour that is furthest from the case's loads.

    Args:
        hours: factors on the case's loads, or rows of MW at all buses.
    """
    load, advice = flow.buses.load, "that each row is an hour, and each column a bus's MW"
    if hours.ndim == 1:
        hour, advice = hours.argmax(), "its factor"
    else:
        hour = np.abs(hours - load).sum(1).argmax()
        peak, total = hours.sum(1).max(), load.sum()
        if total > 0 and not total / MAX_LOAD_RATIO <= peak <= total * MAX_LOAD_RATIO:
            warnings.warn(
                f"loads: the peak hour's total is {peak:,g} MW, far from the case's {total:,g} MW: "
                f"check {advice}",
                stacklevel=5,
            )
            return
    (angles,) = LoadModel(flow, 0, hours[[hour]]).draw(np.random.default_rng(0), 1)
    warn_if_impossible(flow, angles, f"It is hour {hour} of loads, counted from 0: check {advice}")


def _imbalance(flow: PowerFlow, island: int) -> str:
    buses = flow.buses.select(flow.topology.island == island)
    load = buses.load.sum() + buses.shunt.sum()
    (slack,) = flow.topology.numbered(flow.origins[island : island + 1])
    return (
        f"The slack, reference bus {slack}, takes up an imbalance of "
        f"{load - buses.generation.sum():,.0f} MW beside a load of {load:,.0f} MW: check that the "
        "generators' outputs (Pg) are a real dispatch, and the units of loads and reactances"
    )
