"""Best responses in a campaign, and the states at which a policy falls short of them.

The score's pass gives each sequence its counterfactual value if the player responds best from there
on. A best response takes the best sequence in every state. Weigh what a policy's move gives up
against that by its own probability of coming to the state: these *costs* add up, over all states,
to exactly what the player could gain. This is the performance difference lemma.

Reference: Kakade and Langford, "Approximately Optimal Approximate Reinforcement Learning", 2002.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..core.actions import AGENTS
from ..core.explanation import MISTAKES, Explanation, Mistake, likeliest
from .histories import History
from .policies import TablePolicy, as_keys
from .views import NO_ALARM


class Move(NamedTuple):
    """What a best response does in one state that it comes to."""

    history: History
    state: int
    action: int
    worth: float  # the state's counterfactual value


class _Shortfall(NamedTuple):
    cost: float
    actions: list[int]  # the player's own so far
    alarms: tuple[int, ...]
    probabilities: Floats
    better: int


class Responses:
    """An observer of the score's pass, which keeps both players' best moves."""

    def __init__(self, first: History) -> None:
        self._first = first
        self._best: dict[tuple[str, tuple[int, ...]], tuple[Ints, Floats]] = {}
        self._costliest: dict[str, list[_Shortfall]] = {agent: [] for agent in AGENTS}

    def __call__(self, history: History, agent: str, weights: Floats, values: Floats) -> None:
        is_legal = history.is_legal[:, None] if agent == "attacker" else True
        best, worth = np.where(is_legal, values, -np.inf).argmax(0), values.max(0)
        self._best[agent, history.alarms] = best, worth

        costs = np.einsum("as,as->s", weights, worth - values)
        kept = self._costliest[agent]
        (states,) = (costs > (kept[-1].cost if len(kept) == MISTAKES else 0)).nonzero()
        for state in states[np.argsort(-costs[states], kind="stable")[:MISTAKES]].tolist():
            actions = [int(own[0]) for own in history.own_actions(agent, np.array([state]))]
            plays = weights[:, state] / weights[:, state].sum()
            kept.append(_Shortfall(costs[state], actions, history.alarms, plays, best[state]))
        self._costliest[agent] = heapq.nlargest(MISTAKES, kept, key=lambda one: one.cost)

    def moves(self, agent: str, history: History | None = None, state: int = 0) -> Iterator[Move]:
        """A best response's moves. It draws nothing, so it has one state in a history at most."""
        history = history or self._first
        best, worth = self._best[agent, history.alarms]
        action, count = int(best[state]), len(best)
        yield Move(history, state, action, float(worth[state]))
        for child in history.children():
            if agent == "attacker":
                following = (child.attacks[-1] == action).nonzero()[0] * count + state
            else:
                following = (child.parents == action * count + state).nonzero()[0]
            if len(following):
                yield from self.moves(agent, child, int(following[0]))

    def policy(self, agent: str) -> TablePolicy:
        layout, seen, actions = self._first.stage.layouts[agent], [], []
        for move in self.moves(agent):
            seen.append(move.history.observations(agent, np.array([move.state])))
            actions.append(move.action)
        rows = np.arange(layout.actions) == np.array(actions)[:, None]
        return TablePolicy(layout, agent, as_keys(np.vstack(seen)), rows.astype(float))

    def explanation(
        self, agent: str, words: Callable[[int], str], pmus: tuple[int, ...]
    ) -> Explanation:
        """`words` names this player's actions."""
        quiet = [words(move.action) for move in self.moves(agent) if not any(move.history.alarms)]
        mistakes = []
        for found in self._costliest[agent]:
            past = [
                words(action) + ("" if alarm == NO_ALARM else f" (alarm at PMU {pmus[alarm - 1]})")
                for action, alarm in zip(found.actions, found.alarms, strict=True)
            ]
            state = f"round {len(past) + 1}" + (f", after {'; '.join(past)}" if past else "")
            plays = likeliest(found.probabilities, words)
            mistakes.append(Mistake(state, float(found.cost), plays, words(int(found.better))))
        return Explanation(f"while there is no alarm, {'; then '.join(quiet)}", mistakes)
