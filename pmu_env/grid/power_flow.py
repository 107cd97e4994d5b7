"""The DC power flow, as MATPOWER's `rundcpf` computes it.

A line from bus i to bus j carries b (θi - θj - s), for its susceptance b and its phase shift s.
At every bus but the reference buses the flows must add up to the injection. That is the linear
system B θ = p, which is factorised once.
"""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints, Sparse, read_only
from ..errors import InputError, listing
from .offsets import vector_group_offsets
from .tables import Branches, Tables
from .topology import Topology

_MAX_ANGLE = np.degrees(1e5)  # past this, MATPOWER too declares that the power flow failed
_MAX_MISMATCH = 1e-5  # at any bus, as a share of the power that its island injects and draws
_ROUNDING = 1e-8  # per unit: the mismatch that an island without any load may have
_STIFF = 1e9  # a line with this many times another's susceptance can drown it in rounding
_MAX_LOOP_SHIFT = 90.0  # degrees; no phase shifter goes so far


class PowerFlow:
    """A grid's electrical data and its angles, with buses by position and angles in degrees.

    Attributes:
        tables: what the reader found.
        buses: the bus table, in the order of the positions.
        susceptance: each line's MW per degree.
        shifts: each line's phase shift from its lower bus to its higher.
        matrix: B, in MW per degree.
        origins: the first reference bus of each island, from which its angles are measured.
        offsets: the part of each angle that is due to transformers' vector groups.
    """

    def __init__(self, tables: Tables) -> None:
        self.topology = topology = Topology(tables)
        self.tables, self.base_mva = tables, tables.base_mva
        self.buses = tables.buses.select(np.argsort(tables.buses.number))
        branches = _from_low_to_high(tables.branches, topology)
        self.susceptance, self._shifted_power, self.shifts = self._merge_parallel(branches)

        references = topology.numbers.searchsorted(tables.buses.number[tables.buses.reference])
        self.origins = self._first_references(references)
        self._free = (~self.buses.reference).nonzero()[0]

        count = len(topology.ends)
        entries = np.tile([1.0, -1.0], count), (np.arange(count).repeat(2), topology.ends.ravel())
        self._incidence = sparse.csr_array(entries, (count, topology.size))
        flows_per_degree = self._incidence * self.susceptance[:, None]
        self.matrix: Sparse = (self._incidence.T @ flows_per_degree).tocsr()

        self.angles = read_only(self._solve())
        self.offsets = vector_group_offsets(topology, self.shifts, self.origins)
        self._check_loops(branches)

    def response(self, injections: Floats) -> Floats:
        """The angles that injections (MW, buses on the last axis) cause, references held at 0."""
        angles = np.zeros(injections.shape)
        if len(self._free):
            angles[..., self._free] = self._factors.solve(injections[..., self._free].T).T
        return angles

    @cached_property
    def _factors(self) -> Any:
        try:
            return splu(self.matrix[self._free][:, self._free].tocsc())
        except RuntimeError:
            self._refuse("has no solution: positive and negative reactances cancel")

    def _merge_parallel(self, branches: Branches) -> tuple[Floats, Floats, Floats]:
        """Each line's MW per degree, the MW that its shifts take off its flow, and its shift."""
        line = self.topology.line_between(*branches.ends.T)

        def per_line(values: Floats) -> Floats:
            return np.bincount(line, values).astype(float)

        own = np.radians(branches.susceptance * self.base_mva)
        susceptance, shifted_power = per_line(own), per_line(own * branches.shift)
        # Branches that cancel have no weighted mean of their shifts: take the plain one.
        shifts = per_line(branches.shift) / np.bincount(line)
        np.divide(shifted_power, susceptance, out=shifts, where=susceptance != 0)
        return susceptance, shifted_power, shifts

    def _first_references(self, references: Ints) -> Ints:
        island = self.topology.island
        supplied, first = np.unique(island[references], return_index=True)
        adrift = ~np.isin(island, supplied)
        if adrift.any():
            members = self.topology.numbers[island == island[adrift.argmax()]]
            noun = "buses" if len(members) > 1 else "bus"
            raise InputError(
                f"the island of {noun} {listing(members)} has no reference "
                "bus: give it one with a generator in service, or take its buses out of service"
            )
        return references[first]

    def _solve(self) -> Floats:
        buses, island = self.buses, self.topology.island
        held = np.where(buses.reference, buses.angle - buses.angle[self.origins[island]], 0)
        injections = buses.generation - buses.load - buses.shunt
        with_shifts = injections + self._incidence.T @ self._shifted_power
        angles: Floats = held + self.response(with_shifts - self.matrix @ held)

        wild = ~(np.abs(angles) < _MAX_ANGLE)
        if wild.any():
            self._refuse(
                f"diverges at bus {buses.number[wild.argmax()]}: check the reactances and "
                "injections near it, and their units"
            )
        # Go back through the flows and not through B, whose sums are where rounding does harm.
        flows = self.susceptance * (self._incidence @ angles) - self._shifted_power
        mismatch = np.abs(self._incidence.T @ flows - injections) * ~buses.reference
        turnover = np.bincount(island, np.abs(injections) * ~buses.reference)[island]
        wrong = ~(mismatch <= _MAX_MISMATCH * turnover + _ROUNDING * self.base_mva)
        if wrong.any():
            self._refuse(
                f"does not balance at bus {buses.number[wrong.argmax()]}, by "
                f"{mismatch[wrong.argmax()]:.3g} MW: check the reactances near it"
            )
        return angles

    def _refuse(self, symptom: str) -> NoReturn:
        """Name a line with a vanishing reactance if there is one; else give the symptom."""
        sizes = np.abs(self.susceptance)
        reactances = np.radians(self.base_mva) / np.where(sizes > 0, sizes, np.nan)
        if sizes.any() and np.nanmin(reactances) * _STIFF < min(np.nanmax(reactances), 1):
            low, high = self.topology.numbered(self.topology.ends[np.nanargmin(reactances)])
            raise InputError(
                f"line {low}-{high} has all but zero reactance ({np.nanmin(reactances):.2g} per "
                "unit), which makes the DC power flow meaningless; merge its buses, or give it a "
                "larger one"
            ) from None
        raise InputError(f"the DC power flow {symptom}") from None

    def _check_loops(self, branches: Branches) -> None:
        """Warn of vector groups that do not close, as where -30° stands beside 330°."""
        low, high = branches.ends.T
        left_over = np.abs(self.offsets[low] - branches.shift - self.offsets[high])
        if (left_over >= _MAX_LOOP_SHIFT).any():
            one, other = self.topology.numbered(branches.ends[left_over.argmax()])
            warnings.warn(
                f"the phase shifts in a loop through line {one}-{other} do not add up to 0, and "
                "drive a large flow around it; write equal vector groups alike, and not one as "
                "-30 and another as 330 degrees",
                stacklevel=2,
            )


def _from_low_to_high(branches: Branches, topology: Topology) -> Branches:
    """The branches between two different buses, by position, each starting at its lower bus."""
    ends = topology.numbers.searchsorted(branches.ends)
    direction = np.sign(ends[:, 1] - ends[:, 0])
    turned = Branches(np.sort(ends, axis=1), branches.susceptance, branches.shift * direction)
    return turned.select(direction != 0)
