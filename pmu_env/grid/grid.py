"""The immutable grid."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Floats, Ints, Sparse, row_lists
from ..errors import InputError, listing
from .power_flow import PowerFlow

if TYPE_CHECKING:
    import networkx as nx

_MAX_ANGLE = np.degrees(1e5)  # past this, MATPOWER too declares that the power flow failed


class Buses(NamedTuple):
    """What a reader found about the buses in service, in the order of its source."""

    number: Ints
    load: Floats  # MW
    generation: Floats  # MW
    shunt: Floats  # MW drawn by the shunt conductance
    zero_injection: Bools
    reference: Bools
    angle: Floats  # degrees; read at reference buses only


class Branches(NamedTuple):
    """What a reader found about the branches in service."""

    ends: Ints  # from and to bus numbers
    susceptance: Floats  # per unit: 1 / (reactance * tap ratio)
    shift: Floats  # degrees


class Grid:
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
        if not len(buses.number):
            raise InputError("the grid has no bus in service")
        # Inside the package a bus is its position in the sorted bus numbers.
        order = np.argsort(buses.number)
        self._name, self._base_mva, self._fused = name, base_mva, dict(fused or {})
        self._table = Buses._make(column[order] for column in buses)
        self._numbers = self._table.number
        self._ends, self._susceptance, self._shifted = self._merge_parallel(branches)
        references = np.searchsorted(self._numbers, buses.number[buses.reference])
        self._island = connected_components(self._sight, directed=False)[1]
        self._origins = self._first_references(references)
        self._flow = PowerFlow(len(order), self._ends, self._susceptance, references)
        self._angles = self._solve()

    @property
    def name(self) -> str:
        """The case name, or the file name without its ending."""
        return self._name

    @property
    def buses(self) -> tuple[int, ...]:
        """Bus numbers, ascending."""
        return tuple(self._positions)

    @property
    def lines(self) -> tuple[tuple[int, int], ...]:
        """Pairs of adjacent buses, lower number first, ascending. Parallel branches are one."""
        return self._lines

    @property
    def angles(self) -> Floats:
        """DC power-flow angles in degrees, in the order of `buses`. Read-only."""
        view = self._angles.view()
        view.flags.writeable = False
        return view

    @property
    def zero_injection_buses(self) -> tuple[int, ...]:
        """Buses with no load, no shunt conductance and no generator in service."""
        return self._name_buses(self._table.zero_injection.nonzero()[0])

    def to_networkx(self) -> nx.Graph:
        """The grid as a graph that `load_grid` reads back."""
        from .graphs import write_graph

        return write_graph(self)

    def __repr__(self) -> str:
        return f"<Grid {self.name}: {len(self._numbers):,} buses, {len(self._ends):,} lines>"

    @cached_property
    def _lines(self) -> tuple[tuple[int, int], ...]:
        return tuple((low, high) for low, high in self._numbers[self._ends].tolist())

    @cached_property
    def _positions(self) -> dict[int, int]:
        return {bus: position for position, bus in enumerate(self._numbers.tolist())}

    @cached_property
    def _sight(self) -> Sparse:
        """Row k is N[k]: bus k with its neighbours."""
        size = len(self._numbers)
        half = sparse.csr_array((np.ones(len(self._ends), bool), self._ends.T), (size, size))
        sight = half + half.T + sparse.eye_array(size, dtype=bool, format="csr")
        sight.sort_indices()
        return sight

    @cached_property
    def _near(self) -> list[list[int]]:
        """`_sight` as lists."""
        return row_lists(self._sight)

    def _name_buses(self, positions: Ints | list[int]) -> tuple[int, ...]:
        return tuple(self._numbers[positions].tolist())

    def _find_buses(self, argument: str, buses: Any) -> Ints:
        """The positions of the bus numbers that a user gave, in the order given."""
        if isinstance(buses, str | bytes) or not isinstance(buses, Iterable):
            raise InputError(f"{argument} must be a list of bus numbers, not {buses!r}")
        found: dict[int, None] = {}
        for bus in buses:
            if isinstance(bus, bool) or not isinstance(bus, numbers.Real) or bus % 1:
                raise InputError(f"{argument}: {bus!r} is not a bus number")
            number = int(float(bus))
            position = self._positions.get(self._fused.get(number, number))
            if position is None:
                raise InputError(f"{argument}: {self.name} has no bus {number} in service")
            if position in found:
                twin = self._numbers[position]
                fused = f" (a closed switch fuses it into bus {twin})" if twin != number else ""
                raise InputError(f"{argument}: bus {number} is given twice{fused}")
            found[position] = None
        return np.array(list(found), np.int64)

    def _merge_parallel(self, branches: Branches) -> tuple[Ints, Floats, Floats]:
        """Each line's ends, its MW per degree, and the MW that phase shifts take off its flow."""
        size = len(self._numbers)
        start, stop = np.searchsorted(self._numbers, branches.ends).T
        real = start != stop
        pairs = np.minimum(start, stop) * size + np.maximum(start, stop)
        keys, line = np.unique(pairs[real], return_inverse=True)
        susceptance = np.radians(branches.susceptance * self._base_mva)
        shifted = susceptance * branches.shift * np.sign(stop - start)
        return (
            np.column_stack(np.divmod(keys, size)),
            np.bincount(line, susceptance[real]).astype(float),
            np.bincount(line, shifted[real]).astype(float),
        )

    def _first_references(self, references: Ints) -> Ints:
        """The first reference bus of each island."""
        islands, first = np.unique(self._island[references], return_index=True)
        adrift = ~np.isin(self._island, islands)
        if adrift.any():
            members = self._numbers[self._island == self._island[adrift.argmax()]]
            raise InputError(
                f"the island of bus{'es' * (len(members) > 1)} {listing(members)} has no reference "
                "bus: give it one with a generator in service, or take its buses out of service"
            )
        return references[first]

    def _solve(self) -> Floats:
        table, flow = self._table, self._flow
        held = np.where(table.reference, table.angle - table.angle[self._origins[self._island]], 0)
        injections = table.generation - table.load - table.shunt + flow.incidence.T @ self._shifted
        angles: Floats = held + flow.response(injections - flow.matrix @ held)
        wild = ~(np.abs(angles) < _MAX_ANGLE)
        if wild.any():
            raise InputError(
                f"the DC power flow diverges at bus {self._numbers[wild.argmax()]}: check the "
                "reactances and injections near it, and their units"
            )
        angles.flags.writeable = False
        return angles
