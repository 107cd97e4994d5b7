"""How a player's information state is written as an observation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Ints, Observation
from ..core.actions import Mask
from ..errors import InputError

NO_ALARM = 0  # an alarm is otherwise 1 + the number of the PMU that it names


class Layout:
    """One player's observation: a block for each round, the latest first, then the secured flags.

    A block is the player's own action, one-hot, then the alarm, one-hot. Blocks of rounds that have
    not been played are all zero.

    Attributes:
        targets: for the attacker, the number of the PMU that each attack is on.
        block: the length of a block.
        flags: where the secured flags start.
    """

    def __init__(self, actions: int, pmus: int, rounds: int, targets: ArrayLike = ()) -> None:
        self.actions, self.pmus, self.rounds = actions, pmus, rounds
        self.targets = np.asarray(targets, np.int64)
        self.block = actions + 1 + pmus
        self.flags = rounds * self.block
        self.size = self.flags + pmus
        self._latest, self._all_but_latest = slice(self.block), slice(self.block, self.flags)
        self._all_but_oldest = slice(self.flags - self.block)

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
                is_raised = np.broadcast_to(alarm != NO_ALARM, count)
                named_pmu = alarm - 1
                secured_flag = rows + (self.flags + named_pmu)
                entries[secured_flag[is_raised]] = 1
        return observations

    def push(self, observation: Observation, action: int, alarm: int) -> None:
        """Add a round to one observation, in place."""
        observation[self._all_but_latest] = observation[self._all_but_oldest]
        observation[self._latest] = 0
        observation[action] = observation[self.actions + alarm] = 1
        if alarm:
            observation[self.flags - 1 + alarm] = 1

    def decode(self, observations: Observation) -> tuple[Ints, Ints, Observation]:
        """For each row and each round, the first first: the action, the alarm, and the observation
        that the action was chosen at. Rounds that have not been played have -1, -1 and zeros."""
        count, rounds = len(observations), self.rounds
        actions, alarms = np.full((2, count, rounds), -1)
        earlier = np.zeros((count, rounds, self.size), np.float32)
        blocks = observations[:, : self.flags].reshape(count, rounds, self.block)
        played = blocks.any(2).sum(1)
        for age in range(played.max(initial=0)):
            rows = (played > age).nonzero()[0]
            cells = rows, played[rows] - 1 - age
            block, older = blocks[rows, age], blocks[rows, age + 1 :]
            actions[cells] = block[:, : self.actions].argmax(1)
            alarms[cells] = block[:, self.actions :].argmax(1)
            older_entries = older.shape[1] * self.block
            earlier[*cells, :older_entries] = older.reshape(len(rows), older_entries)
            earlier[*cells, self.flags :] = older[:, :, self.actions + 1 :].sum(1)
        return actions, alarms, earlier

    def read(self, agent: str, given: ArrayLike) -> Observation:
        """One observation of this player's, or a batch."""
        observations = np.asarray(given)
        if observations.ndim not in (1, 2) or observations.shape[-1] != self.size:
            raise InputError(
                f"the {agent}'s observations must have {self.size} entries each, not shape "
                f"{observations.shape}"
            )
        return observations

    def secured(self, observations: Observation) -> Bools:
        return observations[..., self.flags :] != 0  # type: ignore[no-any-return]

    def legal_actions(self, secured: Bools) -> Mask:
        """The mask for secured flags, which lie along the last axis."""
        mask = np.ones((*secured.shape[:-1], self.actions), np.int8)
        if len(self.targets):
            mask[..., :-1] = (~secured).take(self.targets, -1)
        return mask
