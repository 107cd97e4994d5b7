"""The χ² test of the estimator's squared residual.

Under attack that statistic is noncentral χ². Its *noncentrality* is the squared residual that the
attack would leave with no noise.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import special

from ..arrays import Floats, Ints

_CERTAIN = 15  # standard deviations past the threshold; a miss is then rarer than 1e-50
_STEP = 0.002  # of `PassCurves`' tables
_TAIL = 7  # standard deviations past the threshold, where those tables end


def chance_to_pass(noncentrality: Floats, freedom: int, false_alarm: float) -> Floats:
    """The probability that the squared residual stays below the test's threshold."""
    from scipy.stats import ncx2

    if not freedom:  # without a spare reading there is no test
        return np.ones(noncentrality.shape)
    threshold = special.chdtri(freedom, false_alarm)
    chance = np.full(noncentrality.shape, 1 - false_alarm)
    certain = np.sqrt(noncentrality) > np.sqrt(threshold) + _CERTAIN
    chance[certain] = 0
    doubtful = ~certain & (noncentrality > 1e-14)
    chance[doubtful] = ncx2.cdf(threshold, freedom, noncentrality[doubtful])
    return chance


class PassCurves:
    """The same probability q(r) of the residual's length r, for several tests, from tables.

    q falls, and as it is a function from 0 to 1 that a unit Gaussian has smoothed, |q''| ≤ 0.5.
    Arrays of lengths have the tests on their first axis.
    """

    CURVATURE = 0.5
    ERROR = CURVATURE * _STEP**2 / 8 + 1e-11  # of interpolation, and of the tail

    def __init__(self, freedom: Ints, false_alarm: float) -> None:
        self._freedom, self._false_alarm = freedom, false_alarm
        distinct, row = np.unique(freedom, return_inverse=True)
        tables = [_table(int(one), false_alarm) for one in distinct]
        self._values = np.concatenate(tables)
        self._rises = np.concatenate([np.diff(table, append=table[-1]) for table in tables])
        sizes = np.array([len(table) for table in tables])
        self._first, self._last = (sizes.cumsum() - sizes)[row], sizes[row] - 1

    def __call__(self, lengths: Floats) -> Floats:
        cell, share = self._locate(lengths)
        return np.asarray(self._values.take(cell) + share * self._rises.take(cell))

    def slopes(self, lengths: Floats) -> Floats:
        return self._rises.take(self._locate(lengths)[0]) / _STEP

    def exactly(self, lengths: Floats) -> Floats:
        rows = zip(lengths, self._freedom.tolist(), strict=True)
        return np.array([chance_to_pass(r**2, freedom, self._false_alarm) for r, freedom in rows])

    def _locate(self, lengths: Floats) -> tuple[Ints, Floats]:
        by_test = (-1,) + (1,) * (lengths.ndim - 1)
        place = np.minimum(np.maximum(lengths / _STEP, 0), self._last.reshape(by_test))
        whole = place.astype(np.int64)
        return whole + self._first.reshape(by_test), place - whole


@lru_cache(maxsize=64)
def _table(freedom: int, false_alarm: float) -> Floats:
    end = np.sqrt(special.chdtri(max(freedom, 1), false_alarm)) + _TAIL
    return chance_to_pass(np.arange(0, end, _STEP) ** 2, freedom, false_alarm)
