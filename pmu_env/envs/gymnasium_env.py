"""One player's view of the game, as a Gymnasium environment."""

from __future__ import annotations

from typing import Any

import gymnasium

from ..arrays import Observation
from .opponents import Opponent, Policy
from .pettingzoo_envs import parallel_env
from .rendering import RENDER_FPS, RENDER_MODES
from .spaces import action_space
from .tasks import make_game


class PlayerEnv(gymnasium.Env[Observation, Any]):
    """`pmu_env/Attacker-v0` and `pmu_env/Defender-v0`: one round against a given opponent.

    Spaces, rewards and infos are those of the same agent in `pmu_env.parallel_env`.

    Args:
        case, render_mode, game_options: as for `parallel_env`.
        opponent: None for uniform play; a strategy, as for `Game`; or a function that takes the
            observation and returns an action or probabilities.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        agent: str,
        case: Any = "case14",
        opponent: Policy = None,
        render_mode: str | None = None,
        **game_options: Any,
    ) -> None:
        self._agent = agent
        self._both = parallel_env(make_game(case, **game_options), 1, render_mode)
        self.game, self.render_mode = self._both.game, render_mode
        self.action_space = action_space(self.game, agent)
        self.observation_space = self._both.observation_space(agent)
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Policy) -> None:
        """Play against this opponent from the next step on."""
        self._opponent = Opponent(self.game, self._agent, opponent)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        # One stream for the loads and the opponent: two from one seed would repeat each other.
        self._both._rng = self.np_random
        observations, infos = self._both.reset()
        return observations[self._agent], infos[self._agent]

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        me, other = self._agent, self._opponent
        actions = {me: action, other.agent: other.act(self._both._observation, self.np_random)}
        observations, rewards, _, _, infos = self._both.step(actions)
        return observations[me], rewards[me], True, False, infos[me]

    def render(self) -> Any:
        return self._both.render()

    def close(self) -> None:
        self._both.close()
