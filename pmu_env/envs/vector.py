"""One player's view of the batched engine, as a Gymnasium vector environment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..arrays import Bools, Floats, Observation
from ..errors import InputError, require_extra
from . import spaces
from .batch import BatchEnv
from .opponents import Opponent, Policy

if TYPE_CHECKING:
    from .sb3 import SB3VecEnv


class PlayerVectorEnv(VectorEnv[Observation, Any, Any]):
    """What `gymnasium.make_vec` gives for `pmu_env/Attacker-v0` and `pmu_env/Defender-v0`.

    Every step ends an episode and starts the next: autoreset is same-step. The info holds the
    arrays `detected` and `impact`, also under `final_info`, and the played rounds' `final_obs`.
    An opponent that is a function gets the whole batch of observations, and answers for each row.
    """

    metadata = {"autoreset_mode": AutoresetMode.SAME_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        agent: str,
        num_envs: int,
        case: Any = "case14",
        opponent: Policy = None,
        render_mode: None = None,
        **game_options: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError("render_mode: batches do not render; use vectorization_mode='sync'")
        self._agent = agent
        self._batch = BatchEnv(num_envs, case, **game_options)
        self.game, self.num_envs = self._batch.game, self._batch.num_envs
        self.single_observation_space = spaces.observation_space(self.game)
        self.single_action_space = spaces.action_space(self.game, agent)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Policy) -> None:
        """Play against this opponent, in every copy, from the next step on."""
        self._opponent = Opponent(self.game, self._agent, opponent)
        self._policy = opponent

    @property
    def opponent(self) -> Policy:
        """The opponent, as it was given. Assigning to it is `set_opponent`."""
        return self._policy

    @opponent.setter
    def opponent(self, opponent: Policy) -> None:
        self.set_opponent(opponent)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        self._batch._rng = self.np_random
        return self._batch.reset(), {}

    def step(self, actions: Any) -> tuple[Observation, Floats, Bools, Bools, dict[str, Any]]:
        batch = self._batch
        mine, played = batch._checked(self._agent, actions), batch._observations
        theirs = self._opponent.act(played, self.np_random)
        if self._agent == "attacker":
            observations, rewards, outcome = batch._play(mine, theirs)
        else:
            observations, rewards, outcome = batch._play(theirs, mine)
            np.subtract(0.0, rewards, out=rewards)
        done = np.ones(self.num_envs, bool)
        mask = done.copy()
        outcome["_detected"] = outcome["_impact"] = mask
        info = {
            **outcome,
            "final_info": outcome,
            "_final_info": mask,
            "final_obs": played.copy(),
            "_final_obs": mask,
        }
        return observations, rewards, done, np.zeros(self.num_envs, bool), info


def sb3_vec_env(
    agent: str, num_envs: int, case: Any = "case14", opponent: Policy = None, **game_options: Any
) -> SB3VecEnv:
    """The batched engine as a Stable-Baselines3 `VecEnv`, for "attacker" or "defender".

    The arguments are those of `gymnasium.make_vec`. Needs the `sb3` extra.
    """
    require_extra("stable_baselines3", "sb3")
    from .sb3 import SB3VecEnv

    return SB3VecEnv(PlayerVectorEnv(agent, num_envs, case, opponent, **game_options))
