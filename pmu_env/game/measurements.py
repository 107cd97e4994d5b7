"""What each PMU measures, and which angle estimates depend on each measurement."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Sparse, expand, incidence
from ..errors import InputError, listing
from ..grid.grid import Grid
from ..placement.observability import Kirchhoff, unseen


class Measurements:
    """All measurements of the base PMUs: for each PMU its lines by far end, then its angle.

    Attributes:
        starts: PMU p owns the measurements `starts[p]:starts[p + 1]`.
        owner, near, far: each one's PMU, that PMU's bus, and the line's far end (or `near`).
        spread: measurements by buses; the error at each bus per unit of error in the measurement.
        watch: measurements by buses; where a second PMU would see a bus that it affects.
        exposed: no other base PMU stands in its row of `watch`.
    """

    def __init__(self, grid: Grid, pmus: Ints, zibs: Ints, both_ends: bool) -> None:
        sight = grid._sight
        self.owner, position = expand(sight.indptr.astype(np.int64), pmus)
        self.starts = np.searchsorted(self.owner, np.arange(len(pmus) + 1))
        self.near = pmus[self.owner]
        far = sight.indices[position].astype(np.int64)
        self.far = far[np.lexsort((far, far == self.near, self.owner))]
        self.is_line = self.far != self.near

        itself = sparse.eye_array(sight.shape[0], dtype=bool, format="csr")
        direct = itself[self.far] + sparse.diags_array(~self.is_line, dtype=bool) @ sight[self.near]
        carried, reached = _carry_through_zibs(grid, pmus, zibs)
        self.spread: Sparse = (direct @ (itself + carried)).tocsr()
        affected = direct @ (itself + reached)
        if both_ends:
            affected = affected + itself[self.near]
        self.watch: Sparse = (affected @ sight).tocsr()
        self.exposed = np.diff(self.watch[:, pmus].indptr) == 1

    def readings(self, which: Ints, angles: Floats, rows: Ints | None = None) -> Floats:
        """True values as angles: θfar - θnear for a line, θnear for the PMU's own angle.

        With a matrix of operating points, `rows` gives the one that each measurement is taken at.
        """
        point = () if angles.ndim == 1 else (rows,)
        far, near = angles[(*point, self.far[which])], angles[(*point, self.near[which])]
        return np.asarray(far - near * self.is_line[which])


def _carry_through_zibs(grid: Grid, pmus: Ints, zibs: Ints) -> tuple[Sparse, Sparse]:
    """How errors at directly seen buses (rows) carry to revealed buses (columns).

    Returns the amounts, and the pattern of what is reached even where the amounts cancel.
    """
    unknown = unseen(grid, pmus)
    revealed = Kirchhoff(grid, zibs).reveal(unknown)
    if blind := sorted(unknown - revealed.keys()):
        passive = not len(zibs) and grid.zero_injection_buses
        raise InputError(
            f"pmus leave {len(blind):,} of the buses unobserved: {listing(grid._name_buses(blind))}"
            + "; if they were placed with zero injection, turn it on here too" * bool(passive)
        )
    matrix, size = grid._flow.matrix, len(grid._numbers)
    sources: dict[int, dict[int, float]] = {}
    for bus, zib in revealed.items():
        span = slice(matrix.indptr[zib], matrix.indptr[zib + 1])
        balance = dict(zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True))
        if abs(balance.get(bus, 0)) <= 1e-12 * max(map(abs, balance.values()), default=0):
            raise InputError(
                f"zero-injection bus {grid.buses[zib]} cannot reveal bus {grid.buses[bus]}: "
                "reactances cancel in its current balance; leave it out of zero_injection"
            )
        total: dict[int, float] = defaultdict(float)
        for other in grid._near[zib]:
            if other != bus:
                for source, amount in sources.get(other, {other: 1.0}).items():
                    total[source] -= amount * balance.get(other, 0) / balance[bus]
        sources[bus] = dict(sorted(total.items()))
    columns = [sources.get(bus, {}) for bus in range(size)]
    reached = incidence(columns, size)
    amounts = np.array([amount for column in columns for amount in column.values()], float)
    return sparse.csr_array((amounts, reached.indices, reached.indptr), reached.shape).T, reached.T
