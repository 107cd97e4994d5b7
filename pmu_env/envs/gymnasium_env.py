"""One player's view of the game, as a Gymnasium environment."""

from __future__ import annotations

from typing import Any

import gymnasium

from ..arrays import Observation
from ..drawing.rendering import RENDER_FPS, RENDER_MODES
from ..errors import InputError
from ..game.case import Policy, engine_of
from ..game.opponents import Opponent
from . import spaces
from .pettingzoo_envs import NOT_RUNNING, parallel_env
from .tasks import make_game


class PlayerEnv(gymnasium.Env[Observation, Any]):
    """`pmu_env/Attacker-v0` and `pmu_env/Defender-v0`: one episode against a given opponent.

    Spaces, rewards and infos are those of the same agent in `pmu_env.parallel_env`.

    Args:
        case, render_mode, game_options: as for `parallel_env`.
        opponent: None for uniform play; a strategy, as for `Game`; or a function that takes the
            opponent's own observation and returns an action or probabilities.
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
        self.action_space = spaces.action_space(engine_of(self.game).play, agent)
        self.observation_space = self._both.observation_space(agent)
        self._observations: dict[str, Observation] = {}
        self.set_opponent(opponent)

    def set_opponent(self, opponent: Policy) -> None:
        """Play against this opponent from the next step on."""
        self._opponent = Opponent(engine_of(self.game).play, self._agent, opponent)

    @property
    def opponent(self) -> Policy:
        """The opponent, as it was given. Assigning to it is `set_opponent`."""
        return self._opponent.policy

    @opponent.setter
    def opponent(self, opponent: Policy) -> None:
        self.set_opponent(opponent)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=seed)
        # One stream for the game and the opponent: two from one seed would repeat each other.
        self._both.np_random = self.np_random
        self._observations, infos = self._both.reset()
        return self._observations[self._agent], infos[self._agent]

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        me, other = self._agent, self._opponent.agent
        if not self._both.agents:
            raise InputError(NOT_RUNNING)
        theirs = self._opponent.act(self._observations[other], self.np_random)
        self._observations, rewards, done, _, infos = self._both.step({me: action, other: theirs})
        return self._observations[me], rewards[me], done[me], False, infos[me]

    def render(self) -> Any:
        return self._both.render()

    def close(self) -> None:
        self._both.close()
