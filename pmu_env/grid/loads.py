"""Operating points under changing loads."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Floats
from .power_flow import PowerFlow


class LoadModel:
    """Scales each load by its own uniform draw from 1 ± `variation`.

    The generators of an island all scale with its total load. The reference buses take up the
    rest, which is everything in an island whose total load is not positive.
    """

    def __init__(self, flow: PowerFlow, variation: float) -> None:
        self._flow, self._nominal = flow, flow.angles
        load, island = flow.buses.load, flow.topology.island
        self._loaded = load.nonzero()[0]
        self._swing = variation * load[self._loaded]
        total = np.bincount(island, load)[island]
        self._share = np.divide(
            flow.buses.generation, total, out=np.zeros(len(load)), where=total > 0
        )
        self._island = island
        self._members = sparse.csr_array(
            (np.ones(len(self._loaded)), (island[self._loaded], np.arange(len(self._loaded)))),
            (island.max() + 1, len(self._loaded)),
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Angles in degrees, one row for each operating point."""
        change = (2 * rng.random((count, len(self._loaded))) - 1) * self._swing
        injections = (self._members @ change.T).T[:, self._island] * self._share
        injections[:, self._loaded] -= change
        return self._nominal + self._flow.response(injections)

    def reach(self) -> float:
        """A bound on any |angle| in degrees. It is proven when no reactance is negative."""
        most = (self._members @ np.abs(self._swing))[self._island] * np.abs(self._share)
        most[self._loaded] += np.abs(self._swing)
        return float(np.abs(self._nominal).max() + np.abs(self._flow.response(most)).max())
