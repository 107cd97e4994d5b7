"""A bound on the gain over the whole box, for one defence. It is often tight at once.

With many meters every error leaves a residual, so the best attack lies inside the box, where branch
and bound is slow. This bound replaces the impact by a quadratic form. For any weights w > 0, the
inequality of Cauchy and Schwarz gives

    ‖xP‖₁² ≤ (Σw) · xMxᵀ,    with M = P diag(1/w) Pᵀ.

For any multipliers μ > 0, let G = LLᵀ + diag(μ), and let λ be the largest eigenvalue of M against
G. An attack in the box whose residual has the length r has xGxᵀ ≤ r² + Σμ. So

    f(x) ≤ the maximum over r of  q(r) · √(Σw · λ · (r² + Σμ)).

That holds whatever w and μ are. Good ones come from a power iteration on a matrix V of attacks: w
is the size of each bus's bias under V, and μ grows for the readings at which V leaves the box. This
is the dual of a semidefinite relaxation, as Goemans and Williamson used one for the maximum cut.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh

from ..arrays import Floats
from .gain import Gain

_ITERATIONS = 40
_LENGTHS = np.append(0, np.geomspace(1e-3, 1, 6000))  # as shares of the longest residual
_ROUNDING = 1 + 1e-6


def relax(gain: Gain, enough: float) -> tuple[float, Floats]:
    """A bound, and an attack that may come near it. It stops early at a bound below `enough`."""
    (bias,), (residual,) = gain.bias, gain.residual
    quadratic = residual @ residual.T
    least = 1e-6 + 1e-9 * np.trace(quadratic)  # of μ, so that rounding cannot make G singular

    # q falls, so between two of these lengths it is at most its value at the first.
    lengths = _LENGTHS * np.linalg.norm(residual, axis=1).sum()
    passes, squares = gain.curves(lengths[None, :-1])[0] + gain.curves.ERROR, lengths[1:] ** 2

    multipliers, attacks = np.full(gain.size, 3 + least), np.eye(gain.size)
    bound, attack = np.inf, attacks[0]
    for _ in range(_ITERATIONS):
        weights = np.linalg.norm(attacks.T @ bias, axis=0)
        weights += 1e-9 * weights.mean() + 1e-150
        impact, metric = (bias / weights) @ bias.T, quadratic + np.diag(multipliers)
        values, vectors = eigh(impact, metric, check_finite=False)
        by_length = passes * np.sqrt(squares + multipliers.sum())
        size = np.sqrt(squares[by_length.argmax()] + multipliers.sum())
        found = float(np.sqrt(weights.sum() * max(values[-1], 0)) * by_length.max()) * _ROUNDING
        has_settled = abs(found - bound) < 1e-4 * found
        if found < bound:
            bound, attack = found, (size * vectors[:, -1]).clip(-1, 1)
        if bound <= enough or has_settled:
            break
        attacks = np.linalg.solve(metric, impact @ attacks)
        attacks *= size / np.sqrt(np.vdot(attacks, metric @ attacks))
        multipliers = np.maximum(multipliers * np.square(attacks).sum(1).clip(0.25, 4), least)
    return bound, attack
