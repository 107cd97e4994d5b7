"""What an attack on one PMU is expected to gain against a mix of defences.

An attack is a vector x in [-1, 1], with an entry for each of the PMU's k readings. Under defence d
it biases the estimate by x·P_d, and leaves a residual of length ‖x·L_d‖, which passes the test with
the probability q_d of that length. So against the mix y it gains

    f(x) = Σ_d y_d ‖x·P_d‖₁ q_d(‖x·L_d‖).

The first factor grows with x and the second falls, so f has many peaks. x and -x gain the same.
"""

from __future__ import annotations

import copy

import numpy as np

from ..arrays import Floats, Ints
from ..estimation.residual_test import PassCurves

_BLOCK_ENTRIES = 2**16  # defences times attacks times buses; such a block stays in the cache
_CORNERS = 12
_SEED = 0  # of the starts of a search; it is fixed, so that a score repeats


class Gain:
    """f for one PMU. Attacks are the rows of an array, and results have the defences first.

    Attributes:
        bias: P, defences by readings by buses.
        residual: L, defences by readings by readings.
        weights: y.
    """

    def __init__(
        self, bias: Floats, residual: Floats, weights: Floats, freedom: Ints, false_alarm: float
    ) -> None:
        self.bias, self.residual, self.weights = bias, residual, weights
        self.curves = PassCurves(freedom, false_alarm)
        self.size = bias.shape[1]

    def without_small_buses(self, share: float) -> tuple[Gain, float]:
        """f without the buses that together add less than this share of its maximum.

        Also gives the most that they can add to any attack.
        """
        attacks = self.starts(8)
        reached = (
            self.weights @ (self.impacts(attacks) * self.curves(self.lengths(attacks)))
        ).max()
        sizes = self.weights @ np.abs(self.bias).sum(1)
        order = np.argsort(sizes)
        small = int(sizes[order].cumsum()[:-1].searchsorted(share * reached))
        smaller = copy.copy(self)
        smaller.bias = self.bias.take(order[small:], 2)
        return smaller, float(sizes[order[:small]].sum())

    def blocks(self, count: int) -> list[slice]:
        step = max(_BLOCK_ENTRIES // (len(self.bias) * self.bias.shape[2]), 16)
        return [slice(first, first + step) for first in range(0, count, step)]

    def impacts(self, attacks: Floats) -> Floats:
        impacts, ones = np.empty((len(self.bias), len(attacks))), np.ones(self.bias.shape[2])
        for block in self.blocks(len(attacks)):
            bias = attacks[block] @ self.bias
            impacts[:, block] = np.abs(bias, bias) @ ones
        return impacts

    def lengths(self, attacks: Floats) -> Floats:
        residual = attacks @ self.residual
        return np.asarray(np.sqrt(np.einsum("dak,dak->da", residual, residual)))

    def __call__(self, attacks: Floats) -> Floats:
        passes = self.curves.exactly(self.lengths(attacks))
        return np.asarray(self.weights @ (self.impacts(attacks) * passes))

    def with_gradient(self, attacks: Floats) -> tuple[Floats, Floats]:
        """f by the tables of q, and its gradient."""
        bias, residual = attacks @ self.bias, attacks @ self.residual
        impact_slopes = np.sign(bias) @ self.bias.mT
        impacts = np.einsum("dak,ak->da", impact_slopes, attacks)
        lengths = np.sqrt(np.einsum("dak,dak->da", residual, residual))
        length_slopes = residual @ self.residual.mT / np.maximum(lengths, 1e-12)[..., None]
        passes, falls = self.curves(lengths), self.curves.slopes(lengths)
        gradients = passes[..., None] * impact_slopes + (impacts * falls)[..., None] * length_slopes
        return self.weights @ (impacts * passes), np.einsum("d,dak->ak", self.weights, gradients)

    def starts(self, count: int) -> Floats:
        """Points all over the box, and of all sizes, since large attacks may never pass."""
        rng = np.random.default_rng(_SEED)
        points = rng.uniform(-1.5, 1.5, (count, self.size)).clip(-1, 1)
        typical_length = np.maximum(self.lengths(points).min(0), 1e-12)
        passing_length = rng.uniform(1, 6, count)
        return np.asarray(points * np.minimum(passing_length / typical_length, 1)[:, None])

    def quiet_starts(self) -> Floats:
        """Large attacks that leave little residual, for a box that random points would miss.

        They are the eigenvectors of the first defence's residual, and corners of the box from which
        the loud eigenvectors are taken out. Each is scaled to the box, or until it passes.
        """
        loudness, directions = np.linalg.eigh(self.residual[0] @ self.residual[0].T)
        corners = np.random.default_rng(_SEED).choice([-1.0, 1.0], (_CORNERS, self.size))
        damping = 1 / (1 + loudness / np.geomspace(1, 30, _CORNERS)[:, None])
        points = np.vstack(
            [directions.T[:_CORNERS], (corners @ directions * damping) @ directions.T]
        )
        points /= np.abs(points).max(1, keepdims=True)
        return np.asarray(points / np.maximum(self.lengths(points)[0] / 3, 1)[:, None])

    def climb(self, attacks: Floats, steps: int) -> tuple[Floats, Floats]:
        """Projected gradient ascent from each row, with a step size of its own."""
        values, gradients = self.with_gradient(attacks)
        reach = 0.3 * np.abs(attacks).max(1, keepdims=True)
        for _ in range(steps):
            is_blocked = (np.abs(attacks) == 1) & (attacks * gradients > 0)
            direction = np.where(is_blocked, 0, gradients)
            direction /= np.maximum(np.abs(direction).max(1, keepdims=True), 1e-300)
            tried = (attacks + reach * direction).clip(-1, 1)
            tried_values, tried_gradients = self.with_gradient(tried)
            is_better = (tried_values > values)[:, None]
            attacks = np.where(is_better, tried, attacks)
            gradients = np.where(is_better, tried_gradients, gradients)
            values = np.maximum(tried_values, values)
            reach *= np.where(is_better, 1.4, 0.4)
        return attacks, values

    def polish(self, attack: Floats) -> tuple[Floats, float]:
        """The top of this attack's peak, and exactly what it gains."""
        from scipy.optimize import minimize

        scale = float(self(attack[None])[0]) or 1.0

        def downhill(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.with_gradient(point[None])
            return -value[0] / scale, -gradient[0] / scale

        box, effort = [(-1, 1)] * self.size, {"maxfun": 60}
        top = minimize(downhill, attack, jac=True, method="L-BFGS-B", bounds=box, options=effort).x
        # In float32, it is an action of the environments.
        both = np.array([attack, top], np.float32).astype(float)
        values = self(both)
        return both[values.argmax()], float(values.max())
