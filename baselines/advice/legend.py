"""What reports say about their grid: its buses' names, star points, meters and assumed units."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pmu_env.estimation.equipment import Meter
from pmu_env.grid.grid import Grid, power_flow_of
from pmu_env.grid.topology import Topology

_FEW = 10


def legend_data(topology: Topology) -> dict[str, Any]:
    """For JSON: the buses' names and the star points' transformers, if there are any."""
    tables = {"names": topology.names, "star_points": topology.star_points}
    return {
        key: {str(bus): words for bus, words in table.items()}
        for key, table in tables.items()
        if table
    }


def star_point_lines(topology: Topology, mentioned: Iterable[int] = ()) -> list[str]:
    """Each star point's transformer. Of many, only those at or next to the mentioned buses."""
    shown = list(topology.star_points)
    if len(shown) > _FEW:
        near = {at for bus in mentioned for at in topology.neighbours[topology.positions[bus]]}
        shown = [bus for bus in shown if topology.positions[bus] in near]
    lines = [f"Bus {bus} is the star point of {topology.star_points[bus]}." for bus in shown]
    if rest := len(topology.star_points) - len(shown):
        lines.append(
            f"Buses from {min(topology.star_points)} on are star points of three-winding "
            f"transformers; --json names the {'other ' if shown else ''}{rest:,}."
        )
    return lines


def meter_data(meters: Iterable[Meter]) -> list[dict[str, Any]]:
    """For JSON."""
    return [{"bus": bus, "to": to, "noise_mw": noise} for bus, to, noise in meters]


def reactance_data(grid: Grid) -> dict[str, str]:
    """For JSON: what was assumed of a table's reactances, if anything was."""
    base = power_flow_of(grid).tables.assumed_base
    return {"assumed_reactances": f"per unit on {base}"} if base else {}


def reactance_lines(grid: Grid) -> list[str]:
    return [
        f"The reactances were taken as {unit}. For another base, write a header such as 'x (pu on "
        "10 MVA)', or give the audit --columns base=10MVA. Convert ohms and percent first."
        for unit in reactance_data(grid).values()
    ]
