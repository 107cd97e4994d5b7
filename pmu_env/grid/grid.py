"""`Grid`: the public face of a topology with its power flow."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ..arrays import Floats, read_only
from ..errors import InputError
from ..pickling import Stored
from .power_flow import PowerFlow
from .tables import Branches, Buses, Tables

if TYPE_CHECKING:
    import networkx as nx


class Grid(Stored):
    """A power grid at its DC operating point. Get one from `load_grid`; it never changes.

    >>> from pmu_env import load_grid
    >>> grid = load_grid("case14")
    >>> grid.lines[:3], grid.zero_injection_buses, round(float(grid.angles[1]), 3)
    (((1, 2), (1, 5), (2, 3)), (7,), -5.012)
    """

    def __init__(
        self,
        name: str,
        buses: Buses,
        branches: Branches,
        base_mva: float,
        fused: Mapping[int, int] | None = None,
    ) -> None:
        self._flow = PowerFlow(Tables(name, buses, branches, base_mva, dict(fused or {})))
        self._topology = self._flow.topology

    @property
    def name(self) -> str:
        """The case name, or the file name without its ending."""
        return self._topology.name

    @property
    def buses(self) -> tuple[int, ...]:
        """Bus numbers, ascending."""
        return tuple(self._topology.positions)

    @property
    def lines(self) -> tuple[tuple[int, int], ...]:
        """Pairs of adjacent buses, lower number first, ascending. Parallel branches are one."""
        return self._lines

    @property
    def angles(self) -> Floats:
        """DC power-flow angles in degrees, in the order of `buses`. Read-only."""
        return read_only(self._flow.angles.view())

    @property
    def zero_injection_buses(self) -> tuple[int, ...]:
        """Buses with no load, no shunt conductance, and nothing else that can inject power."""
        return self._topology.numbered(self._topology.zero_injection.nonzero()[0])

    @property
    def star_points(self) -> dict[int, str]:
        """The buses that are three-winding transformers' star points, each with its transformer."""
        return dict(self._topology.star_points)

    @property
    def names(self) -> dict[int, str]:
        """The name of each bus number, if the source has names instead of numbers."""
        return dict(self._topology.names)

    def to_networkx(self) -> nx.Graph:
        """The grid as a graph that `load_grid` reads back."""
        return _as_graph(self._flow)

    def __repr__(self) -> str:
        buses, lines = self._topology.size, len(self._topology.ends)
        return f"<Grid {self.name}: {buses:,} buses, {lines:,} lines>"

    def __getstate__(self) -> dict[str, Any]:
        return self._flow.tables.to_plain()

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "buses" not in state:
            raise InputError("an earlier release pickled this: open it with pmu_env.load_pickle")
        self._flow = PowerFlow(Tables.from_plain(state))
        self._topology = self._flow.topology

    @cached_property
    def _lines(self) -> tuple[tuple[int, int], ...]:
        pairs = self._topology.numbers[self._topology.ends].tolist()
        return tuple((low, high) for low, high in pairs)


def power_flow_of(grid: Grid) -> PowerFlow:
    """What is behind a grid, for the rest of the package."""
    return grid._flow  # noqa: SLF001 - the only accessor, which keeps Grid's public members few


def grid_of(tables: Tables) -> Grid:
    """A grid with all that these tables say, which is more than its constructor takes."""
    grid = Grid.__new__(Grid)
    grid.__setstate__(tables.to_plain())
    return grid


def require_operating_point(grid: Grid, what: str) -> None:
    if not power_flow_of(grid).tables.has_operating_point:
        raise InputError(f"{what} needs loads and generation, and {grid.name} has none")


def _as_graph(flow: PowerFlow) -> nx.Graph:
    """A graph with the attributes that the reader of graphs reads."""
    import networkx as nx

    topology = flow.topology
    graph = nx.Graph(name=topology.name, base_mva=flow.base_mva)
    buses = flow.buses._replace(angle=flow.angles)
    for number, *attributes in zip(*(column.tolist() for column in buses), strict=True):
        graph.add_node(number, **dict(zip(Buses._fields[1:], attributes, strict=True)))
    nx.set_node_attributes(graph, topology.names, "bus_name")
    nx.set_node_attributes(graph, topology.star_points, "star_point")
    # Angles are measured from each island's first reference bus, so the origins stay marked.
    graph.graph["origins"] = list(topology.numbered(flow.origins))
    lines = topology.numbers[topology.ends].tolist()
    for (low, high), susceptance, shift in zip(
        lines, flow.susceptance.tolist(), flow.shifts.tolist(), strict=True
    ):
        if not susceptance:
            raise InputError(f"the parallel branches of line {low}-{high} cancel: no reactance")
        graph.add_edge(low, high, reactance=math.radians(flow.base_mva) / susceptance, shift=shift)
    return graph
