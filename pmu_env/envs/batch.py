"""Many rounds at once, for both players."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, Observation
from ..errors import InputError, TooLargeError, whole_number
from ..game.actions import check_actions
from . import spaces
from .tasks import make_game

MAX_BATCH_ANGLES = 250_000_000


class BatchEnv:
    """`num_envs` one-round games, stepped together with no Python loop.

    Each step plays one round in every copy and starts the next, so there are no episodes to reset.
    With the same seed, the copies meet the operating points that `parallel_env` meets in turn.

    Args:
        num_envs: the number of copies.
        case, game_options: as for `parallel_env`.

    >>> batch = BatchEnv(3, "case14")
    >>> observations = batch.reset(seed=0)
    >>> observations, rewards, info = batch.step([0, 0, 1], [0, 1, 0])
    >>> rewards.round(4).tolist(), info["detected"].tolist()
    ([0.0, 0.5012, 0.7942], [True, False, False])
    """

    def __init__(self, num_envs: int, case: Any = "case14", **game_options: Any) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.game = game = make_game(case, **game_options)
        self._points, self._referee = game._points, game._referee
        if self.num_envs * len(self._points.angles) > MAX_BATCH_ANGLES:
            raise TooLargeError(
                f"num_envs times the number of buses must be at most {MAX_BATCH_ANGLES:,}"
            )
        self._angles: Floats | None = None
        self._observations = np.tile(self._points.observe(self._points.angles), (num_envs, 1))
        self._rng: np.random.Generator | None = None

    def reset(self, seed: int | None = None) -> Observation:
        """Start fresh rounds, and return their observations, a row for each copy."""
        if seed is not None or self._rng is None:
            self._rng = spaces.generator(seed)
        return self._next()

    def step(
        self, attacker: ArrayLike, defender: ArrayLike
    ) -> tuple[Observation, Floats, dict[str, Any]]:
        """Play the players' actions, a row for each copy.

        Returns the next observations, the attacker's rewards (the defender's are their negatives),
        and the arrays `detected` and `impact`.
        """
        return self._play(self._checked("attacker", attacker), self._checked("defender", defender))

    def _checked(self, agent: str, actions: Any) -> Ints:
        if self._rng is None:
            raise InputError("call reset() before step()")
        count, shape = spaces.action_layout(self.game, agent)
        return check_actions(agent, actions, count, (self.num_envs, *shape))

    def _play(self, attacks: Ints, defences: Ints) -> tuple[Observation, Floats, dict[str, Any]]:
        rewards, impacts, detected = self._referee.play_batch(attacks, defences, self._angles)
        return self._next(), rewards, {"detected": detected, "impact": impacts}

    def _next(self) -> Observation:
        if self._points.loads is not None:
            assert self._rng is not None
            self._angles = self._points.loads.draw(self.num_envs, self._rng)
            self._observations = self._points.observe(self._angles)
        return self._observations.copy()
