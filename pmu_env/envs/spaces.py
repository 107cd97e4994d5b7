"""A game's observation and action spaces, and its generator."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import one_of, whole_number
from ..game.actions import AGENTS
from ..game.operating_points import seed_for_play
from ..game.play import Play


def observation_space(play: Play[Any], agent: str | None) -> spaces.Space[Any]:
    low, high, size = play.view(agent)
    return spaces.Box(low, high, (size,), np.float32)


def action_space(play: Play[Any], agent: str) -> spaces.Space[Any]:
    choices, shape = play.actions(one_of("agent", agent, AGENTS))
    return spaces.MultiDiscrete(np.full(shape, choices)) if shape else spaces.Discrete(choices)


def mask_size(play: Play[Any], agent: str) -> int:
    """The length of a maskable learner's mask, which has the entries of an action end to end."""
    choices, shape = play.actions(agent)
    return choices * math.prod(shape)


def checked_seed(game: Any, seed: int | None) -> int | None:
    seed = None if seed is None else whole_number("seed", seed, 0)
    return seed_for_play(seed, getattr(game, "load_variation", 0))


def generator(game: Any, seed: int | None) -> np.random.Generator:
    return np.random.default_rng(checked_seed(game, seed))
