"""The search for the attack that gains most against a detector, from its answers alone.

An attack is a vector x in a `Box` of the groups that are held. It gains its impact times the share
of honest rows on which it passes. The impact is known exactly, and the share is sampled. Attacks
that are compared share their rows, so that luck cancels.

1. *Start.* In each box, try many directions at several sizes: those that leave little residual,
   those in which honest rows vary most, and corners. The user's own attacks join them.
2. *Climb* from each box's best starts, by the cross-entropy method with a full covariance.
3. *Climb on* from the best few of all, with more rows for each attack.

The rows are divided among these steps in fixed shares, so more groups each get less.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pmu_env.arrays import Bools, Floats, Ints
from pmu_env.proofs.gain import Gain

from .references import worst_corner
from .space import AttackSpace, Box, Held

_STARTING, _CLIMBING, _CLIMBING_ON = 0.2, 0.46, 0.26  # shares of the rows; the rest picks the best
_START_ROWS, _CLIMB_ROWS = 24, 64  # for each attack
_POPULATION, _ELITE = 48, 12
_STEPS, _FURTHER_STEPS = 10, 20
_FINALISTS = 4
_MOST_CLIMBERS = 6  # of one box
_CORNERS = 8
_BATCH_ENTRIES = 2**19  # numbers in one call of the detector


@dataclass
class Climber:
    """A Gaussian over one box's attacks. Its draws are clipped to the box."""

    box: Box
    mean: Floats
    covariance: Floats
    gain: float

    @property
    def attack(self) -> Floats:
        return self.mean.clip(-1, 1)


