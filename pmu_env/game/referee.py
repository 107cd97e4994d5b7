"""Plays rounds quickly, from look-up tables that the payoff fills."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import Bools, Floats, Ints, row_lists
from .payoff import Payoff

_MAX_TABLE_ATTACKS = 2**18
_MAX_TABLE_CELLS = 2**26


class Referee:
    """Decides rounds. A game too large for tables has each round computed when it is played.

    Attributes:
        rounds: how many rounds all environments of this game have played; a benchmark's meter.
    """

    def __init__(self, payoff: Payoff, angles: Floats) -> None:
        self.rounds = 0
        self._payoff, self._angles = payoff, angles
        size, width = payoff.numbering.size, payoff.watch.shape[1]
        self._tabled = (
            size <= _MAX_TABLE_ATTACKS and payoff.count_stealthy() * width <= _MAX_TABLE_CELLS
        )
        if self._tabled:
            self._impacts = payoff.impacts(np.arange(size), angles)
            self._stealthy = payoff.stealthy_attacks()
            self._catchers = payoff.catchers(self._stealthy)
            # Row 0 stands for every attack that the base PMUs detect.
            self._caught = np.vstack([np.ones(width, bool), self._catchers.toarray()]).ravel()
            self._row_start = np.zeros(size, np.int64)
            self._row_start[self._stealthy] = width * np.arange(1, len(self._stealthy) + 1)

    def __deepcopy__(self, memo: object) -> Referee:
        return self  # copies of an environment count on the same meter

    @cached_property
    def _lists(self) -> tuple[list[float], dict[int, frozenset[int]]]:
        """The tables as Python objects, which are faster than arrays for a single round."""
        catchers = map(frozenset, row_lists(self._catchers))
        return self._impacts.tolist(), dict(zip(self._stealthy.tolist(), catchers, strict=True))

    def play(
        self, attack: int, defence: tuple[int, ...], angles: Floats | None
    ) -> tuple[float, float, bool]:
        """One round: the attacker's reward, the impact, and whether it was detected."""
        if angles is not None or not self._tabled:
            batch = self.play_batch(np.array([attack]), np.array([defence]), angles)
            return batch[0].item(), batch[1].item(), batch[2].item()
        self.rounds += 1
        impacts, stealthy = self._lists
        impact, catchers = impacts[attack], stealthy.get(attack)
        if catchers is not None and catchers.isdisjoint(defence):
            return impact, impact, False
        return 0.0, impact, True

    def play_batch(
        self, attacks: Ints, defences: Ints, angles: Floats | None
    ) -> tuple[Floats, Floats, Bools]:
        """As `play`, for arrays. `angles` is None at the game's own operating point."""
        self.rounds += len(attacks)
        if self._tabled and angles is None:
            impacts = self._impacts.take(attacks)
        else:
            impacts = self._payoff.impacts(attacks, self._angles if angles is None else angles)
        detected = self._detected(attacks, defences)
        return impacts * ~detected, impacts, detected

    def _detected(self, attacks: Ints, defences: Ints) -> Bools:
        if self._tabled and defences.ndim == 1:
            return self._caught.take(self._row_start.take(attacks) + defences)
        defences = defences.reshape(len(attacks), -1)
        if self._tabled:
            return np.asarray(self._caught.take(self._row_start.take(attacks) + defences.T).any(0))
        detected = ~self._payoff.stealthy(attacks)
        if len(rows := (~detected).nonzero()[0]):
            row, catcher = self._payoff.catchers(attacks[rows]).nonzero()
            detected[rows[row[(defences[rows[row]] == catcher[:, None]).any(1)]]] = True
        return detected
