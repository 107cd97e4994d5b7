"""Decides rounds under noise, where detection is drawn at random."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ..play import Outcome
from .tables import Tables

_MAX_LOOK_UP = 2**17  # ordered picks of several extra PMUs


class ChanceReferee:
    """A `Referee` that draws one uniform number for each round."""

    def __init__(self, tables: Tables, attacks: int, candidates: int, extra_pmus: int) -> None:
        self._tables, self._attacks = tables, attacks
        self._candidates, self._extra_pmus = candidates, extra_pmus
        self._start_of: dict[tuple[int, ...], int] = {}  # of a defence's row in the flat tables

    def decide(
        self, attacks: Ints, defences: Ints, angles: Floats | None, rng: np.random.Generator
    ) -> Outcome:
        starts = self._starts(defences)
        if angles is None:
            starts += attacks
            all_impacts, all_missed = self._flat
            impacts, missed = all_impacts.take(starts), all_missed.take(starts)
        else:
            impacts, missed = self._at_own_points(attacks, starts // self._attacks, angles)
        detected = rng.random(len(attacks)) >= missed
        return Outcome.of(impacts, detected)

    def decide_one(
        self, attack: int, defence: tuple[int, ...], angles: Floats | None, rng: Any
    ) -> tuple[float, bool]:
        if angles is not None:
            outcome = self.decide(np.array([attack]), np.array([defence]), angles[None], rng)
            return outcome.impacts.item(), outcome.detected.item()
        if (start := self._start_of.get(defence)) is None:
            start = self._start_of[defence] = self._tables.row(defence) * self._attacks
        impacts, missed = self._flat
        impact, chance = impacts.item(start + attack), missed.item(start + attack)
        if rng is None:
            return impact * chance, False
        return impact, rng.random() >= chance

    def caught_by(self, attack: int) -> str:
        return "the test of the residual"

    @cached_property
    def _flat(self) -> tuple[Floats, Floats]:
        return self._tables.impacts.ravel(), self._tables.missed.ravel()

    @cached_property
    def _starts_by_picks(self) -> Ints:
        picks = product(range(self._candidates), repeat=self._extra_pmus)
        return self._find_starts(picks)

    def _starts(self, defences: Ints) -> Ints:
        if defences.ndim == 1:
            return self._starts_by_picks.take(defences)
        if self._candidates**self._extra_pmus > _MAX_LOOK_UP:
            return self._find_starts(defences.tolist())
        number = defences[:, 0]
        for picks in defences.T[1:]:
            number = number * self._candidates + picks
        return self._starts_by_picks.take(number)

    def _find_starts(self, defences: Iterable[Iterable[int]]) -> Ints:
        return np.array([self._attacks * self._tables.row(defence) for defence in defences])

    def _at_own_points(self, attacks: Ints, rows: Ints, angles: Floats) -> tuple[Floats, Floats]:
        estimator = self._tables.estimator
        impacts, missed = np.empty((2, len(attacks)))
        for row in np.unique(rows).tolist():
            rounds = rows == row
            falsified = estimator.falsify(attacks[rounds], angles[rounds])
            impacts[rounds], missed[rounds] = estimator.judge(falsified, self._tables.defences[row])
        return impacts, missed
