"""The search for the attack that gains most against a detector, from its answers alone.

An attack is a vector x in [-1, 1] over the readings of the PMUs that are held. It gains its bias,
summed over the buses, times the share of honest rows on which it passes. The bias is known exactly,
and the share is sampled. Attacks that are compared share their rows, so that luck cancels.

1. *Start.* For each group of PMUs, try many directions at several sizes: those that leave little
   residual, those in which honest rows vary most, and corners of the box.
2. *Climb* from each group's best starts, by the cross-entropy method with a full covariance.
3. *Climb on* from the best few of all, with more rows for each attack.

The rows are divided among these steps in fixed shares, so more groups each get less.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from pmu_env.arrays import Bools, Floats
from pmu_env.proofs.exposure import Group, Installation
from pmu_env.proofs.groups import likely_groups

_STARTING, _CLIMBING, _CLIMBING_ON = 0.2, 0.48, 0.26  # shares of the rows; the rest picks the best
_START_ROWS, _CLIMB_ROWS = 24, 64  # for each attack
_POPULATION, _ELITE = 48, 12
_STEPS, _FURTHER_STEPS = 10, 20
_FINALISTS = 4
_MOST_CLIMBERS = 6  # of one group
_CORNERS = 8
_GROWN = 30  # groups that get a further PMU, where all groups are too many
_BATCH_ENTRIES = 2**21  # numbers in one call of the detector


@dataclass
class Climber:
    """A Gaussian over one group's attacks. Its draws are clipped to the box."""

    group: Group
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
        climbed: the groups that got more than starts.
    """

    def __init__(
        self,
        installation: Installation,
        honest: Floats,
        passes: Callable[[Floats], Bools],
        rows: int,
        rng: np.random.Generator,
    ) -> None:
        self._installation, self._honest, self._passes = installation, honest, passes
        self._rows, self._rng, self._spent = rows, rng, 0
        self._gain_of = lru_cache(1)(installation.gain)
        deviations = installation.estimator.readings.deviations
        self._precision = np.linalg.inv(np.atleast_2d(np.cov(honest.T)))
        # The smallest size is an error of about one standard deviation, which anything misses.
        widest = max((installation.limits / deviations).max(), 10)
        self._sizes = np.geomspace(1, 1 / widest, max(4, round(2 * math.log10(widest))))
        self.climbed: set[Group] = set()

    def run(self, holds: int) -> list[Climber]:
        """The attacks that were climbed to. The best comes first."""
        starts = self._all_starts(holds)
        affordable = max(int(_CLIMBING * self._rows) // (_STEPS * _POPULATION * _CLIMB_ROWS), 1)
        each = min(max(affordable // len(starts), 2), _MOST_CLIMBERS)
        climbers = _best_first([one for own in starts.values() for one in own[:each]])[:affordable]
        self.climbed = {climber.group for climber in climbers}
        for climber in climbers:
            self._climb(climber, _STEPS, _CLIMB_ROWS)
        self._compare(climbers, 0.02)

        climbers = _best_first(climbers)
        count = int(_CLIMBING_ON * self._rows) // (_FINALISTS * _FURTHER_STEPS * _POPULATION)
        finalists = []
        for climber in climbers[:_FINALISTS]:
            finalists.append(replace(climber))  # in case that it climbs down
            self._climb(climber, _FURTHER_STEPS, max(count, 8))
            finalists.append(climber)
        self._compare(finalists, 0.03)
        return [*_best_first(finalists), *climbers[_FINALISTS:]]

    def errors_of(self, climber: Climber) -> Floats:
        """Its attack as an error for every reading."""
        limits, columns = self._installation.limits, self._installation.readings_of(*climber.group)
        errors = np.zeros(len(limits))
        errors[columns] = climber.attack * limits[columns]
        return errors

    def _all_starts(self, holds: int) -> dict[Group, list[Climber]]:
        """Groups grow one PMU at a time, and the likely ones are tried first."""
        pmus, topology = self._installation.pmus, self._installation.flow.topology
        singles: list[Group] = [(pmu,) for pmu in pmus.tolist()]
        singles.sort(key=lambda group: -np.abs(self._installation.gain(group).bias).sum())
        limit = _STARTING * self._rows
        found = self._starts_within(singles, limit / holds**2)
        alone = dict.fromkeys(pmus.tolist(), 0.0) | {g[0]: own[0].gain for g, own in found.items()}
        for size in range(2, holds + 1):
            smaller = sorted(found, key=lambda group: -found[group][0].gain)
            groups = likely_groups(
                topology, pmus, alone, smaller if size == 2 else smaller[:_GROWN]
            )
            if math.comb(len(pmus), size) <= 1000:
                groups = list(dict.fromkeys([*groups, *combinations(pmus.tolist(), size)]))
            found = self._starts_within(groups, limit * (size / holds) ** 2)
        return found

    def _starts_within(self, groups: list[Group], rows: float) -> dict[Group, list[Climber]]:
        found: dict[Group, list[Climber]] = {}
        for group in groups:
            if found and self._spent > rows:
                break
            found[group] = self._starts(group)
        return found

    def _starts(self, group: Group) -> list[Climber]:
        """Each direction at its best size, the best first."""
        gain, columns = self._gain_of(group), self._installation.readings_of(*group)
        limits, (bias,), (residual,) = self._installation.limits[columns], gain.bias, gain.residual
        loudness, quiet = np.linalg.eigh(residual @ residual.T)
        _, usual = np.linalg.eigh(
            self._precision[np.ix_(columns, columns)] * np.outer(limits, limits)
        )
        corners = self._rng.choice([-1.0, 1.0], (_CORNERS, len(columns)))
        harmful = np.sign(np.sign(corners[:2] @ bias) @ bias.T)
        quiet_attacks, values = gain.climb(gain.quiet_starts(), 8)
        strongest = quiet_attacks[np.argsort(-values)[:2]]
        both_ways = np.vstack([quiet.T[:6], usual.T[:3], harmful, strongest])
        directions = np.vstack([both_ways, -both_ways, corners])
        directions /= np.maximum(np.abs(directions).max(1, keepdims=True), 1e-12)

        attacks = directions[:, None] * self._sizes[:, None]
        gains = self._gains(group, attacks.reshape(-1, len(columns)), _START_ROWS)
        gains = gains.reshape(len(directions), -1)
        shape = (quiet / (1 + loudness / 50)) @ quiet.T  # narrower where the residual is large
        return _best_first(
            [
                Climber(
                    group, attacks[row, at], shape * (0.35 * self._sizes[at]) ** 2, gains[row, at]
                )
                for row, at in enumerate(gains.argmax(1))
            ]
        )

    def _climb(self, climber: Climber, steps: int, count: int) -> None:
        weights = np.log(_ELITE + 0.5) - np.log(np.arange(1, _ELITE + 1))
        weights /= weights.sum()
        for _ in range(steps):
            size = len(climber.mean)
            root = np.linalg.cholesky(climber.covariance + 1e-16 * np.eye(size))
            moves = self._rng.normal(size=(_POPULATION, size)) @ root.T
            moves[0] = 0
            gains = self._gains(climber.group, (climber.mean + moves).clip(-1, 1), count)
            if not gains.any():
                continue
            elite = moves[np.argsort(-gains, kind="stable")[:_ELITE]]
            # The spread is taken around the old mean, so that it grows along a steady slope. The
            # mean may lie a little outside the box, so that its draws sit on the limit.
            climber.covariance = 0.6 * climber.covariance + 0.4 * (weights * elite.T) @ elite
            climber.mean = (climber.mean + weights @ elite).clip(-1.3, 1.3)

    def _compare(self, climbers: list[Climber], share: float) -> None:
        """Measure each anew, on the same rows."""
        rows = self._some_rows(max(int(share * self._rows) // len(climbers), 8))
        for climber in climbers:
            climber.gain = float(self._gains_on(rows, climber.group, climber.attack[None])[0])

    def _gains(self, group: Group, attacks: Floats, count: int) -> Floats:
        return self._gains_on(self._some_rows(count), group, attacks)

    def _some_rows(self, count: int) -> Floats:
        pool = len(self._honest)
        return self._honest[self._rng.choice(pool, min(count, pool), replace=False)]

    def _gains_on(self, rows: Floats, group: Group, attacks: Floats) -> Floats:
        columns = self._installation.readings_of(*group)
        errors = attacks * self._installation.limits[columns]
        step, passed = max(_BATCH_ENTRIES // rows.size, 1), []
        for some in np.split(errors, range(step, len(errors), step)):
            batch = np.tile(rows, (len(some), 1, 1))
            batch[:, :, columns] += some[:, None]
            passed.append(self._passes(batch.reshape(-1, rows.shape[1])).reshape(len(some), -1))
        self._spent += len(attacks) * len(rows)
        impacts = self._gain_of(group).impacts(attacks)[0]
        return np.asarray(impacts * np.concatenate(passed).mean(1))


def _best_first(climbers: list[Climber]) -> list[Climber]:
    return sorted(climbers, key=lambda climber: -climber.gain)
