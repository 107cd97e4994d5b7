"""Final strategies as plain data, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pmu_env.arrays import Observation
from pmu_env.errors import InputError
from pmu_env.game.case import Policy
from pmu_env.game.strategies import Strategy


def encode_policy(table: list[Strategy]) -> list[Any]:
    """One entry for each scoring point, or a single one if the policy is the same at all."""
    same = all(strategy is table[0] for strategy in table)
    return [_encode(strategy) for strategy in (table[:1] if same else table)]


def decode_policy(entries: list[Any], observations: list[list[float]]) -> Policy:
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
