"""The running copies behind every batched environment."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import usage
from ..arrays import Ints, Observation, read_only
from ..errors import InputError, TooLargeError, whole_number
from ..game.actions import check_actions
from ..game.play import Outcome, Play

MAX_BATCH_ENTRIES = 250_000_000


class Copies:
    """Keeps the state of a `Play`, and starts new episodes when the last round has been played.

    Attributes:
        state: the state that the next round is played in.
        final_state: the state in which the latest step ended the episodes; None if it did not.
    """

    def __init__(self, play: Play[Any], count: int, copy: bool) -> None:
        self.play, self.count = play, whole_number("num_envs", count, 1)
        if not isinstance(copy, bool | np.bool_):
            raise InputError(f"copy must be True or False, not {copy!r}")
        if self.count * play.view(None).size > MAX_BATCH_ENTRIES:
            raise TooLargeError(
                f"num_envs times the size of an observation must be at most {MAX_BATCH_ENTRIES:,}"
            )
        self._copy, self._round = copy, 0
        self._state: Any = None
        self.final_state: Any = None

    @property
    def state(self) -> Any:
        if self._state is None:
            raise InputError("call reset() before step() or observe()")
        return self._state

    def reset(self, rng: np.random.Generator) -> None:
        if self._state is None:
            self._state = self.play.init(self.count, rng)
        else:
            self._state = self.play.restart(self._state, rng)
        self._round, self.final_state = 0, None

    def checked(self, agent: str, actions: Any) -> Ints:
        choices, shape = self.play.actions(agent)
        return check_actions(agent, actions, choices, (self.count, *shape))

    def step(self, attacks: Ints, defences: Ints, rng: np.random.Generator) -> Outcome:
        """Play actions that have been checked."""
        state, outcome = self.play.step(self._state, attacks, defences, rng)
        usage.report_play(self.count)
        self._round = (self._round + 1) % self.play.rounds
        if self._round:
            self._state, self.final_state = state, None
        else:
            self._state, self.final_state = self.play.restart(state, rng), state
        return outcome

    def observe(self, state: Any, agent: str | None) -> Observation:
        """A view to hand to the user: their own, or read-only if they asked for no copies."""
        observations = self.play.observe(state, agent)
        if observations.flags.writeable:
            return observations if self._copy else read_only(observations)
        return observations.copy() if self._copy else observations
