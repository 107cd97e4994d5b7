"""Many rounds at once, for both players."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Observation
from ..campaign.campaign import Campaign
from ..errors import InputError, one_of
from ..game.actions import AGENTS
from ..game.case import engine_of
from ..game.play import Mask
from . import spaces
from .cases import make_game
from .copies import Copies


class BatchEnv:
    """`num_envs` copies of a game, stepped together with no Python loop.

    Each step plays one round in every copy, and a new episode starts as soon as one ends. With the
    same seed and no noise, the copies meet the operating points that `parallel_env` meets in turn.
    In a campaign `reset` and `step` return the state that holds both players' views: act on
    `observe(agent)`.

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
            self._rng = spaces.generator(self.game, seed)
        self._copies.reset(self._rng)
        return self._copies.observe(self._copies.state, None)

    def observe(self, agent: str) -> Observation:
        """What "attacker" or "defender" sees before the next round, a row for each copy."""
        return self._copies.observe(self._copies.state, one_of("agent", agent, AGENTS))

    def action_mask(self, agent: str) -> Mask:
        """A player's open actions, a row for each copy. Only a campaign closes any."""
        play, state = self._copies.play, self._copies.state
        mask = play.mask(state, one_of("agent", agent, AGENTS))
        all_open = self.num_envs, play.actions(agent).choices
        return np.ones(all_open, np.int8) if mask is None else mask

    def step(
        self, attacker: ArrayLike, defender: ArrayLike
    ) -> tuple[Observation, Floats, dict[str, Any]]:
        """Play the players' actions, a row for each copy.

        Returns what both players see next, the attacker's rewards (the defender's are their
        negatives), and the arrays `detected` and `impact`. A campaign adds `terminated`: where it
        is true, the observations are those of the next episode.
        """
        copies = self._copies
        if self._rng is None:
            raise InputError("call reset() before step()")
        attacks = copies.checked("attacker", attacker)
        defences = copies.checked("defender", defender)
        outcome = copies.step(attacks, defences, self._rng)
        info = copies.play.info(outcome, None)
        if isinstance(self.game, Campaign):
            info["terminated"] = np.full(self.num_envs, copies.final_state is not None)
        return copies.observe(copies.state, None), outcome.rewards, info
