"""The χ² test of the estimator's squared residual.

Under attack that statistic is noncentral χ². Its *noncentrality* is the squared residual that the
attack would leave with no noise.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Floats

_CERTAIN = 15  # standard deviations past the threshold; a miss is then rarer than 1e-50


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
