"""The detector under noise, and its exact model."""

from __future__ import annotations

import math
import warnings

import numpy as np

from ...arrays import Floats, Ints
from ...noise import Noise
from ..board import Board
from ..matrix_model import Defences, MatrixModel
from ..strategies import AttackMix, DefenceMix
from .estimator import Estimator
from .referee import ChanceReferee
from .tables import Tables, check_size


class EstimationDetector:
    """See `Detector`. It refuses at once a game that is too large at `points` operating points."""

    def __init__(self, board: Board, noise: Noise, extra_pmus: int, points: int) -> None:
        check_size(board, extra_pmus, points)
        self._board, self._estimator = board, Estimator(board, noise)

    def model(self, angles: Floats, extra_pmus: int) -> DenseModel:
        tables = Tables(self._estimator, self._board, angles, extra_pmus)
        return DenseModel(tables, self._board, extra_pmus)

    def largest_gains(self) -> Floats:
        return self._estimator.largest_gains()


class DenseModel(MatrixModel):
    """A matrix game that is written out in full, since every attack can go undetected."""

    def __init__(self, tables: Tables, board: Board, extra_pmus: int) -> None:
        super().__init__(board, extra_pmus)
        self._tables = tables

    def referee(self) -> ChanceReferee:
        candidates = len(self.board.candidates)
        return ChanceReferee(self._tables, self.count_live(), candidates, self.extra_pmus)

    def count_live(self) -> int:
        return self.board.numbering.size

    def live_attacks(self) -> Ints:
        return np.arange(self.count_live())

    def rewards(self, attacks: Ints, defences: Defences) -> Floats:
        rows = np.array([self._tables.row(defence) for defence in defences])
        return np.transpose(self._tables.rewards[np.ix_(rows, attacks)])

    def largest_reward(self) -> float:
        return float(self._tables.impacts.max())

    def expected(self, attack: AttackMix, defence: DefenceMix) -> tuple[float, float]:
        x, y = self._vector(attack), self._tables.distribution(defence)
        return float(y @ self._tables.rewards @ x), float(y @ self._tables.missed @ x)

    def best_attacks(self, defence: DefenceMix, count: int) -> tuple[Ints, Floats]:
        gains = self._tables.distribution(defence) @ self._tables.rewards
        best = np.argsort(-gains, kind="stable")[:count]
        best = best[gains[best] > 0]
        return best, gains[best]

    def best_defence(self, attack: AttackMix, enough: float = -math.inf) -> tuple[Ints, float]:
        full = self._tables.full
        every_loss = self._tables.rewards @ self._vector(attack)
        losses, with_repeats = every_loss[full], every_loss[1 : full.start]
        is_final = enough == -math.inf
        if is_final and with_repeats.min(initial=np.inf) < losses.min() * (1 - 1e-9):
            warnings.warn(
                f"against this attacker, fewer than {self.extra_pmus} extra PMUs lose less, since "
                "each one weakens the test; the best defence and nash_conv are those among "
                f"{self.extra_pmus} different candidates",
                stacklevel=2,
            )
        return np.array(self._tables.defences[full][losses.argmin()]), float(losses.min())

    def _vector(self, attack: AttackMix) -> Floats:
        return np.bincount(attack.attacks, attack.probabilities, self.count_live()).astype(float)
