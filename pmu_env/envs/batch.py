"""Many rounds at once, for both players."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Observation
from ..errors import InputError, one_of
from ..game.actions import AGENTS
from ..game.case import engine_of
from . import spaces
from .copies import Copies
from .tasks import make_game


class BatchEnv:
    """`num_envs` copies of a game, stepped together with no Python loop.

    Each step plays one round in every copy, and a new episode starts as soon as one ends. With the
    same seed, the copies meet the operating points that `parallel_env` meets in turn.

    Args:
        num_envs: the number of copies.
        case, game_options: as for `parallel_env`.
        copy: False gives read-only observations, which spares copying them.

    >>> batch = BatchEnv(3, "case14")
    >>> observations = batch.reset(seed=0)
    >>> observations, rewards, info = batch.step([0, 0, 1], [0, 1, 0])
    >>> rewards.round(4).tolist(), info["detected"].tolist()
    ([0.0, 0.5012, 0.7942], [True, False, False])
    """

    def __init__(
        self, num_envs: int, case: Any = "case14", *, copy: bool = True, **game_options: Any
    ) -> None:
        self.game = make_game(case, **game_options)
        self._copies = Copies(engine_of(self.game).play, num_envs, copy)
        self.num_envs = self._copies.count
        self._rng: np.random.Generator | None = None

    def reset(self, seed: int | None = None) -> Observation:
        """Start fresh episodes, and return what both players see, a row for each copy."""
        if seed is not None or self._rng is None:
            self._rng = spaces.generator(seed)
        self._copies.reset(self._rng)
        return self._copies.observe(self._copies.state, None)

    def observe(self, agent: str) -> Observation:
        """What "attacker" or "defender" sees before the next round, a row for each copy."""
        return self._copies.observe(self._copies.state, one_of("agent", agent, AGENTS))

    def step(
        self, attacker: ArrayLike, defender: ArrayLike
    ) -> tuple[Observation, Floats, dict[str, Any]]:
        """Play the players' actions, a row for each copy.

        Returns what both players see next, the attacker's rewards (the defender's are their
        negatives), and the arrays `detected` and `impact`.
        """
        copies = self._copies
        if self._rng is None:
            raise InputError("call reset() before step()")
        attacks = copies.checked("attacker", attacker)
        defences = copies.checked("defender", defender)
        outcome = copies.step(attacks, defences, self._rng)
        info = copies.play.info(outcome, None)
        return copies.observe(copies.state, None), outcome.rewards, info
