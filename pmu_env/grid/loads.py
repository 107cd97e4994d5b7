"""Operating points under changing loads."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Floats
from .power_flow import PowerFlow

_MAX_DENSE_ENTRIES = 250_000  # loads times buses; past this the sparse solve is quicker
_BLOCK_ENTRIES = 2**15


class LoadModel:
    """Scales each load by its own uniform draw from 1 ± `variation`.

    The generators of an island all scale with its total load. The reference buses take up the
    rest, which is everything in an island whose total load is not positive. So the angles are
    linear in the draws, and on a small grid one dense product gives them.

    Args:
        hours: loads to vary in place of the case's, of which each draw picks one: factors on the
            case's, or rows of MW at all buses.
        dispatch: each bus's generation is then scaled by its own uniform draw from 1 ± this.
    """

    def __init__(
        self, flow: PowerFlow, variation: float, hours: Floats | None = None, dispatch: float = 0
    ) -> None:
        self._flow, self._island = flow, flow.topology.island
        load, island = flow.buses.load, self._island
        self._variation, self._hours, self._dispatch = variation, hours, dispatch
        is_table = hours is not None and hours.ndim == 2
        self._loaded = ((load != 0) | (is_table and np.any(hours, 0))).nonzero()[0]
        count = len(self._loaded)
        self._swing = variation * load[self._loaded]
        total = np.bincount(island, load)[island]
        self._share = np.divide(flow.buses.generation, total, np.zeros(len(load)), where=total > 0)
        members = np.ones(count), (island[self._loaded], np.arange(count))
        self._loads_of_island = sparse.csr_array(members, (island.max() + 1, count))

        self._lowest = flow.angles + self._change_of_angles(-self._swing[None])[0]  # all draws 0
        self._lowest_block = np.tile(self._lowest, (max(_BLOCK_ENTRIES // len(load), 1), 1))
        self._sensitivity: Floats | None = None  # to each draw
        if count * len(load) <= _MAX_DENSE_ENTRIES:
            self._sensitivity = self._change_of_angles(np.diag(2 * self._swing))

    def draw(self, rng: np.random.Generator, count: int | None = None) -> Floats:
        """Angles in degrees: one operating point, or `count` with a row each."""
        loads = len(self._loaded)
        if self._hours is not None or self._dispatch:
            return self._draw_rows(rng, count or 1)
        if self._sensitivity is None:
            change = rng.random((count or 1, loads)) * 2 * self._swing
            angles: Floats = self._lowest + self._change_of_angles(change)
            return angles.ravel() if count is None else angles
        if count is None:
            point: Floats = rng.random(loads).dot(self._sensitivity)
            point += self._lowest
            return point
        # Blocks stay in the cache, and adding a whole block is quicker than adding row by row.
        angles = np.empty((count, len(self._lowest)))
        for first in range(0, count, len(self._lowest_block)):
            block = angles[first : first + len(self._lowest_block)]
            np.matmul(rng.random((len(block), loads)), self._sensitivity, out=block)
            block += self._lowest_block[: len(block)]
        return angles

    def _draw_rows(self, rng: np.random.Generator, count: int) -> Floats:
        own, hours = self._flow.buses.load[self._loaded], self._hours
        drawn = np.ones(count) if hours is None else hours[rng.integers(len(hours), size=count)]
        loads = drawn[:, self._loaded] if drawn.ndim == 2 else np.outer(drawn, own)
        loads *= rng.uniform(1 - self._variation, 1 + self._variation, loads.shape)
        injections = self._injections(loads - own)
        if self._dispatch:
            generation = self._flow.buses.generation + injections
            generation[:, self._loaded] += loads - own
            (stream,) = rng.spawn(1)  # so that the loads are those without it
            injections += generation * stream.uniform(-1, 1, generation.shape) * self._dispatch
        return np.asarray(self._flow.angles + self._flow.response(injections))

    def reach(self) -> float:
        """A bound on any |angle| in degrees. It is proven when no reactance is negative."""
        most = (self._loads_of_island @ np.abs(self._swing))[self._island] * np.abs(self._share)
        most[self._loaded] += np.abs(self._swing)
        return float(np.abs(self._flow.angles).max() + np.abs(self._flow.response(most)).max())

    def _change_of_angles(self, change_of_loads: Floats) -> Floats:
        """For each row of changes in MW, one for each loaded bus, the change at every bus."""
        return self._flow.response(self._injections(change_of_loads))

    def _injections(self, change_of_loads: Floats) -> Floats:
        change_of_islands = (self._loads_of_island @ change_of_loads.T).T
        injections = np.ascontiguousarray(change_of_islands[:, self._island] * self._share)
        injections[:, self._loaded] -= change_of_loads
        return injections
