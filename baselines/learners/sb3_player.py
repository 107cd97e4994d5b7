"""One player as a PPO, A2C or DQN model of Stable-Baselines3."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from pmu_env import BatchEnv, Game, sb3_vec_env
from pmu_env.arrays import Observation
from pmu_env.game.case import Policy

from .policies import sb3_policy

MAX_ACTIONS = 100_000  # the network has an output for each


@dataclass(frozen=True)
class Settings:
    """The settings of all SB3 baselines, on every task."""

    copies: int = 256  # rounds between two updates
    updates: int = 40  # a small budget gets fewer copies, so as to make this many updates
    hidden: tuple[int, ...] = (32, 32)
    ppo_learning_rate: float = 0.01
    ppo_epochs: int = 4
    a2c_learning_rate: float = 0.01
    entropy_bonus: float = 0.01
    dqn_learning_rate: float = 0.003
    dqn_gradient_steps: int = 4
    dqn_buffer: int = 10_000
    dqn_exploring_share: float = 0.8  # of the steps, over which epsilon falls from 1
    dqn_final_epsilon: float = 0.01


SETTINGS = Settings()


class SB3Player:
    """A model that can learn for `steps` rounds in all, in turns, against changing opponents."""

    def __init__(self, algorithm: str, game: Game, agent: str, steps: int, seed: int) -> None:
        self._game = game
        self.turn = max(2, min(SETTINGS.copies, max(steps // SETTINGS.updates, min(steps, 32))))
        self._env = sb3_vec_env(agent, self.turn, game)
        if algorithm == "dqn" and not isinstance(self._env.action_space, spaces.Discrete):
            raise NotImplementedError("DQN cannot take a MultiDiscrete action space")
        if len(game.attacks) > MAX_ACTIONS:
            raise NotImplementedError(f"the baselines take at most {MAX_ACTIONS:,} attacks")
        self._sample = BatchEnv(256, game).reset(seed)
        self.model = _model(algorithm, _UnitRewards(self._env, game), self._sample, steps, seed)
        self.model.set_logger(Logger(None, []))

    def learn(self, opponent: Policy, steps: int) -> None:
        """Play at most `steps` rounds, in whole turns."""
        self._env.set_opponent(opponent)
        self.model.learn(
            steps // self.turn * self.turn, reset_num_timesteps=False, log_interval=None
        )

    def policy(self) -> Policy:
        """The model's action distribution: a function if the loads change, else an array."""
        function = sb3_policy(self.model)
        return function if self._game.load_variation else function(self._sample[0])


def _model(algorithm: str, env: VecEnv, sample: Observation, steps: int, seed: int) -> Any:
    network = {
        "net_arch": list(SETTINGS.hidden),
        "features_extractor_class": _Standardise,
        "features_extractor_kwargs": {"sample": sample},
    }
    shared: dict[str, Any] = {"policy_kwargs": network, "seed": seed, "device": "cpu", "gamma": 0}
    if algorithm == "dqn":
        model = _BatchDQN(
            "MlpPolicy",
            env,
            SETTINGS.dqn_learning_rate,
            buffer_size=SETTINGS.dqn_buffer,
            learning_starts=0,
            batch_size=SETTINGS.copies,
            train_freq=1,
            gradient_steps=SETTINGS.dqn_gradient_steps,
            **shared,
        )
        final, exploring = SETTINGS.dqn_final_epsilon, SETTINGS.dqn_exploring_share * steps
        # SB3's own schedule would start anew with every turn.
        model.exploration_rate = 1.0
        model.exploration_schedule = lambda _: max(final, 1 - model.num_timesteps / exploring)
        model.rng = np.random.default_rng(seed)
        return model
    shared.update(n_steps=1, ent_coef=SETTINGS.entropy_bonus, normalize_advantage=True)
    if algorithm == "a2c":
        return A2C("MlpPolicy", env, SETTINGS.a2c_learning_rate, use_rms_prop=False, **shared)
    return PPO(
        "MlpPolicy",
        env,
        SETTINGS.ppo_learning_rate,
        batch_size=env.num_envs,
        n_epochs=SETTINGS.ppo_epochs,
        **shared,
    )


class _BatchDQN(DQN):
    """Tosses epsilon's coin for each copy. SB3 tosses one for the whole batch."""

    rng: np.random.Generator

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[Any, None]:
        greedy, _ = self.policy.predict(observation)
        assert isinstance(self.action_space, spaces.Discrete)
        random = self.rng.integers(self.action_space.n, size=greedy.shape)
        return np.where(self.rng.random(greedy.shape) < self.exploration_rate, random, greedy), None


class _Standardise(BaseFeaturesExtractor):
    """A constant, and the angles that vary, standardised: raw, they differ by hundredths."""

    def __init__(self, space: spaces.Box, sample: Observation) -> None:
        varying = np.ptp(sample, axis=0) > 0
        super().__init__(space, 1 + int(varying.sum()))
        self._varying = torch.as_tensor(varying)
        self._mean = torch.as_tensor(sample[:, varying].mean(0))
        self._spread = torch.as_tensor(sample[:, varying].std(0) * varying.sum() ** 0.5).float()

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        standard = (observations[:, self._varying] - self._mean) / self._spread
        return torch.cat([torch.ones(len(observations), 1), standard], 1)


class _UnitRewards(VecEnvWrapper):
    """Divides rewards by the largest one, so that one set of settings suits all grids."""

    def __init__(self, env: VecEnv, game: Game) -> None:
        super().__init__(env)
        self._scale = game.worst_case_loss({(): 1}) or 1.0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        return observations, rewards / self._scale, done, infos


@contextmanager
def single_thread() -> Iterator[None]:
    """Small networks are fastest on one thread, and their results then do not depend on cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
