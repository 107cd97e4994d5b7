"""Labelled rows of readings: new loads and noise in each, and in some an attack."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, one_of
from ..grid.loads import LoadModel
from ..pickling import Stored
from .columns import as_readings
from .equipment import Equipment
from .estimator import Estimator

ATTACKS = ("scaled", "random", "stealthy")
MAGNITUDE = 0.1  # of the paper's attacks

_BLOCK_ENTRIES = 2**17  # such a block of readings stays in the cache
_DENSE_ENTRIES = 10**5  # up to this size of H, a dense product is the quicker


@dataclass(frozen=True, eq=False, repr=False)
class Samples(Stored):
    """What `ControlRoom.sample` returns: arrays with a row for each sample.

    Attributes:
        readings: what the control room sees, with noise and any attack, in degrees and MW.
        errors: what the attack added to each reading; 0 in an honest row.
        attacked: the label.
        angles: the true angles of the observed buses, in degrees.
    """

    readings: Floats
    errors: Floats
    attacked: Bools
    angles: Floats

    def __repr__(self) -> str:
        rows, columns = self.readings.shape
        return f"<{rows:,} samples of {columns:,} readings, {self.attacked.sum():,} attacked>"


class Sampler:
    def __init__(self, equipment: Equipment, estimator: Estimator, loads: LoadModel) -> None:
        self._equipment, self._estimator, self._loads = equipment, estimator, loads
        self._readings = readings = estimator.readings
        self._names = readings.names(equipment.flow.topology)
        self._limits = equipment.limits_of(estimator)
        self._by_bus = matrix = readings.matrix.T.tocsr()
        self._matrix = matrix.toarray() if np.prod(matrix.shape) <= _DENSE_ENTRIES else matrix
        # The paper scales an angle without what transformers' vector groups add to it.
        self._unscaled = equipment.flow.offsets[readings.near] * readings.is_angle
        own = [readings.of_pmus(pmu) for pmu in equipment.pmus]
        self._first, self._sizes = np.array([(rows[0], len(rows)) for rows in own]).T

    def draw(self, count: int, attacks: Any, share: float, rng: np.random.Generator) -> Samples:
        """Loads, noise and attacks have a stream each, so that attacks change nothing else."""
        readings, observed = self._readings, self._estimator.observed
        attacks, width = self._checked(attacks), len(readings.near)
        for_loads, for_noise, for_attacks = rng.spawn(3)
        attacked = np.zeros(count, bool)
        if attacks is not None:
            attacked[for_attacks.permutation(count)[: round(share * count)]] = True
        values, errors = np.empty((count, width)), np.zeros((count, width))
        samples = Samples(values, errors, attacked, np.empty((count, len(observed))))
        step = max(_BLOCK_ENTRIES // width, 16)
        for block in (slice(first, first + step) for first in range(0, count, step)):
            angles = self._loads.draw(for_loads, len(attacked[block]))
            samples.angles[block] = (
                angles if angles.shape[1] == len(observed) else angles[:, observed]
            )
            true = angles @ self._matrix + readings.constants
            if len(rows := attacked[block].nonzero()[0]):
                self._attack(attacks, true, errors[block], rows, for_attacks)
                true += errors[block]
            noisy = for_noise.standard_normal(out=values[block])
            noisy *= readings.deviations
            noisy += true
        return samples

    def _checked(self, attacks: Any) -> Any:
        if attacks is None or isinstance(attacks, str):
            return one_of("attacks", attacks, (None, *ATTACKS))
        errors = np.atleast_2d(as_readings("attacks", attacks, self._names))
        if not len(errors):
            raise InputError("attacks has no row")
        return errors

    def _attack(
        self, kind: Any, true: Floats, errors: Floats, rows: Ints, rng: np.random.Generator
    ) -> None:
        """Write attacks into these rows of `errors`."""
        if not isinstance(kind, str):
            errors[rows] = kind[rng.integers(len(kind), size=len(rows))]
        elif kind == "stealthy":
            buses = rng.choice(self._estimator.observed, len(rows))
            shifts = self._equipment.limits[0] * rng.uniform(-1, 1, (len(rows), 1))
            moved = self._by_bus[buses].tocoo()
            errors[rows[moved.row], moved.col] = moved.data * shifts[moved.row, 0]
        else:
            pmus = rng.integers(len(self._first), size=len(rows))
            is_own = np.arange(self._sizes.max()) < self._sizes[pmus, None]
            which, place = (_subsets(is_own, rng) if kind == "scaled" else is_own).nonzero()
            row, column = rows[which], self._first[pmus[which]] + place
            if kind == "scaled":
                errors[row, column] = MAGNITUDE * (true[row, column] - self._unscaled[column])
            else:
                errors[row, column] = self._limits[column] * rng.uniform(-1, 1, len(row))


def _subsets(is_own: Bools, rng: np.random.Generator) -> Bools:
    """For each row, one of its non-empty subsets, uniformly."""
    chosen = np.zeros_like(is_own)
    while (empty := ~chosen.any(1)).any():
        chosen[empty] = is_own[empty] & (rng.random(is_own[empty].shape) < 0.5)
    return chosen
