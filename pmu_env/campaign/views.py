"""How a player's information state is written as an observation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Bools, Ints, Observation

NO_ALARM = 0  # an alarm is otherwise 1 + the number of the PMU that it names


class Layout:
    """One player's observation: a block for each round, the latest first, then the secured flags.

    A block is the player's own action, one-hot, then the alarm, one-hot. Blocks of rounds that have
    not been played are all zero.

    Attributes:
        block: the length of a block.
        flags: where the secured flags start.
    """

    def __init__(self, actions: int, pmus: int, rounds: int) -> None:
        self.actions = actions
        self.block = actions + 1 + pmus
        self.flags = rounds * self.block
        self.size = self.flags + pmus

    def encode(self, count: int, actions: Sequence[Ints], alarms: Sequence[Any]) -> Observation:
        """`count` observations, from an array of each for every round so far, the first first.

        An alarm that is the same in all can be a number.
        """
        observations = np.zeros((count, self.size), np.float32)
        entries, rows = observations.reshape(-1), np.arange(0, observations.size, self.size)
        for age, (action, alarm) in enumerate(zip(actions[::-1], alarms[::-1], strict=True)):
            block = rows + age * self.block
            entries[block + action] = 1
            entries[block + (self.actions + alarm)] = 1
            if np.any(alarm):
                raised = np.broadcast_to(alarm != NO_ALARM, count)
                entries[(rows + (self.flags - 1 + alarm))[raised]] = 1
        return observations

    def push(self, observation: Observation, action: int, alarm: int) -> None:
        """Add a round to one observation, in place."""
        block = self.block
        observation[block : self.flags] = observation[: self.flags - block]
        observation[:block] = 0
        observation[action] = observation[self.actions + alarm] = 1
        if alarm:
            observation[self.flags - 1 + alarm] = 1

    def has_begun(self, observations: Observation) -> Bools:
        """For each row, whether a round has been played."""
        return np.asarray(observations[:, : self.actions].any(1))

    def undo(self, observations: Observation) -> tuple[Observation, Ints]:
        """Each row as it was before its latest round, and the action of that round."""
        block, flags = self.block, self.flags
        earlier = np.zeros_like(observations)
        earlier[:, : flags - block] = observations[:, block:flags]
        earlier[:, flags:] = observations[:, flags:] - observations[:, self.actions + 1 : block]
        return earlier, observations[:, : self.actions].argmax(1)

    def secured(self, observations: Observation) -> Bools:
        return observations[..., self.flags :] != 0  # type: ignore[no-any-return]
