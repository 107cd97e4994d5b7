"""The running environments behind every batched environment."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import usage
from ..arrays import Ints, read_only
from ..core.actions import AGENTS, Mask
from ..core.observations import Seen, count_numbers, map_arrays
from ..core.rules import Rules
from ..errors import InputError, TooLargeError, whole_number

MAX_BATCH_ENTRIES = 250_000_000


class Batch:
    """Keeps the state of some `Rules`, and starts new episodes when the last round has been played.

    Attributes:
        state: the state that the next round is played in.
        final_state: the state in which the latest step ended the episodes; None if it did not.
    """

    def __init__(self, rules: Rules, count: int, copy: bool) -> None:
        self.rules, self.count = rules, whole_number("num_envs", count, 1)
        if not isinstance(copy, bool | np.bool_):
            raise InputError(f"copy must be True or False, not {copy!r}")
        if self.count * count_numbers(rules.view(None)) > MAX_BATCH_ENTRIES:
            raise TooLargeError(
                f"num_envs times the size of an observation must be at most {MAX_BATCH_ENTRIES:,}"
            )
        self._actions = {agent: rules.actions(agent) for agent in AGENTS}
        self._copy, self._round = copy, 0
        self._state: Any = None
        self.final_state: Any = None

    def saved(self) -> dict[str, Any]:
        """Plain data for `restored`. Pickles hold it."""
        state = None if self._state is None else self._state._asdict()
        return {"count": self.count, "copy": self._copy, "round": self._round, "state": state}

    @classmethod
    def restored(cls, rules: Rules, saved: dict[str, Any]) -> Batch:
        batch = cls(rules, saved["count"], saved["copy"])
        batch._round = saved["round"]
        batch._state = saved["state"] and rules.State(**saved["state"])
        return batch

    @property
    def state(self) -> Any:
        if self._state is None:
            raise InputError("call reset() before step() or observe()")
        return self._state

    def reset(self, rng: np.random.Generator) -> None:
        if self._state is None:
            self._state = self.rules.init(self.count, rng)
        else:
            self._state = self.rules.restart(self._state, rng)
        self._round, self.final_state = 0, None

    def checked(self, agent: str, actions: Any) -> Any:
        return self._actions[agent].check_batch(actions, self.count)

    def step(self, attacks: Any, defences: Ints, rng: np.random.Generator) -> Any:
        """Play actions that have been checked, and give the outcome."""
        state, outcome = self.rules.step(self._state, attacks, defences, rng)
        usage.report_play(self.count, self.rules.grid_names)
        self._round = (self._round + 1) % self.rules.rounds
        if self._round:
            self._state, self.final_state = state, None
        else:
            self._state, self.final_state = self.rules.restart(state, rng), state
        return outcome

    def mask(self, agent: str) -> Mask:
        """A player's legal actions, also in a game where all are."""
        mask = self.rules.mask(self.state, agent)
        all_legal = self.count, self._actions[agent].choices
        return np.ones(all_legal, np.int8) if mask is None else mask

    def observe(self, state: Any, agent: str | None) -> Seen:
        """A view to hand to the user: their own, or read-only if they asked for no copies."""
        return map_arrays(self._hand_over, self.rules.observe(state, agent))

    def _hand_over(self, array: Any) -> Any:
        if array.flags.writeable:
            return array if self._copy else read_only(array)
        return array.copy() if self._copy else array
