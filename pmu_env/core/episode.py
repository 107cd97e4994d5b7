"""An `Episode` for any game with masks, where the overhead of arrays does not matter."""

from __future__ import annotations

import copy
from typing import Any, Generic, Self, TypeVar

import numpy as np

from .actions import AGENTS
from .observations import Seen, row_of
from .rules import Infos, Rules

R = TypeVar("R", bound=Rules)


class BatchOfOne(Generic[R]):
    """See `Episode`."""

    def __init__(self, rules: R, state: Any) -> None:
        self._rules, self._state = rules, state

    def reset(self, rng: np.random.Generator) -> Infos:
        self._state = self._rules.init(1, rng)
        return self._masks()

    def step(self, attack: int, defence: tuple[int, ...], rng: Any) -> tuple[float, Infos]:
        rules = self._rules
        self._state, outcome = rules.step(self._state, np.array([attack]), np.array(defence), rng)
        infos: Infos = {}
        for agent, mask in self._masks().items():
            told = {key: array.item() for key, array in rules.info(outcome, agent).items()}
            infos[agent] = told | mask
        return outcome.rewards.item(), infos

    def observations(self) -> dict[str, Seen]:
        return {agent: row_of(self._rules.observe(self._state, agent), 0) for agent in AGENTS}

    def state(self) -> Seen:
        return row_of(self._rules.observe(self._state, None), 0)

    def copy(self) -> Self:
        return copy.copy(self)

    def saved(self) -> dict[str, Any]:
        return dict(self._state._asdict())

    def _masks(self) -> Infos:
        masks = {agent: self._rules.mask(self._state, agent) for agent in AGENTS}
        return {agent: {"action_mask": row_of(mask, 0)} for agent, mask in masks.items()}