class Search:
    """One search.

    Args:
        honest: the rows that attacks are added to.
        passes: the detector's decision for each row of a batch.
        rows: how many it may ask about.

    Attributes:
        started, climbed: the sets of groups that got starts, and those that got more.
    """

    def __init__(
        self,
        space: AttackSpace,
        honest: Floats,
        passes: Callable[[Floats], Bools],
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        self._space, self._honest, self._passes = space, honest, passes
        self._rows, self._rng, self._spent = rows, rng, 0
        self.started: list[Held] = []
        self.climbed: set[Held] = set()

    def run(self, holds: int, given: list[tuple[Box, Floats]]) -> list[Climber]:
        """The attacks that were climbed to, or given. The best comes first."""
        starts: list[list[Climber]] = []  # by box

        def rate(sets: list[Held]) -> dict[Held, float]:
            starts.clear()
            for held in sets:
                if starts and self._spent > _STARTING * self._rows * (len(held) / holds) ** 2:
                    break
                starts.extend(map(self._starts, self._space.boxes(held)))
            bests = _best_first([climbers[0] for climbers in starts])
            return {climber.box.held: climber.gain for climber in reversed(bests)}

        self.started = self._space.explore(holds, rate)
        own = self._best_of(given, 0.02)
        affordable = max(int(_CLIMBING * self._rows) // (_STEPS * _POPULATION * _CLIMB_ROWS), 1)
        each = min(max(affordable // len(starts), 2), _MOST_CLIMBERS)
        climbers = [*map(replace, own), *(one for climbers in starts for one in climbers[:each])]
        climbers = _best_first(climbers)[:affordable]
        self.climbed = {climber.box.held for climber in climbers}
        for climber in climbers:
            self._climb(climber, _STEPS, _CLIMB_ROWS)
        return self._climb_on(self._compare(climbers + own, 0.02), _CLIMBING_ON, 0.03)

    def polish(self, attacks: list[tuple[Box, Floats]]) -> list[Climber]:
        """Step 3 alone, from attacks that were found in another way."""
        return self._climb_on(self._best_of(attacks, 0.25), 0.6, 0.1)

    def _best_of(self, attacks: list[tuple[Box, Floats]], share: float) -> list[Climber]:
        """A narrow Gaussian around each of the best few. Their rows can be too few for all."""
        attacks = attacks[:: math.ceil(8 * len(attacks) / (share * self._rows)) or 1]
        climbers = [Climber(box, attack, np.zeros((0, 0)), 0) for box, attack in attacks]
        best = self._compare(climbers, share)[:_FINALISTS] if climbers else []
        for climber in best:
            residual = climber.box.restrict(self._space.residual)
            climber.covariance = 0.05**2 * _spread(residual, np.abs(climber.mean).max())
        return best

    def _climb_on(self, climbers: list[Climber], share: float, comparing: float) -> list[Climber]:
        count = int(share * self._rows) // (_FINALISTS * _FURTHER_STEPS * _POPULATION)
        finalists = []
        for climber in climbers[:_FINALISTS]:
            finalists.append(replace(climber))  # in case that it climbs down
            self._climb(climber, _FURTHER_STEPS, max(count, 1))
            finalists.append(climber)
        return [*self._compare(finalists, comparing), *climbers[_FINALISTS:]]

    def _starts(self, box: Box) -> list[Climber]:
        """The best few directions, each at its best size."""
        residual, precision = map(box.restrict, (self._space.residual, self._space.precision))
        loudness, quiet = np.linalg.eigh(residual)
        _, usual = np.linalg.eigh(precision)
        corners = self._rng.choice([-1.0, 1.0], (_CORNERS, len(box.basis)))
        root = quiet * np.sqrt(loudness.clip(0))
        freedom, rate = np.array([self._space.freedom]), self._space.threat.false_alarm
        against_chi_square = Gain(box.bias[None], root[None], np.ones(1), freedom, rate)
        quiet_attacks, values = against_chi_square.climb(against_chi_square.quiet_starts(), 8)
        strongest = quiet_attacks[np.argsort(-values)[:2]]
        both_ways = np.vstack([quiet.T[:6], usual.T[:3], worst_corner(box, self._rng), strongest])
        directions = np.vstack([both_ways, -both_ways, corners])
        directions /= np.maximum(np.abs(directions).max(1, keepdims=True), 1e-12)

        # The smallest size is about one standard deviation long, which anything misses.
        lengths = np.sqrt((directions @ precision * directions).sum(1).clip(100))
        count = np.clip(round(2 * math.log10(lengths.max())), 4, 12)
        sizes = np.geomspace(1, 1 / lengths, count, axis=1)
        attacks = directions[:, None] * sizes[:, :, None]
        gains = self._gains(box, attacks.reshape(-1, len(box.basis)), self._some_rows(_START_ROWS))
        gains = gains.reshape(sizes.shape)
        best_sizes = gains.argmax(1)
        climbers = []
        for row in np.argsort(-gains.max(1), kind="stable")[:_MOST_CLIMBERS]:
            at = row, best_sizes[row]
            covariance = 0.35**2 * _spread(residual, sizes[at])
            climbers.append(Climber(box, attacks[at].copy(), covariance, gains[at]))
        return climbers

    def _climb(self, climber: Climber, steps: int, count: int) -> None:
        weights = np.log(_ELITE + 0.5) - np.log(np.arange(1, _ELITE + 1))
        weights /= weights.sum()
        for _ in range(steps):
            variances, axes = np.linalg.eigh(climber.covariance)
            moves = (
                self._rng.normal(size=(_POPULATION, len(axes))) * variances.clip(0) ** 0.5 @ axes.T
            )
            moves[0] = 0
            attacks = (climber.mean + moves).clip(-1, 1)
            gains = self._gains(climber.box, attacks, self._some_rows(count))
            if not gains.any():
                continue
            elite = moves[np.argsort(-gains, kind="stable")[:_ELITE]]
            # The spread is taken around the old mean, so that it grows along a steady slope. The
            # mean may lie a little outside the box, so that its draws sit on the limit.
            climber.covariance = 0.6 * climber.covariance + 0.4 * (weights * elite.T) @ elite
            climber.mean = (climber.mean + weights @ elite).clip(-1.3, 1.3)

    def _compare(self, climbers: list[Climber], share: float) -> list[Climber]:
        """Measure each anew, on the same rows, and put the best first."""
        rows = self._some_rows(max(int(share * self._rows) // len(climbers), 1))
        for climber in climbers:
            climber.gain = float(self._gains(climber.box, climber.attack[None], rows)[0])
        return _best_first(climbers)

    def _some_rows(self, count: int) -> list[Ints]:
        """Their numbers, in blocks that fit a batch."""
        pool, step = len(self._honest), max(_BATCH_ENTRIES // self._honest[0].size, 1)
        chosen = self._rng.choice(pool, min(count, pool), replace=False)
        return np.split(chosen, range(step, len(chosen), step))

    def _gains(self, box: Box, attacks: Floats, blocks: list[Ints]) -> Floats:
        errors, passed = attacks @ box.basis, np.zeros(len(attacks))
        for rows in (self._honest[block] for block in blocks):
            step = max(_BATCH_ENTRIES // rows.size, 1)
            for some in (slice(first, first + step) for first in range(0, len(errors), step)):
                batch = np.repeat(rows[None], len(errors[some]), 0)
                self._space.attacked_part(batch)[..., box.columns] += errors[some, None, None]
                passes = self._passes(batch.reshape(-1, *rows.shape[1:]))
                passed[some] += passes.reshape(len(batch), -1).sum(1)
        count = sum(map(len, blocks))
        self._spent += len(attacks) * count
        return box.impacts(attacks) * passed / count


def _spread(residual: Floats, size: float) -> Floats:
    """A covariance of this size, but of at most a few standard deviations in the residual."""
    loudness, axes = np.linalg.eigh(residual * size**2)
    return np.asarray(size**2 * (axes / (1 + loudness.clip(0) / 50)) @ axes.T)


def _best_first(climbers: list[Climber]) -> list[Climber]:
    return sorted(climbers, key=lambda climber: -climber.gain)
