"""The best attack, proven by branch and bound.

A local search finds a good attack, and the *goal* is its gain plus the tolerance. Each PMU's box of
attacks is then split in halves until `bounds` shows that no part reaches the goal. A part whose
centre comes near the goal starts a new search, which may raise it. The parts with the highest
bounds go first, so that if the work runs out, the gap that is left is small.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .bounds import Bounds, bound_boxes
from .gain import Gain

_log = logging.getLogger(__name__)

# Work counts boxes, each by its cost: the entries of P that one bound runs over, and an overhead.
MAX_WORK = 6e9
_DEFENCE_OVERHEAD, _BOX_OVERHEAD = 150, 300

_STARTS, _CLIMBING_STEPS = 16, 20
_BATCH_ENTRIES = 2**13  # boxes times defences that are bounded at once


class BestAttack(NamedTuple):
    pmu: int  # its place among the gains
    attack: Floats
    gain: float
    upper: float  # no attack gains more


class Boxes(NamedTuple):
    centres: Floats
    halves: Floats
    upper: Floats
    looseness: Floats

    def select(self, rows: object) -> Boxes:
        return Boxes._make(column[rows] for column in self)  # type: ignore[call-overload]


class Proof:
    """One PMU's best attack so far, and the boxes that may hold a better one.

    Attributes:
        attack, best: that attack, and what it gains.
        work: what it has spent.
    """

    def __init__(self, gain: Gain) -> None:
        self.gain, self.work = gain, 0.0
        self.attack, self.best = np.zeros(gain.size), 0.0
        self._discarded = 0.0  # no attack in a part that has been dropped gains more

        # x and -x gain the same, so one entry can be taken as positive.
        centre, half = np.zeros((1, gain.size)), np.ones((1, gain.size))
        side = bound_boxes(gain, centre, half).looseness.argmax()
        centre[0, side] = half[0, side] = 0.5
        bounds = bound_boxes(gain, centre, half)
        self._boxes = Boxes(centre, half, bounds.upper, bounds.looseness)
        self.upper = float(bounds.upper[0])

    def search(self, starts: Floats | None = None, steps: int = _CLIMBING_STEPS) -> None:
        """Climb from these attacks, or from all over the box."""
        starts = self.gain.starts(_STARTS) if starts is None else starts
        attacks, values = self.gain.climb(starts, steps)
        self._offer(attacks[values.argmax()], float(values.max()))

    def polish(self) -> None:
        self.attack, self.best = self.gain.polish(self.attack)

    def refine(self, goal: float) -> None:
        """Split the boxes with the highest bounds, and drop the parts that cannot reach `goal`."""
        boxes = self._without_hopeless(self._boxes, goal)
        batch = max(_BATCH_ENTRIES // len(self.gain.weights) // 2, 64)
        count = max(batch, len(boxes.upper) // 8)
        order = np.argsort(-boxes.upper, kind="stable")
        parts = [boxes.select(order[count:])]
        for first in range(0, min(count, len(order)), batch):
            parts.append(self._halves(boxes.select(order[:count][first : first + batch]), goal))
        self._boxes = Boxes._make(map(np.concatenate, zip(*parts, strict=True)))
        self.upper = float(self._boxes.upper.max(initial=max(self._discarded, self.best)))

    def _halves(self, boxes: Boxes, goal: float) -> Boxes:
        gain, rows, side = self.gain, np.arange(len(boxes.upper)), boxes.looseness.argmax(1)
        shift = np.zeros_like(boxes.halves)
        shift[rows, side] = boxes.halves[rows, side] / 2
        centres = np.vstack([boxes.centres - shift, boxes.centres + shift])
        halves = np.tile(boxes.halves - shift, (2, 1))
        bounds = bound_boxes(gain, centres, halves)
        defences, _, buses = gain.bias.shape
        self.work += len(centres) * (defences * (buses + _DEFENCE_OVERHEAD) + _BOX_OVERHEAD)

        promising = centres[np.argsort(-bounds.level, kind="stable")[:: len(centres) // 16 + 1]]
        values, _ = gain.with_gradient(promising)
        if values.max() > max(self.best, 0.97 * goal):
            self.search(promising[[values.argmax()]])

        upper = np.minimum(bounds.upper, np.tile(boxes.upper, 2))
        centres, cut_halves = _cut(centres, halves, bounds, goal)
        if (cut_halves < halves)[upper > goal].any():
            self._discarded = max(self._discarded, goal)
        looseness = bounds.looseness * cut_halves / np.maximum(halves, 1e-300)
        return self._without_hopeless(Boxes(centres, cut_halves, upper, looseness), goal)

    def _without_hopeless(self, boxes: Boxes, goal: float) -> Boxes:
        is_open = boxes.upper > goal
        self._discarded = float(boxes.upper.max(initial=self._discarded, where=~is_open))
        return boxes.select(is_open)

    def _offer(self, attack: Floats, value: float) -> None:
        if value > self.best:
            self.attack, self.best = attack, value


def _cut(centres: Floats, halves: Floats, bounds: Bounds, goal: float) -> tuple[Floats, Floats]:
    """Each box without the slabs in which its affine bound stays below the goal."""
    steepness = np.abs(bounds.slopes)
    excess = np.maximum(bounds.level + (steepness * halves).sum(1) - goal, 0)
    # From the best corner, the bound falls to the goal after this distance along each axis.
    distance = excess[:, None] / np.maximum(steepness, 1e-150)
    kept = np.where(steepness > 0, np.minimum(distance / 2, halves), halves)
    return centres + np.sign(bounds.slopes) * (halves - kept), kept


def prove(
    proofs: Sequence[Proof], tolerance: float, work: float = MAX_WORK, enough: float = math.inf
) -> BestAttack:
    """The best attack over some PMUs, to a relative gap; with inf, by the search alone.

    It stops early if the work runs out, or if an attack gains more than `enough`.
    """
    leader = max(proofs, key=lambda proof: proof.best)
    leader.polish()
    limit = work + sum(proof.work for proof in proofs)
    goal = 0.0
    while tolerance < math.inf and leader.best <= enough:
        goal = max(goal, leader.best * (1 + tolerance))  # polishing can round the best down
        loosest = max(proofs, key=lambda proof: proof.upper)
        if loosest.upper <= goal or sum(proof.work for proof in proofs) >= limit:
            break
        _log.debug("the best attack gains from %.4f to %.4f", leader.best, loosest.upper)
        to_beat = leader.best
        loosest.refine(goal)
        if loosest.best > to_beat:
            loosest.polish()
            leader = max(proofs, key=lambda proof: proof.best)
    upper = max(leader.best, *(proof.upper for proof in proofs))
    return BestAttack(proofs.index(leader), leader.attack, leader.best, upper)


def searched(gains: Sequence[Gain]) -> list[Proof]:
    """A proof for each PMU, after a search of those that could hold the best attack."""
    proofs, best = [Proof(gain) for gain in gains], 0.0
    for proof in sorted(proofs, key=lambda proof: -proof.upper):
        if proof.upper > best:
            proof.search()
            best = max(best, proof.best)
    return proofs
