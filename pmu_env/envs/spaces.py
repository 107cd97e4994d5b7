"""A game's observation and action spaces."""

from __future__ import annotations

from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import one_of, whole_number
from ..game.actions import AGENTS
from ..game.game import Game


def observation_space(game: Game) -> spaces.Space[Any]:
    bound = game._points.bound
    return spaces.Box(-bound, bound, game._points.angles.shape, np.float32)


def action_layout(game: Game, agent: str) -> tuple[int, tuple[int, ...]]:
    """How many values an entry of the agent's action can take, and the action's shape."""
    if one_of("agent", agent, AGENTS) == "attacker":
        return len(game.attacks), ()
    return len(game.candidates), (game.extra_pmus,) if game.extra_pmus > 1 else ()


def action_space(game: Game, agent: str) -> spaces.Space[Any]:
    count, shape = action_layout(game, agent)
    return spaces.MultiDiscrete(np.full(shape, count)) if shape else spaces.Discrete(count)


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(seed if seed is None else whole_number("seed", seed, 0))
