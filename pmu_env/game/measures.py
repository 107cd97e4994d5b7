"""Exact measures of a pair of mixed strategies."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats, Ints, Sparse
from ..errors import TooLargeError
from .best_response import best_defence
from .strategies import AttackMix, DefenceMix, Strategy, read_attack_mix, survival

if TYPE_CHECKING:
    from .game import Game

MAX_UNIFORM_STEALTHY = 2**21


class Matchup:
    """Two strategies in a game. Each measure reads and computes only what it needs, once."""

    def __init__(self, game: Game, attacker: Strategy = None, defender: Strategy = None) -> None:
        self._game, self._attacker, self._defender = game, attacker, defender

    @cached_property
    def best_attack(self) -> tuple[int, float]:
        attacks, values = self._game._oracle.top(self._defence)
        return (int(attacks[0]), float(values[0])) if len(attacks) else (0, 0.0)

    @cached_property
    def best_defence(self) -> tuple[Ints, float]:
        return best_defence(self._catchers, self._stakes, self._game.extra_pmus)

    @property
    def worst_case_loss(self) -> float:
        return self.best_attack[1]

    @property
    def nash_conv(self) -> float:
        return max(self.worst_case_loss - self.best_defence[1], 0.0)

    @property
    def payoff(self) -> float:
        return float(self._stakes @ self._survival)

    @property
    def detection_rate(self) -> float:
        return max(float(1 - self._stealthy.probabilities @ self._survival), 0.0)

    @cached_property
    def _defence(self) -> DefenceMix:
        return self._game._defence(self._defender)

    @cached_property
    def _stealthy(self) -> AttackMix:
        """The attacks of the strategy that can pay anything, with their probabilities."""
        payoff, size = self._game._payoff, len(self._game.attacks)
        if self._attacker is not None:
            attacks, probabilities = read_attack_mix(self._attacker, size)
            stealthy = payoff.stealthy(attacks)
            return AttackMix(attacks[stealthy], probabilities[stealthy])
        if (count := payoff.count_stealthy()) > MAX_UNIFORM_STEALTHY:
            raise TooLargeError(
                f"a uniform attacker plays {count:,} stealthy attacks here; at most "
                f"{MAX_UNIFORM_STEALTHY:,} can be scored. Give a dict of attacks instead"
            )
        return AttackMix(payoff.stealthy_attacks(), np.full(count, 1 / size))

    @cached_property
    def _catchers(self) -> Sparse:
        return self._game._payoff.catchers(self._stealthy.attacks)

    @cached_property
    def _stakes(self) -> Floats:
        return self._stealthy.probabilities * self._game._impacts(self._stealthy.attacks)

    @cached_property
    def _survival(self) -> Floats:
        return survival(self._catchers, self._defence)
