"""The payoff, written once: an attack's impact, and the candidates that would catch it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, Sparse, expand, incidence
from .attacks import Numbering
from .measurements import Measurements

LISTED_WIDTH = 8  # stealthy attacks are listed for PMUs with at most this many exposed measurements
_CHUNK = 2**15


def payoff_table(impacts: Floats, catchers: Sparse, defences: Sequence[Collection[int]]) -> Floats:
    """The rewards of stealthy attacks (rows) against sets of candidates (columns)."""
    caught = catchers @ incidence(defences, catchers.shape[1]).T
    return np.asarray(impacts[:, None] * ~caught.toarray())


class Payoff:
    """The attacker gets an attack's impact if it is stealthy and no extra PMU catches it, else 0.

    Every method takes an array of attack numbers, and costs time in proportion to its length.
    """

    def __init__(
        self,
        measurements: Measurements,
        numbering: Numbering,
        candidates: Ints,
        magnitude: float,
        norm: float,
    ) -> None:
        self.measurements, self.numbering = measurements, numbering
        self.magnitude, self.norm = magnitude, norm
        self.watch: Sparse = measurements.watch[:, candidates]  # measurements by candidates
        first = measurements.starts[:-1]
        self._guarded = np.add.reduceat(numbering.bits * ~measurements.exposed, first)
        self._exposed_count = np.add.reduceat(measurements.exposed.astype(np.int64), first)

        # Each PMU's errors live in a short vector of its own: a slot for each bus it can affect.
        spread = measurements.spread
        self._terms = spread.indptr.astype(np.int64)
        owner = measurements.owner.repeat(np.diff(self._terms))
        pairs, slot = np.unique(owner * spread.shape[1] + spread.indices, return_inverse=True)
        self._width = np.bincount(pairs // spread.shape[1])
        self._slot = slot - (self._width.cumsum() - self._width)[owner]

    def errors(self, attacks: Ints, angles: Floats) -> tuple[Floats, Ints]:
        """The attacks' error vectors end to end, and where each one starts.

        `angles` is one operating point, or a row for each attack.
        """
        row, measurement = self.numbering.decode(attacks)
        amount = self.magnitude * self.measurements.readings(measurement, angles, row)
        source, term = expand(self._terms, measurement)
        width = self._width[self.numbering.split(attacks)[0]]
        starts = width.cumsum() - width
        values = amount[source] * self.measurements.spread.data[term]
        errors = np.bincount(starts[row[source]] + self._slot[term], values, width.sum())
        return errors.astype(float, copy=False), starts

    def impacts(self, attacks: Ints, angles: Floats) -> Floats:
        """The norm of each attack's error, in degrees, whether or not it is detected."""
        impacts = np.empty(len(attacks))
        for first in range(0, len(attacks), _CHUNK):
            part = slice(first, first + _CHUNK)
            errors, starts = self.errors(
                attacks[part], angles if angles.ndim == 1 else angles[part]
            )
            if self.norm == np.inf:
                impacts[part] = np.maximum.reduceat(np.abs(errors), starts)
            else:
                powers = np.add.reduceat(np.abs(errors) ** self.norm, starts)
                impacts[part] = powers ** (1 / self.norm)
        return impacts

    def stealthy(self, attacks: Ints) -> Bools:
        """Whether the base PMUs miss each attack."""
        pmu, mask = self.numbering.split(attacks)
        return np.asarray(mask & self._guarded[pmu] == 0)

    def catchers(self, attacks: Ints) -> Sparse:
        """Attacks by candidates: whether an extra PMU there sees a bus that the attack affects."""
        row, measurement = self.numbering.decode(attacks)
        starts = row.searchsorted(np.arange(len(attacks) + 1))
        shape = len(attacks), self.watch.shape[0]
        return sparse.csr_array((np.ones(len(row), bool), measurement, starts), shape) @ self.watch

    def stealthy_attacks(self, narrow_only: bool = False) -> Ints:
        """The stealthy attacks, ascending: all of them, or those on PMUs that are not wide."""
        included = self.measurements.exposed
        if narrow_only:
            included = included & (self._exposed_count <= LISTED_WIDTH)[self.measurements.owner]
        subsets = Numbering(self.measurements, included)
        return self.numbering.encode(*subsets.decode(np.arange(subsets.size)))

    def count_stealthy(self) -> int:
        return int((2**self._exposed_count - 1).sum())

    def single_attacks(self, measurement: Ints) -> Ints:
        """The attacks that falsify just one of these measurements."""
        return self.numbering.encode(np.arange(len(measurement)), measurement)

    @cached_property
    def listed(self) -> tuple[Ints, Sparse]:
        """The stealthy attacks on PMUs that are not wide, and their catchers."""
        attacks = self.stealthy_attacks(narrow_only=True)
        return attacks, self.catchers(attacks)

    @cached_property
    def wide(self) -> list[Ints]:
        """The exposed measurements of each PMU that has too many to list their subsets."""
        starts, exposed = self.measurements.starts, self.measurements.exposed
        return [
            starts[pmu] + exposed[starts[pmu] : starts[pmu + 1]].nonzero()[0]
            for pmu in (self._exposed_count > LISTED_WIDTH).nonzero()[0]
        ]
