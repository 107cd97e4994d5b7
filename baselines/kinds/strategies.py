"""A strategy as plain data and back, and a mix as a table for people."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pmu_env.core.strategies import Strategy

from ..output import table

_ROWS = 20


def encode(strategy: Strategy) -> Any:
    if strategy is None:
        return "uniform"
    if isinstance(strategy, Mapping):
        actions = [
            sorted(map(int, a)) if isinstance(a, tuple | frozenset) else int(a) for a in strategy
        ]
        return {"actions": actions, "probabilities": [float(p) for p in strategy.values()]}
    return {"probabilities": np.asarray(strategy, float).tolist()}


def decode(entry: Any) -> Strategy:
    if entry == "uniform":
        return None
    if "actions" not in entry:
        return np.array(entry["probabilities"])
    strategy: dict[Any, float] = {}
    for action, probability in zip(entry["actions"], entry["probabilities"], strict=True):
        key = tuple(action) if isinstance(action, list) else action
        strategy[key] = strategy.get(key, 0) + probability
    return strategy


def mix_table(heading: str, mix: Iterable[tuple[str, float]], count: int) -> str:
    shown = [(name, p) for _, (name, p) in zip(range(_ROWS), mix, strict=False) if p >= 0.0005]
    if count > len(shown):
        shown.append(
            (f"{count - len(shown):,} more (see --json)", max(1 - sum(p for _, p in shown), 0))
        )
    return table("", [heading, "probability"], [[name, f"{p:.4f}"] for name, p in shown])
