"""OpenSpiel's games: their stored policies, and how often a run can afford a score.

A stored policy is a list of one entry, whose "states" hold the legal actions' probabilities by
OpenSpiel's information-state string.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pmu_env.arrays import Floats
from pmu_env.core.actions import AGENTS
from pmu_env.core.game import rules_of
from pmu_env.core.strategies import Policy
from pmu_env.errors import InputError
from pmu_env.pickling import Stored

from ..openspiel.game import SpielGame
from ..openspiel.rules import Table
from .campaign import MAX_SAVED
from .kind import TOO_LARGE, Kept, Plain, refuse_too_large

_DECIMALS = 6


def curve_points(game: SpielGame, steps: int) -> int:
    """To score a history takes about a third as long as to train for a round."""
    return steps // rules_of(game).tree.size - 1  # the first pair is scored too


def keep(game: SpielGame, snapshots: Sequence[Policy]) -> Kept:
    policies = list(map(rules_of(game).tabulate, AGENTS, snapshots))

    def stored() -> Plain:
        return {agent: [_entry(one.table)] for agent, one in zip(AGENTS, policies, strict=True)}

    return Kept(policies, stored)


def _entry(table: Table) -> Any:
    if sum(map(len, table.values())) > MAX_SAVED:
        return TOO_LARGE
    return {"states": {name: [round(p, _DECIMALS) for _, p in row] for name, row in table.items()}}


def restore(game: SpielGame, stored: Plain, agent: str) -> Policy:
    (entry,) = stored[agent]
    if entry == TOO_LARGE:
        refuse_too_large(f"up to {MAX_SAVED:,} probabilities")
    return SpielPolicy(game, agent, entry["states"])


class SpielPolicy(Stored):
    """A stored table as a function, from one observation or a batch to probabilities."""

    def __init__(self, game: SpielGame, agent: str, states: dict[str, list[float]]) -> None:
        self._arguments = {"game": game, "agent": agent, "states": states}
        self._rules, self._agent = rules_of(game), agent
        views = self._rules.views[agent]
        if states.keys() != views.states.keys():
            raise InputError(
                "the run had other information states: it was on another game, or another version "
                "of OpenSpiel"
            )
        self._probabilities = views.is_legal.astype(float)
        for name, row in views.states.items():
            self._probabilities[row, views.is_legal[row] == 1] = states[name]
        self._probabilities /= self._probabilities.sum(1, keepdims=True)

    def __call__(self, observations: Any) -> Floats:
        return np.array(self._probabilities[self._rules.rows_at(self._agent, observations)])

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments

    def __setstate__(self, state: dict[str, Any]) -> None:
        SpielPolicy.__init__(self, **state)
