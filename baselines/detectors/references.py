"""What a loss is compared with: two plain detectors, the ceiling and the floor.

The *ceiling* is the loss with no detector. The *floor* holds for any detector, if honest rows are
Gaussian. Whiten them to x, so that attack j shifts them by uⱼ and has the impact Iⱼ. Take any mix w
of attacks, each with both signs. By their likelihood ratios, a detector loses the mean of

    L(x) = Σ wⱼ Iⱼ exp(-|uⱼ|² / 2) cosh(uⱼ·x)

over the honest rows that it passes. With the rate r of false alarms, it therefore loses at least
E min(L, λ) - λr, for any λ ≥ 0. The best λ is L's 1 - r quantile, as in Neyman and Pearson's lemma.
Every mix gives a true bound, and multiplicative weights find a good one.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from pmu_env.arrays import Floats

from .space import AttackSpace, Box, Held

_STARTS, _STEPS = 32, 10  # of each search for local maxima
_DIRECTIONS = 40
# Of u, at 1 % false alarms. Shorter attacks gain little, and longer ones are caught.
_LENGTHS = np.array([2.1, 2.5, 2.9, 3.3])
_UPDATES, _DRAWS, _FRESH_BATCHES = 60, 30_000, 8
_LONGEST = 8  # clipping can make an attack longer than this, and then it never passes


def mahalanobis(space: AttackSpace) -> Callable[[Floats], Floats]:
    """The squared distance from the honest rows' mean, by their covariance."""

    def distance(rows: Floats) -> Floats:
        white = (space.levels(rows) - space.mean) @ space.whitening
        return np.asarray(np.einsum("rk,rk->r", white, white))

    return distance


def estimated_harm(space: AttackSpace) -> Callable[[Floats], Floats]:
    """The largest impact of any one group's errors, as generalised least squares estimates them."""
    boxes = [box for group in range(len(space.groups)) for box in space.boxes((group,))[:1]]
    shifts = [box.basis @ space.whitening[box.columns] for box in boxes]
    estimator = space.whitening @ np.hstack([np.linalg.pinv(shift) for shift in shifts])
    starts = np.cumsum([0, *(len(box.basis) for box in boxes[:-1])])
    bias = np.vstack([box.bias for box in boxes])
    sums, sums_of_sizes = bias.sum(1), np.abs(bias).sum(1)

    def harm(rows: Floats) -> Floats:
        attacks = (space.levels(rows) - space.mean) @ estimator
        # Cheap bounds spare the impacts of the groups that cannot have the largest.
        largest: Floats = np.abs(np.add.reduceat(attacks * sums, starts, 1)).max(1)
        bounds = np.add.reduceat(np.abs(attacks) * sums_of_sizes, starts, 1)
        for box, own, bound in zip(boxes, np.split(attacks, starts[1:], 1), bounds.T, strict=True):
            (some,) = (bound > largest).nonzero()
            largest[some] = np.maximum(largest[some], box.impacts(own[some]))
        return largest

    return harm


def worst_corner(box: Box, rng: np.random.Generator) -> Floats:
    """The impact is convex, so it peaks at a corner. This climbs there from many."""
    corners = rng.choice([-1.0, 1.0], (_STARTS, len(box.bias)))
    for _ in range(_STEPS):
        corners = np.where(np.sign(corners @ box.bias) @ box.bias.T < 0, -1.0, 1.0)
    return np.asarray(corners[box.impacts(corners).argmax()])


def find_ceiling(space: AttackSpace, holds: int, rng: np.random.Generator) -> float:
    def largest(held: Held) -> float:
        return max((float(b.impacts(worst_corner(b, rng))) for b in space.boxes(held)), default=0)

    impacts: dict[Held, float] = {}

    def rate(sets: list[Held]) -> dict[Held, float]:
        impacts.update(found := {held: largest(held) for held in sets})
        return found

    return impacts[space.explore(holds, rate)[0]]


def find_floor(space: AttackSpace, holds: int, rng: np.random.Generator) -> float:
    """The bound on fresh draws, less three standard errors."""
    errors, rate = _quiet_attacks(space, holds, rng), space.threat.false_alarm
    errors = errors[np.linalg.norm(errors @ space.whitening, axis=1) < _LONGEST]
    impacts = np.abs(errors @ space.threat.bias).sum(1)
    if not impacts.any():
        return 0.0
    # Only the few directions that the shifts span need drawing.
    _, spans, axes = np.linalg.svd((errors @ space.whitening).T, full_matrices=False)
    shifts = (spans[:, None] * axes)[spans > 1e-6 * spans[0]]
    factors = impacts * np.exp(-(shifts**2).sum(0) / 2)

    def draw() -> Floats:
        """Each attack's term of L, at some honest rows."""
        terms: Floats = rng.standard_normal((_DRAWS, len(shifts))) @ shifts
        np.cosh(terms, out=terms)
        terms *= factors
        return terms

    terms, weights = draw(), np.full(len(errors), 1 / len(errors))
    for _ in range(_UPDATES):
        mixed = terms @ weights
        gains = (mixed <= np.quantile(mixed, 1 - rate)) @ terms
        weights *= np.exp(2 * np.minimum(gains / max(weights @ gains, 1e-300) - 1, 2))
        weights /= weights.sum()
    level = np.quantile(terms @ weights, 1 - rate)
    capped = np.hstack([np.minimum(draw() @ weights, level) for _ in range(_FRESH_BATCHES)])
    return max(float(capped.mean() - level * rate - 3 * capped.std() / len(capped) ** 0.5), 0)


def _quiet_attacks(space: AttackSpace, holds: int, rng: np.random.Generator) -> Floats:
    """The errors that have the most impact for their whitened length, at several lengths."""
    lengths = _LENGTHS * ndtri(space.threat.false_alarm / 2) / ndtri(0.01 / 2)
    peaks: list[tuple[float, Box, Floats]] = []

    def rate(sets: list[Held]) -> dict[Held, float]:
        peaks[:] = [
            one for held in sets for box in space.boxes(held)[-1:] for one in local_maxima(box)
        ]
        peaks.sort(key=lambda peak: -peak[0])
        return dict.fromkeys(sets, 0.0) | {box.held: impact for impact, box, _ in peaks[::-1]}

    def local_maxima(box: Box) -> list[tuple[float, Box, Floats]]:
        """Of the impact at |u| = 1. For fixed signs of the bias, the best x is linear in them."""
        form = box.restrict(space.precision)
        best_for_signs = np.linalg.solve(form, box.bias).T
        attacks = rng.normal(size=(_STARTS, len(form)))
        for _ in range(_STEPS):
            attacks = np.where(attacks @ box.bias < 0, -1, 1) @ best_for_signs
        attacks /= np.sqrt(np.maximum((attacks @ form * attacks).sum(1, keepdims=True), 1e-300))
        impacts = box.impacts((lengths[0] * attacks).clip(-1, 1))
        _, distinct = np.unique(np.log(impacts + 1e-300).round(2), return_index=True)
        return [(impacts[at], box, attacks[at]) for at in distinct]

    space.explore(holds, rate)
    errors = [np.zeros((1, len(space.mean)))]
    for _, box, attack in peaks[:_DIRECTIONS]:
        errors.append(space.errors_of(box, np.outer(lengths, attack).clip(-1, 1)))
    return np.vstack(errors)
