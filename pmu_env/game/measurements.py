"""What each PMU measures, and which angle estimates depend on each measurement."""

from __future__ import annotations

import warnings
from collections import defaultdict
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Sparse, expand, incidence
from ..errors import InputError, listing
from ..grid.power_flow import PowerFlow
from ..placement.observability import Kirchhoff, unseen

MAX_AMPLIFICATION = 100  # past this, an error of a few tenths of a degree comes out as tens


class Measurements:
    """All measurements of the base PMUs: for each PMU its lines by far end, then its angle.

    Attributes:
        starts: PMU p owns the measurements `starts[p]:starts[p + 1]`.
        owner, near, far: each one's PMU, that PMU's bus, and the line's far end (or `near`).
        sensitivity: measurements by buses; the error at each bus per degree of error in it.
        coverage: measurements by buses; from where a second PMU would see a bus that it affects.
        exposed: no other base PMU stands in its row of `coverage`.
        baseline: what its angles show that is no reading: a line's phase shift, a bus's offset.
        amplification: the largest factor by which ZIBs multiply an error, and the bus where.
    """

    def __init__(self, flow: PowerFlow, pmus: Ints, zibs: Ints, both_ends: bool) -> None:
        adjacency = flow.topology.adjacency
        self.owner, entry = expand(adjacency.indptr.astype(np.int64), pmus)
        self.starts = np.searchsorted(self.owner, np.arange(len(pmus) + 1))
        self.near = pmus[self.owner]
        far = adjacency.indices[entry].astype(np.int64)
        self.far = far[np.lexsort((far, far == self.near, self.owner))]
        self.is_line = self.far != self.near

        self.baseline = flow.offsets[self.near]
        near, far = self.near[self.is_line], self.far[self.is_line]
        shifts = flow.shifts[flow.topology.line_between(near, far)]
        self.baseline[self.is_line] = shifts * np.sign(near - far)

        # A line's error reaches its far end, and an angle's error every bus that the PMU sees.
        itself = sparse.eye_array(adjacency.shape[0], dtype=bool, format="csr")
        angles_only = sparse.diags_array(~self.is_line, dtype=bool)
        direct = itself[self.far] + angles_only @ adjacency[self.near]
        carried, reached = _carry_through_zibs(flow, pmus, zibs)
        self.amplification = _largest_factor(flow, carried)
        self.sensitivity: Sparse = (direct @ (itself + carried)).tocsr()
        affected = direct @ (itself + reached)
        if both_ends:
            affected = affected + itself[self.near]
        self.coverage: Sparse = (affected @ adjacency).tocsr()
        self.exposed = np.diff(self.coverage[:, pmus].indptr) == 1

    @cached_property
    def matrix(self) -> Sparse:
        """Measurements by buses: the readings are `matrix @ angles - baseline`."""
        itself = sparse.eye_array(self.coverage.shape[1], format="csr")
        lines_only = sparse.diags_array(self.is_line.astype(float))
        return (itself[self.far] - lines_only @ itself[self.near]).tocsr()

    def readings(self, which: Ints, angles: Floats, rows: Ints | None = None) -> Floats:
        """True values as angles: a line's flow over its susceptance, or the PMU's own angle.

        The first is θfar - θnear less the line's phase shift, the second θnear less its offset.
        With a matrix of operating points, `rows` gives the one that each measurement is taken at.
        """
        point = () if angles.ndim == 1 else (rows,)
        far, near = angles[(*point, self.far[which])], angles[(*point, self.near[which])]
        return np.asarray(far - near * self.is_line[which] - self.baseline[which])


def _largest_factor(flow: PowerFlow, carried: Sparse) -> tuple[float, int]:
    factors = abs(carried).max(axis=0).toarray().ravel()
    factor, bus = float(factors.max()), int(flow.topology.numbers[factors.argmax()])
    if factor > MAX_AMPLIFICATION:
        warnings.warn(
            f"a chain of zero-injection buses amplifies errors {float(f'{factor:.2g}'):,.0f} times "
            f"at bus {bus}, so that bus is observed in name only, and attacks on it have absurd "
            "impacts. Give it a PMU, or use fewer zero-injection buses",
            stacklevel=2,
        )
    return factor, bus


def _carry_through_zibs(flow: PowerFlow, pmus: Ints, zibs: Ints) -> tuple[Sparse, Sparse]:
    """How errors at directly seen buses (rows) carry to revealed buses (columns).

    Returns the amounts, and the pattern of what is reached even where the amounts cancel.
    """
    topology = flow.topology
    unknown = unseen(topology, pmus)
    revealed = Kirchhoff(topology, zibs).reveal(unknown)
    if blind := sorted(unknown - revealed.keys()):
        passive = not len(zibs) and topology.zero_injection.any()
        raise InputError(
            f"pmus leave {len(blind):,} of the buses unobserved: "
            + listing(topology.numbered(blind))
            + "; if they were placed with zero injection, turn it on here too" * bool(passive)
        )
    matrix, size = flow.matrix, topology.size
    sources: dict[int, dict[int, float]] = {}
    for bus, zib in revealed.items():
        span = slice(matrix.indptr[zib], matrix.indptr[zib + 1])
        balance = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        if abs(balance.get(bus, 0)) <= 1e-12 * max(map(abs, balance.values()), default=0):
            raise InputError(
                f"zero-injection bus {topology.numbers[zib]} cannot reveal bus "
                f"{topology.numbers[bus]}: reactances cancel in its current balance; "
                "leave it out of zero_injection"
            )
        total: dict[int, float] = defaultdict(float)
        for other in topology.neighbours[zib]:
            if other != bus:
                for source, amount in sources.get(other, {other: 1.0}).items():
                    total[source] -= amount * balance.get(other, 0) / balance[bus]
        sources[bus] = dict(sorted(total.items()))
    columns = [sources.get(bus, {}) for bus in range(size)]
    reached = incidence(columns, size)
    amounts = np.array([amount for column in columns for amount in column.values()], float)
    return sparse.csr_array((amounts, reached.indices, reached.indptr), reached.shape).T, reached.T
