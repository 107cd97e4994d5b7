"""The paper's detector, and its exact model."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ...arrays import Floats, Ints, Sparse, incidence
from ..board import Board
from ..matrix_model import Defences, MatrixModel
from ..referee import Referee
from ..strategies import AttackMix, DefenceMix, survival
from .best_attack import AttackOracle
from .best_defence import best_defence
from .payoff import Payoff
from .referee import make_referee


class RedundancyDetector:
    """See `Detector`."""

    def __init__(self, board: Board) -> None:
        self._payoff = Payoff(board)

    def model(self, angles: Floats, extra_pmus: int) -> CoverageModel:
        return CoverageModel(self._payoff, angles, extra_pmus)

    def largest_gains(self) -> Floats:
        return np.asarray(abs(self._payoff.board.measurements.sensitivity).sum(1))


class CoverageModel(MatrixModel):
    """A matrix game in which each live attack has one impact and a short list of catchers.

    `impacts` and `catchers` open that structure to the solvers that can use it.
    """

    def __init__(self, payoff: Payoff, angles: Floats, extra_pmus: int) -> None:
        super().__init__(payoff.board, extra_pmus)
        self._payoff, self._angles = payoff, angles

    def impacts(self, attacks: Ints) -> Floats:
        return self._payoff.impacts(attacks, self._angles)

    def catchers(self, attacks: Ints) -> Sparse:
        return self._payoff.catchers(attacks)

    def referee(self) -> Referee:
        return make_referee(self._payoff, self._angles)

    def count_live(self) -> int:
        return self._payoff.count_stealthy()

    def live_attacks(self) -> Ints:
        return self._payoff.stealthy_attacks()

    def rewards(self, attacks: Ints, defences: Defences) -> Floats:
        caught = self.catchers(attacks) @ incidence(defences, len(self.board.candidates)).T
        return np.asarray(self.impacts(attacks)[:, None] * ~caught.toarray())

    def expected(self, attack: AttackMix, defence: DefenceMix) -> tuple[float, float]:
        attacks, probabilities = self._stealthy_part(attack)
        missed = survival(self.catchers(attacks), defence)
        stakes = probabilities * self.impacts(attacks)
        return float(stakes @ missed), float(probabilities @ missed)

    def best_attacks(self, defence: DefenceMix, count: int) -> tuple[Ints, Floats]:
        return self._oracle.top(defence, count)

    def best_defence(self, attack: AttackMix, enough: float = -math.inf) -> tuple[Ints, float]:
        attacks, probabilities = self._stealthy_part(attack)
        stakes = probabilities * self.impacts(attacks)
        return best_defence(self.catchers(attacks), stakes, self.extra_pmus, enough)

    @cached_property
    def _oracle(self) -> AttackOracle:
        return AttackOracle(self._payoff, self._angles)

    def _stealthy_part(self, attack: AttackMix) -> AttackMix:
        stealthy = self._payoff.stealthy(attack.attacks)
        return AttackMix(attack.attacks[stealthy], attack.probabilities[stealthy])
