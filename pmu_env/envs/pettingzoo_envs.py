"""The game as PettingZoo environments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

from gymnasium.spaces import Space
from pettingzoo import ParallelEnv

from .. import usage
from ..arrays import Observation
from ..campaign.campaign import Campaign
from ..drawing.rendering import RENDER_FPS, RENDER_MODES, Renderer
from ..errors import InputError, one_of, whole_number
from ..game.actions import AGENTS, check_action, check_actions
from ..game.case import engine_of
from ..game.play import Episode, Infos
from . import spaces
from .cases import make_game

NOT_RUNNING = "the episode is over or has not begun: call reset() before step()"

_Flags = dict[str, bool]


def parallel_env(
    case: Any = "case14", max_cycles: int = 1, render_mode: str | None = None, **game_options: Any
) -> PMUParallelEnv:
    """The game for the agents "attacker" and "defender", who move at the same time.

    | | attacker | defender |
    |---|---|---|
    | action i | falsifies `env.game.attacks[i]` | adds a PMU at `env.game.candidates[i]` |
    | action space | `Discrete` | `Discrete`; `MultiDiscrete` with several extra PMUs |
    | reward | the angle error in degrees if undetected, else 0 | its negative |

    Both agents observe the operating point, which is also `state()`: the bus angles in radians,
    as float32. It changes between rounds only with `load_variation`. After a step, each agent's
    info has `detected`, and `impact`: the size of the error, detected or not.

    In a `Campaign` an episode lasts its rounds, the attacker's last action waits, and each agent
    observes only its own moves and the alarms. Infos have an `action_mask`; the defender's has no
    `impact`.

    Args:
        case: a task id, a `Game`, a `Campaign`, or anything that `load_grid` takes.
        max_cycles: independent rounds in an episode. The last one terminates it.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.
        game_options: arguments of `Game`, and `rounds` for a campaign.

    >>> env = parallel_env()
    >>> observations, infos = env.reset(seed=0)
    >>> attack = env.game.attacks.index("PMU 2: line 2-1")
    >>> _, rewards, *_ = env.step({"attacker": attack, "defender": 1})
    >>> round(rewards["defender"], 4)
    -0.5012
    """
    return PMUParallelEnv(case, max_cycles, render_mode, **game_options)


class PMUParallelEnv(ParallelEnv[str, Observation, Any]):
    """See `parallel_env`."""

    metadata = {  # noqa: RUF012
        "name": "pmu_env_v0",
        "render_modes": RENDER_MODES,
        "render_fps": RENDER_FPS,
        "is_parallelizable": True,
    }

    def __init__(
        self, case: Any, max_cycles: int, render_mode: str | None, **game_options: Any
    ) -> None:
        self.max_cycles = whole_number("max_cycles", max_cycles, 1)
        self.render_mode = one_of("render_mode", render_mode, [None, *RENDER_MODES])
        self.game = make_game(case, **game_options)
        engine = engine_of(self.game)
        play = engine.play
        self.possible_agents = list(AGENTS)
        self.agents = []
        self.state_space = spaces.observation_space(play, None)
        self.observation_spaces = {agent: spaces.observation_space(play, agent) for agent in AGENTS}
        self.action_spaces = {agent: spaces.action_space(play, agent) for agent in AGENTS}
        self.np_random: Any = None  # made by the first reset, so that unseeded copies differ

        self._episode: Episode = play.episode()
        self._campaign_rounds = play.rounds if isinstance(self.game, Campaign) else 0
        if self._campaign_rounds and self.max_cycles not in (1, play.rounds):
            raise InputError(
                f"max_cycles is {max_cycles}, but an episode is one campaign, of {play.rounds} "
                "rounds; give rounds= for another length"
            )
        self._attacks = play.actions("attacker").choices
        self._candidates, self._defence_shape = play.actions("defender")
        self._played = 0
        self._renderer = Renderer(engine.board, campaign=bool(self._campaign_rounds))

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        if seed is not None or self.np_random is None:
            self.np_random = spaces.generator(self.game, seed)
        self.agents = ["attacker", "defender"]
        self._played = 0
        infos = self._episode.reset(self.np_random)
        return self._episode.observations(), infos

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], _Flags, _Flags, Infos]:
        if not self.agents:
            raise InputError(NOT_RUNNING)
        try:
            attack, pick = actions["attacker"], actions["defender"]
        except (KeyError, TypeError, IndexError):
            _refuse(actions)
        if len(actions) != 2:
            _refuse(actions)
        # A plain int in range needs no further check, which would take a tenth of the step.
        if type(attack) is not int or not 0 <= attack < self._attacks:
            attack = check_action("attacker", attack, self._attacks)
        if type(pick) is int and 0 <= pick < self._candidates and not self._defence_shape:
            defence: tuple[int, ...] = (pick,)
        else:
            defence = self._checked_defence(pick)

        episode = self._episode
        reward, infos = episode.step(attack, defence, self.np_random)
        if usage.listeners:
            usage.report_play(1)
        self._played += 1
        if done := self._played >= (self._campaign_rounds or self.max_cycles):
            self.agents = []
        elif not self._campaign_rounds:
            episode.reset(self.np_random)
        if self.render_mode == "human":
            self.render()
        return (
            episode.observations(),
            {"attacker": reward, "defender": 0.0 - reward},
            {"attacker": done, "defender": done},
            {"attacker": False, "defender": False},
            infos,
        )

    def observe(self, agent: str) -> Observation:
        """What a player sees now."""
        return self._episode.observations()[agent]

    def state(self) -> Observation:
        return self._episode.state()

    def render(self) -> Any:
        scene = self._episode.scene() if self._played else None
        return self._renderer.render(self.render_mode, scene)

    def close(self) -> None:
        self._renderer.close()

    def _checked_defence(self, action: Any) -> tuple[int, ...]:
        if self._defence_shape:
            picks = check_actions("defender", action, self._candidates, self._defence_shape)
            return tuple(picks.tolist())
        return (check_action("defender", action, self._candidates),)


def _refuse(actions: Any) -> NoReturn:
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must be a dict by agent, not {type(actions).__name__}")
    if missing := [agent for agent in AGENTS if agent not in actions]:
        raise InputError(f"the action of the {' and the '.join(missing)} is missing")
    raise InputError(
        f"actions has an unknown agent: {next(a for a in actions if a not in AGENTS)!r}"
    )
