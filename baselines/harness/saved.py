"""Final policies as plain data, and back.

Each player has a list of entries. In a one-shot game there is one for each scoring point, or a
single one if the policy is the same at all. In a campaign there is always one, and for a function
it is a table: for each information state, where its observation has ones, and a row of
probabilities.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pmu_env import make_game
from pmu_env.arrays import Bools, Floats, Observation
from pmu_env.campaign.policies import TablePolicy, as_keys, read_rows
from pmu_env.campaign.rules import CampaignPlay
from pmu_env.errors import InputError, TooLargeError
from pmu_env.game.actions import AGENTS
from pmu_env.game.case import Policy, engine_of
from pmu_env.game.strategies import Strategy

MAX_SAVED = 250_000  # probabilities in the tables of one run of a campaign

_DECIMALS = 6  # of a table's probabilities
_TOO_LARGE = "too large"


class Recorder:
    """A campaign's policy that keeps its answers. A score asks at every state that it can reach."""

    def __init__(self, play: CampaignPlay, agent: str, policy: Callable[..., Any]) -> None:
        self._agent, self._policy = agent, policy
        self._actions = play.actions(agent).choices
        self._states: list[Bools] = []
        self._rows: list[Floats] = []

    def __call__(self, observations: Observation) -> Floats:
        self._states.append(observations != 0)
        answer = self._policy(observations)
        self._rows.append(read_rows(self._agent, answer, len(observations), self._actions))
        return self._rows[-1]

    def table(self) -> dict[str, Any]:
        states = np.vstack(self._states)
        _, distinct = np.unique(as_keys(states), return_index=True)  # some are asked again
        return {
            "ones": [state.nonzero()[0].tolist() for state in states[distinct]],
            "probabilities": np.vstack(self._rows)[distinct].round(_DECIMALS).tolist(),
        }


def encode_one_shot(tables: Sequence[list[Strategy]], points: Observation) -> dict[str, Any]:
    """Both players' strategies at the scoring points."""
    saved = {}
    for agent, table in zip(AGENTS, tables, strict=True):
        same = all(strategy is table[0] for strategy in table)
        saved[agent] = [_encode(strategy) for strategy in (table[:1] if same else table)]
    varies = any(len(entries) > 1 for entries in saved.values())
    return {**saved, "observations": points.tolist() if varies else []}


def encode_campaign(policies: Sequence[Policy]) -> dict[str, Any]:
    """Both players' policies. A function is saved only if it is a `Recorder` that was scored."""

    def entry(policy: Policy) -> Any:
        if isinstance(policy, Recorder):
            return policy.table()
        return _TOO_LARGE if callable(policy) else _encode(policy)

    saved = {agent: [entry(policy)] for agent, policy in zip(AGENTS, policies, strict=True)}
    return {**saved, "observations": []}


def has_campaign_functions(saved: dict[str, Any]) -> bool:
    entries = [saved[agent][0] for agent in AGENTS]
    return any(entry == _TOO_LARGE or "ones" in entry for entry in entries)


def decode_policies(task: str, saved: dict[str, Any]) -> tuple[Policy, Policy]:
    def decode(agent: str) -> Policy:
        entries = saved[agent]
        if entries[0] == _TOO_LARGE:
            raise TooLargeError(
                "the run was scored, but its policies were too large to save: as tables they take "
                f"more than {MAX_SAVED:,} probabilities. Save the model in the training function"
            )
        if "ones" in entries[0]:
            return _decode_table(engine_of(make_game(task)).play, agent, entries[0])
        return _decode_points(entries, saved["observations"])

    return decode("attacker"), decode("defender")


def _decode_table(play: CampaignPlay, agent: str, table: dict[str, Any]) -> TablePolicy:
    rows = np.array(table["probabilities"], float)
    observations = np.zeros((len(rows), play.view(agent).size), np.float32)
    for observation, ones in zip(observations, table["ones"], strict=True):
        observation[ones] = 1
    return TablePolicy(play, agent, as_keys(observations), rows / rows.sum(1, keepdims=True))


def _decode_points(entries: list[Any], observations: list[list[float]]) -> Policy:
    strategies = [_decode(entry) for entry in entries]
    if len(strategies) == 1:
        return strategies[0]
    points = np.array(observations)

    def policy(observation: Observation) -> Strategy:
        distances = np.abs(points - observation).max(1)
        if not distances.min() < 1e-5:
            raise InputError("a saved policy is known only at the operating points of its score")
        return strategies[int(distances.argmin())]

    return policy


def _encode(strategy: Strategy) -> Any:
    if strategy is None:
        return "uniform"
    if isinstance(strategy, Mapping):
        actions = [
            sorted(map(int, a)) if isinstance(a, tuple | frozenset) else int(a) for a in strategy
        ]
        return {"actions": actions, "probabilities": [float(p) for p in strategy.values()]}
    return {"probabilities": np.asarray(strategy, float).tolist()}


def _decode(entry: Any) -> Strategy:
    if entry == "uniform":
        return None
    if "actions" not in entry:
        return np.array(entry["probabilities"])
    strategy: dict[Any, float] = {}
    for action, probability in zip(entry["actions"], entry["probabilities"], strict=True):
        key = tuple(action) if isinstance(action, list) else action
        strategy[key] = strategy.get(key, 0) + probability
    return strategy
