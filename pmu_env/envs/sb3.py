"""The vector environment behind Stable-Baselines3's own interface."""

from __future__ import annotations

import inspect
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from ..arrays import Bools, Observation
from ..errors import InputError
from ..game.game import Game
from .vector import PlayerVectorEnv

_FIXED = {
    "agent",
    "case",
    "game",
    "num_envs",
    "render_mode",
    "rounds",
    "action_space",
    "observation_space",
    "single_action_space",
    "single_observation_space",
    *inspect.signature(Game).parameters,
}


class SB3VecEnv(VecEnv):
    """See `pmu_env.sb3_vec_env`. All copies are one object, so they share one opponent."""

    def __init__(self, vector: PlayerVectorEnv) -> None:
        self._vector, self.game = vector, vector.game
        self._actions: Any = None
        super().__init__(
            vector.num_envs, vector.single_observation_space, vector.single_action_space
        )

    def set_opponent(self, opponent: Any) -> None:
        """Play against this opponent from the next step on."""
        self._vector.set_opponent(opponent)

    def reset(self) -> Observation:
        observations, _ = self._vector.reset(seed=self._seeds[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, _, info = self._vector.step(self._actions)
        infos: list[dict[str, Any]] = [
            {"detected": detected, "TimeLimit.truncated": False}
            for detected in info["detected"].tolist()
        ]
        columns = {
            "impact": info["impact"].tolist() if "impact" in info else (),
            "action_mask": info.get("action_mask", ()),
            "terminal_observation": info.get("final_obs", ()),
        }
        for key, column in columns.items():
            for one, value in zip(infos, column, strict=False):
                one[key] = value
        return observations, rewards.astype(np.float32), done, infos

    def action_masks(self) -> Bools:
        """The open actions, a row for each copy."""
        return self._vector.action_masks()

    def close(self) -> None:
        self._vector.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        values = self._vector.get_attr(attr_name)
        return [values[index] for index in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        if attr_name in _FIXED:
            raise InputError(f"{attr_name} is fixed when the environment is made; make a new one")
        setattr(self._vector, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all(indices)
        return list(self._vector.call(method_name, *args, **kwargs))

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("indices: the copies of a batch can only be changed all together")
