"""The continuous game's estimator as one table: it decides rounds, and gives each PMU's `Gain`."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Floats, Ints
from ..core.board import Board
from ..core.rules import Outcome
from ..errors import TooLargeError
from ..estimation.estimator import Estimator
from ..estimation.limits import in_deviations
from ..noise import Noise
from ..proofs.gain import Gain

MAX_BUSES = 3_000
MAX_ENTRIES = 40_000_000  # readings times candidates times buses

_BLOCK_ENTRIES = 2**16


class _Table(NamedTuple):
    effects: Floats  # candidates by readings by buses and then L's columns; a last row of zeros
    freedom: Ints  # by candidate
    thresholds: Floats


class ContinuousModel:
    """An action has an entry for each PMU, of which the largest picks one, and then x.

    Attributes:
        limits: the error of each reading at x = 1, in per unit or degrees.
        slots: PMUs by the most readings that one has: its readings, then the row of zeros.
    """

    def __init__(self, board: Board, noise: Noise, limits: Floats) -> None:
        self.board, self.noise, self.limits = board, noise, limits
        _check_size(board)
        self._scales = in_deviations(limits, np.where(board.is_line, noise.flow, noise.angle))
        self._estimator = Estimator(board.flow, board.pmu_positions, board.zibs, noise)
        self.size = len(board.pmus) + len(limits)
        counts = np.diff(board.starts)
        place = np.arange(counts.max())
        self.slots = np.where(place < counts[:, None], board.starts[:-1, None] + place, len(limits))
        self._columns = np.minimum(len(board.pmus) + self.slots, self.size - 1)

    def readings_of(self, pmu: int) -> slice:
        return slice(*self.board.starts[pmu : pmu + 2].tolist())

    def split(self, actions: Any) -> tuple[Ints, Floats]:
        """Each action's PMU, and its x by slots. Spare slots hold anything."""
        pmus = actions[:, : len(self.board.pmus)].argmax(1)
        places = self._columns.take(pmus, 0) + self.size * np.arange(len(actions))[:, None]
        return pmus, actions.take(places).clip(-1, 1).astype(float)

    def join(self, pmus: Ints, errors: Floats) -> Any:
        """The inverse of `split`, as float32."""
        rows, first = np.arange(len(pmus)), len(self.board.pmus)
        actions = np.zeros((len(pmus), self.size + 1), np.float32)
        actions[rows, pmus] = 1
        actions[rows[:, None], first + self.slots[pmus]] = errors
        return actions[:, :-1].copy()

    def decide(
        self, attacks: Any, defences: Ints, angles: object, rng: np.random.Generator
    ) -> Outcome:
        effects, freedom, thresholds = self._table
        (pmus, errors), buses = self.split(attacks), self.board.topology.size
        rows = self.slots.take(pmus, 0) + effects.shape[1] * defences[:, None]
        all_rows = effects.reshape(-1, effects.shape[2])
        results = np.empty((len(pmus), 1, effects.shape[2]))
        step = max(_BLOCK_ENTRIES // (rows.shape[1] * effects.shape[2]), 1)
        for first in range(0, len(pmus), step):
            block = slice(first, first + step)
            np.matmul(errors[block, None], all_rows.take(rows[block], 0), out=results[block])
        bias, residual = results[:, 0, :buses], results[:, 0, buses:]
        noncentrality = np.einsum("ak,ak->a", residual, residual)
        statistic = rng.noncentral_chisquare(freedom.take(defences), noncentrality)
        return Outcome.of(np.abs(bias) @ np.ones(buses), statistic > thresholds.take(defences))

    def decide_one(
        self, attack: Any, defence: tuple[int, ...], angles: object, rng: np.random.Generator
    ) -> tuple[float, bool]:
        outcome = self.decide(attack[None], np.array(defence), None, rng)
        return outcome.impacts.item(), outcome.detected.item()

    def gain(self, pmu: int, defence: Floats) -> Gain:
        """Against these probabilities of the candidates. It has those that are not 0."""
        (held,), own, buses = defence.nonzero(), self.readings_of(pmu), self.board.topology.size
        effects, freedom = self._table.effects[:, own], self._table.freedom[held]
        bias, residual = (
            effects[held, :, :buses],
            effects[held, :, buses : buses + effects.shape[1]],
        )
        return Gain(bias, residual, defence[held], freedom, self.noise.false_alarm)

    def gains(self, defence: Floats) -> list[Gain]:
        return [self.gain(pmu, defence) for pmu in range(len(self.board.pmus))]

    @cached_property
    def _table(self) -> _Table:
        board, estimator, scales = self.board, self._estimator, self._scales[:, None]
        readings, buses, width = len(scales), board.topology.size, self.slots.shape[1]
        bias, residual = (scales * part for part in estimator.effects(np.arange(readings)))
        base_factors = self._factors(residual)

        effects = np.zeros((len(board.candidates), readings + 1, buses + width))
        freedom = np.full(len(effects), estimator.freedom)
        for candidate, own in enumerate(effects):
            update = estimator.update(board.candidate_positions[[candidate]])
            coordinates = scales * update.coordinates
            own[:-1, :buses] = bias - coordinates @ update.corrections.T
            further_residual = coordinates * np.sqrt(update.shares)
            own[:-1, buses:] = self._factors(np.hstack([base_factors, further_residual]))
            freedom[candidate] += update.readings
        return _Table(effects, freedom, special.chdtri(freedom, self.noise.false_alarm))

    def _factors(self, residuals: Floats) -> Floats:
        """L: for each PMU's rows, a triangle of few columns that gives every x the same length."""
        by_pmu = np.vstack([residuals, np.zeros(residuals.shape[1])])[self.slots]
        triangles = np.asarray(np.linalg.qr(by_pmu.mT, mode="r")).mT
        return np.asarray(triangles[self.slots < len(residuals)])


def _check_size(board: Board) -> None:
    readings, candidates, buses = len(board.near), len(board.candidates), board.topology.size
    if buses > MAX_BUSES or readings * candidates * buses > MAX_ENTRIES:
        raise TooLargeError(
            f"this continuous game is too large to score: it has {readings:,} readings, "
            f"{candidates:,} candidates and {buses:,} buses. The limits are {MAX_BUSES:,} buses, "
            f"and {MAX_ENTRIES:,} for the product of the three; give fewer candidates"
        )
