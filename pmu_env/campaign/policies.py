"""A campaign's policies: the forms that users give, and tables of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats, Ints, Observation
from ..errors import InputError
from ..game.actions import check_action
from ..game.case import Policy
from ..game.repeatable import Query, check_repeatable
from ..game.strategies import read_probabilities
from .histories import History
from .rules import CampaignPlay

_CHUNK_ENTRIES = 2**20  # a policy gets about this many numbers at a time
_REMEMBERED_ROWS = 32


def ask(policy: Policy, agent: str, history: History, needed: Bools) -> Floats:
    """A policy's probabilities in one history, actions by states, with closed attacks as waits.

    A function is asked only about the states that are `needed`, and the others get zeros. Any other
    policy is the same in all states, and gives a single column.
    """
    play = history.stage.play
    actions = play.actions(agent).choices
    is_open = history.is_open if agent == "attacker" else np.ones(actions, bool)
    if policy is None:
        return np.asarray(is_open / is_open.sum())[:, None]
    if callable(policy):
        if not isinstance(policy, Watched):
            policy = Watched(play, agent, policy)
        table = np.zeros((actions, len(needed)))
        for states in chunks(needed.nonzero()[0], play.view(agent).size):
            table[:, states] = policy(history.observations(agent, states)).T
    else:
        table = read_vector(agent, policy, actions)[:, None]
    if not is_open.all():
        table[-1] += table[~is_open].sum(0)
        table[~is_open] = 0
    return table


def chunks(states: Ints, size: int) -> list[Ints]:
    """These states in parts whose observations, of this size each, take little memory."""
    step = max(_CHUNK_ENTRIES // size, 1)
    return [states[first : first + step] for first in range(0, len(states), step)]


def read_rows(agent: str, answer: Any, count: int, actions: int) -> Floats:
    """A function's answer for `count` observations."""
    if isinstance(answer, Mapping):
        return np.tile(read_vector(agent, answer, actions), (count, 1))
    try:
        return read_probabilities(agent, answer, [(count, actions)])
    except InputError as error:
        raise InputError(
            f"{error}. A campaign's policy takes a batch of observations, one a row, and returns a "
            "row of probabilities for each"
        ) from None


class Watched:
    """A function that remembers a few of its queries, so that `check` can make them again."""

    def __init__(self, play: CampaignPlay, agent: str, policy: Callable[..., Any]) -> None:
        self._agent, self._policy = agent, policy
        self._actions = play.actions(agent).choices
        self._calls = 0
        self._queries: list[Query] = []

    def __call__(self, observations: Observation) -> Floats:
        self._calls += 1
        if self._calls.bit_count() > 1:  # only the calls 1, 2, 4, 8, ... are remembered
            return self._rows(observations)
        some = slice(None, None, len(observations) // _REMEMBERED_ROWS + 1)
        remembered = observations[some].copy()
        rows = self._rows(observations)
        self._queries.append((remembered, rows[some].copy()))
        return rows

    def check(self) -> None:
        check_repeatable(self._agent, self._rows, self._queries)

    def _rows(self, observations: Observation) -> Floats:
        return read_rows(self._agent, self._policy(observations), len(observations), self._actions)


def read_vector(agent: str, strategy: Any, actions: int) -> Floats:
    """Probabilities that do not depend on the observation, from a vector or a dict."""
    if isinstance(strategy, Mapping):
        given, strategy = strategy, [0.0] * actions
        for action, probability in given.items():
            strategy[check_action(agent, action, actions)] = probability
    return read_probabilities(agent, strategy, [(actions,)])


def read_observations(play: CampaignPlay, agent: str, given: ArrayLike) -> Observation:
    """One observation of this player's, or a batch."""
    observations, size = np.asarray(given), play.view(agent).size
    if observations.ndim not in (1, 2) or observations.shape[-1] != size:
        raise InputError(
            f"the {agent}'s observations must have {size} entries each, not shape "
            f"{observations.shape}"
        )
    return observations


def as_keys(observations: Observation | Bools) -> Any:
    """Each observation as one value that can be sorted and compared: its bits."""
    bits = np.ascontiguousarray(np.packbits(observations != 0, axis=1))
    return bits.view(f"V{bits.shape[1]}").ravel()


class TablePolicy:
    """A policy with a row of probabilities for each of some observations, given by `as_keys`.

    It takes one observation or a batch. At any other observation it plays uniformly.
    """

    def __init__(self, play: CampaignPlay, agent: str, keys: Any, probabilities: Floats) -> None:
        order = keys.argsort()
        self._play, self._agent = play, agent
        self.keys, self.probabilities = keys[order], probabilities[order]

    def __call__(self, observations: ArrayLike) -> Floats:
        given = read_observations(self._play, self._agent, observations)
        batch = np.atleast_2d(given)
        wanted = as_keys(batch)
        row = self.keys.searchsorted(wanted) % len(self.keys)
        probabilities = self.probabilities[row]
        if (unknown := self.keys[row] != wanted).any():
            secured = self._play.layouts[self._agent].secured(batch[unknown])
            mask = self._play.open_actions(self._agent, secured)
            probabilities[unknown] = mask / mask.sum(1, keepdims=True)
        return np.asarray(probabilities if given.ndim == 2 else probabilities[0])

    def __repr__(self) -> str:
        return f"<the {self._agent}'s policy at {len(self.keys):,} information states>"
