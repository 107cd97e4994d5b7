"""Decides rounds quickly, from look-up tables that the payoff fills."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...arrays import Bools, Floats, Ints, row_lists
from ..play import Outcome
from .impact_table import ImpactTable, impact_table
from .payoff import Payoff

_MAX_TABLE_ATTACKS = 2**18
_MAX_TABLE_CELLS = 2**26


def make_referee(payoff: Payoff, angles: Floats) -> ComputingReferee:
    """The referee with tables, unless the game is too large for them."""
    cells = payoff.count_stealthy() * len(payoff.board.candidates)
    fits = payoff.board.numbering.size <= _MAX_TABLE_ATTACKS and cells <= _MAX_TABLE_CELLS
    return (TableReferee if fits else ComputingReferee)(payoff, angles)


class ComputingReferee:
    """A `Referee` that computes each round when it is played. It draws nothing at random."""

    def __init__(self, payoff: Payoff, angles: Floats) -> None:
        self._payoff, self._angles = payoff, angles

    def decide(self, attacks: Ints, defences: Ints, angles: Floats | None, rng: object) -> Outcome:
        impacts, detected = self._impacts(attacks, angles), self._detected(attacks, defences)
        return Outcome.of(impacts, detected)

    def decide_one(
        self, attack: int, defence: tuple[int, ...], angles: Floats | None, rng: object
    ) -> tuple[float, bool]:
        points = None if angles is None else angles[None]
        outcome = self.decide(np.array([attack]), np.array([defence]), points, rng)
        return outcome.impacts.item(), outcome.detected.item()

    def caught_by(self, attack: int) -> str:
        return "an extra PMU" if self._payoff.stealthy(np.array([attack]))[0] else "the base PMUs"

    def _impacts(self, attacks: Ints, angles: Floats | None) -> Floats:
        return self._payoff.impacts(attacks, self._angles if angles is None else angles)

    def _detected(self, attacks: Ints, defences: Ints) -> Bools:
        defences = defences.reshape(len(attacks), -1)
        detected = ~self._payoff.stealthy(attacks)
        if len(stealthy := (~detected).nonzero()[0]):
            row, catcher = self._payoff.catchers(attacks[stealthy]).nonzero()
            is_held = (defences[stealthy[row]] == catcher[:, None]).any(1)
            detected[stealthy[row[is_held]]] = True
        return detected


class TableReferee(ComputingReferee):
    """The same decisions, looked up."""

    def __init__(self, payoff: Payoff, angles: Floats) -> None:
        super().__init__(payoff, angles)
        attacks, candidates = payoff.board.numbering.size, len(payoff.board.candidates)
        self._fixed_impacts = payoff.impacts(np.arange(attacks), angles)
        self._stealthy = payoff.stealthy_attacks()
        self._catchers = payoff.catchers(self._stealthy)
        # Row 0 stands for every attack that the base PMUs detect.
        self._caught = np.vstack([np.ones(candidates, bool), self._catchers.toarray()]).ravel()
        self._row_start = np.zeros(attacks, np.int64)
        self._row_start[self._stealthy] = candidates * np.arange(1, len(self._stealthy) + 1)

    def decide_one(
        self, attack: int, defence: tuple[int, ...], angles: Floats | None, rng: object
    ) -> tuple[float, bool]:
        impacts, catchers_of = self._as_lists
        if angles is None:
            impact = impacts[attack]
        elif self._by_angles is not None:
            impact = self._by_angles.impact(attack, angles)
        else:
            return super().decide_one(attack, defence, angles, rng)
        catchers = catchers_of.get(attack)
        return impact, catchers is None or not catchers.isdisjoint(defence)

    @cached_property
    def _as_lists(self) -> tuple[list[float], dict[int, frozenset[int]]]:
        """The tables as Python objects, which are faster than arrays for a single round."""
        catchers = map(frozenset, row_lists(self._catchers))
        catchers_of = dict(zip(self._stealthy.tolist(), catchers, strict=True))
        return self._fixed_impacts.tolist(), catchers_of

    @cached_property
    def _by_angles(self) -> ImpactTable | None:
        return impact_table(self._payoff)

    def _impacts(self, attacks: Ints, angles: Floats | None) -> Floats:
        if angles is None:
            return self._fixed_impacts.take(attacks)
        if self._by_angles is None:
            return super()._impacts(attacks, angles)
        return self._by_angles.impacts(attacks, angles)

    def _detected(self, attacks: Ints, defences: Ints) -> Bools:
        cells = self._row_start.take(attacks)
        if defences.ndim == 1:
            cells += defences
            return self._caught.take(cells)
        return np.asarray(self._caught.take(cells + defences.T).any(0))
