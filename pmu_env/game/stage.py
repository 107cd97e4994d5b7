"""The engine of the one-shot game: a board, a detector and the operating points."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..noise import Noise
from .board import Board
from .case import Policy
from .matrix_model import Detector, MatrixModel
from .one_round import RoundPlay
from .operating_points import OperatingPoints
from .play import Actions
from .repeatable import check_repeatable
from .strategies import Strategy, from_torch


@dataclass(frozen=True, eq=False)
class Stage:
    """See `Engine`. Its parts are built when they are first used."""

    board: Board
    detector: Detector
    points: OperatingPoints
    extra_pmus: int
    noise: Noise | None

    @cached_property
    def play(self) -> RoundPlay:
        attacker = Actions(self.board.numbering.size)
        several = (self.extra_pmus,) if self.extra_pmus > 1 else ()
        defender = Actions(len(self.board.candidates), several)
        return RoundPlay(self.points, self.model.referee(), attacker, defender)

    @cached_property
    def model(self) -> MatrixModel:
        return self.detector.model(self.points.angles, self.extra_pmus)

    @cached_property
    def scoring_points(self) -> list[Stage]:
        return [self.at(seen) for seen in self.points.for_scoring] if self.points.loads else [self]

    @property
    def reward_bound(self) -> float:
        return self.model.largest_reward()

    @property
    def reward_bound_at_any_loads(self) -> float:
        """A loose bound that also holds while the loads change."""
        if self.points.loads is None:
            return self.reward_bound
        table = self.board.measurements
        largest_readings = 2 * np.degrees(self.points.bound) + np.abs(table.baseline)
        impacts = abs(self.board.magnitude) * largest_readings * self.detector.largest_gains()
        return float(np.add.reduceat(impacts, table.starts[:-1]).max())

    def read_out(self, agent: str, policy: Policy) -> list[Strategy]:
        observations = self.points.for_scoring
        if not callable(policy):
            return [_own_copy(policy)] * len(observations)
        strategies = [_own_copy(policy(observation.copy())) for observation in observations]
        for strategy in strategies:
            if strategy is None or (not isinstance(strategy, dict) and np.ndim(strategy) == 0):
                raise InputError(
                    f"the {agent}'s policy returned {strategy!r}; a score needs the probabilities "
                    "of its actions, as a vector or as a dict such as {3: 1.0}"
                )
        some = slice(None, None, 25)
        check_repeatable(agent, policy, [*zip(observations[some], strategies[some], strict=True)])
        return strategies

    def at(self, observation: ArrayLike) -> Stage:
        return replace(self, points=self.points.fixed_at(observation))

    def defender_action(self, picks: Iterable[int]) -> int | tuple[int, ...]:
        """Candidate numbers as users know them: a tuple only if there are several extra PMUs."""
        picks = tuple(picks)
        return picks if self.extra_pmus > 1 else picks[0]


def _own_copy(answer: Any) -> Any:
    """A strategy of our own, in case its owner goes on changing it."""
    answer = from_torch(answer)
    return answer.copy() if isinstance(answer, np.ndarray | dict) else copy.deepcopy(answer)
