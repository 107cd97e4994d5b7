"""An upper bound on the gain f over a box, whose error shrinks with the square of the box's size.

Write a point of the box as its centre plus δ. For each defence:

1. *The impact.* A bus's |bias| is convex, so it lies below its chord. The sum of the chords is an
   affine function I₀ + a·δ above the impact.
2. *The chance to pass.* The residual's length is convex, so it lies above its tangent at the
   centre, and q falls. So q of the tangent is above the chance. Take q's chord over the tangent's
   range, and lift it until it lies above q: an affine function Q₀ + b·δ.
3. *Their product* is I₀Q₀ + (Q₀a + I₀b)·δ + (a·δ)(b·δ). With A and B the largest values of a·δ and
   b·δ, the last term is at most AB/4 times the square of (a/A + b/B)·δ, since uv ≤ (u + v)²/4. It
   is small where the impact rises as the chance falls.

The sum over the defences is affine, and is largest at a corner. On a large box the plain bound, the
largest impact times the largest chance, can be better.

With one reading, a bias of 2x and the box from -1 to 3, the chord runs from 2 to 6: I₀ = 4, a = 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .gain import Gain

_SAMPLES = np.linspace(-1, 1, 7)  # where along its range q is compared with its chord
_ROUNDING = 1 + 1e-9


class Bounds(NamedTuple):
    """A row for each box. Inside it, f is at most `upper`, and at most `level + slopes·δ`."""

    upper: Floats
    level: Floats
    slopes: Floats
    looseness: Floats  # how much each side adds to the bound's error, roughly


def bound_boxes(gain: Gain, centres: Floats, halves: Floats) -> Bounds:
    """The boxes reach `halves` from their centres along each axis."""
    impact, impact_slopes, impact_kinks = _impact_above(gain, centres, halves)
    chance, chance_slopes, most_chance, chance_bends = _chance_above(gain, centres, halves)

    def reach(slopes: Floats) -> Floats:
        return np.asarray(np.einsum("dbk,bk->db", np.abs(slopes), halves))

    impact_reach, chance_reach = reach(impact_slopes), reach(chance_slopes)
    unit_impact = impact_slopes / np.maximum(impact_reach, 1e-150)[..., None]
    unit_chance = chance_slopes / np.maximum(chance_reach, 1e-150)[..., None]
    cross_term = impact_reach * chance_reach * reach(unit_impact + unit_chance) ** 2 / 4

    level = gain.weights @ (impact * chance + cross_term) * _ROUNDING
    by_defence = chance[..., None] * impact_slopes + impact[..., None] * chance_slopes
    slopes = np.einsum("d,dbk->bk", gain.weights, by_defence)
    affine = level + (np.abs(slopes) * halves).sum(1)
    plain = gain.weights @ ((impact + impact_reach) * most_chance) * _ROUNDING

    errors = most_chance[..., None] * impact_kinks + impact[..., None] * chance_bends
    looseness = np.einsum("d,dbk->bk", gain.weights, errors) * halves
    return Bounds(np.minimum(affine, plain), level, slopes, looseness)


def _impact_above(gain: Gain, centres: Floats, halves: Floats) -> tuple[Floats, Floats, Floats]:
    """I₀ and a, and how much each reading moves the impact at all."""
    sizes, ones = np.abs(gain.bias), np.ones(gain.bias.shape[2])
    level = np.empty((len(sizes), len(centres)))
    slopes = np.empty((*level.shape, gain.size))
    for block in gain.blocks(len(centres)):
        middle, reach = centres[block] @ gain.bias, halves[block] @ sizes
        # The chord of |t| from middle - reach to middle + reach: its height there, and its slope.
        height = np.maximum(np.abs(middle), reach, out=reach)
        level[:, block] = height @ ones
        height += 1e-300
        middle /= height
        slopes[:, block] = middle @ gain.bias.mT
    return level, slopes, (sizes @ ones)[:, None]


def _chance_above(
    gain: Gain, centres: Floats, halves: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Q₀ and b, the largest chance, and how much each reading moves the chance at all."""
    curves, residual = gain.curves, centres @ gain.residual
    length = np.sqrt(np.einsum("dbk,dbk->db", residual, residual))
    tangent = residual @ gain.residual.mT / np.maximum(length, 1e-150)[..., None]
    reach = np.einsum("dbk,bk->db", np.abs(tangent), halves)

    # A negative tangent counts as 0, where q is level, so |q''| keeps its bound.
    sampled = curves(length[..., None] + reach[..., None] * _SAMPLES) + curves.ERROR
    most, least = sampled[..., 0], sampled[..., -1]
    middle, half_fall = (most + least) / 2, (most - least) / 2
    chord = middle[..., None] - half_fall[..., None] * _SAMPLES
    # Between two samples, q is bounded by its curvature, and also by the sample before.
    spacing = reach * (_SAMPLES[1] - _SAMPLES[0])
    by_curvature = (sampled - chord).max(-1) + curves.CURVATURE * spacing**2 / 8
    by_falling = (sampled[..., :-1] - chord[..., 1:]).max(-1)
    lift = np.minimum(by_curvature, by_falling)

    width = np.maximum(reach, 1e-150)
    steepness, bend = half_fall / width, lift / width
    residual_per_reading = np.linalg.norm(gain.residual, axis=2)[:, None]
    moves = (steepness + bend)[..., None] * residual_per_reading
    return middle + lift, -steepness[..., None] * tangent, most, moves
