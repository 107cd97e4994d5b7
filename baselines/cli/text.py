"""Results as text for people."""

from __future__ import annotations

from typing import Any

from pmu_env import Placement
from pmu_env.errors import counted
from pmu_env.grid.topology import Topology

from ..advice.legend import star_point_lines
from ..output import table


def placement_text(grid: Topology, placement: Placement, n_minus_1: bool) -> str:
    spare = ", also when any one fails" if n_minus_1 else ""
    proof = "proven optimal"
    if not placement.optimal:
        proof = f"not proven optimal: no placement costs less than {placement.lower_bound:,.15g}"
    stars = len(grid.star_points)
    observed = f"{grid.size - stars:,} buses"
    if stars:
        observed += f" and {counted(stars, 'star point')}"
    lines = [
        f"{grid.name}: {len(placement.pmus):,} PMUs observe all {observed}{spare}",
        f"cost {placement.cost:,.15g}, redundancy {placement.redundancy:,}, {proof}",
        f"PMUs: {','.join(map(grid.label, placement.pmus))}",
    ]
    return "\n".join(lines + star_point_lines(grid))


def rows_table(title: str, rows: list[dict[str, Any]]) -> str:
    header = [name.replace("_", " ").replace("pmus", "PMUs") for name in rows[0]]
    return table(title, header, [list(map(_cell, row.values())) for row in rows])


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value['angle']:g},{value['flow']:g}"
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
