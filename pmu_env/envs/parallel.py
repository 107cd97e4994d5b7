"""The game as a PettingZoo parallel environment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn, cast

from gymnasium.spaces import Space
from pettingzoo import ParallelEnv

from .. import usage
from ..core.actions import AGENTS
from ..core.game import grid_rules_of, rules_of
from ..core.observations import Seen
from ..core.rules import Episode, GridEpisode, Infos
from ..drawing.rendering import RENDER_FPS, RENDER_MODES, Renderer
from ..errors import InputError, one_of, whole_number
from ..kinds import make_game
from ..pickling import Stored, attributes_of
from . import spaces

NOT_RUNNING = "the episode is over or has not begun: call reset() before step()"

_SET_UP = (
    "_played",
    "_episode",
    "_fixed_length",
    "_attacker",
    "_defender",
    "_attacks",
    "_picks",
    "_renderer",
)
_Flags = dict[str, bool]


def parallel_env(
    case: Any = "case14", max_cycles: int = 1, render_mode: str | None = None, **game_options: Any
) -> PMUParallelEnv:
    """The game for the agents "attacker" and "defender", who move at the same time.

    The attacker's action i falsifies `env.game.attacks[i]`, and the defender's adds a PMU at
    `env.game.candidates[i]`. Both spaces are `Discrete`; with several extra PMUs the defender's is
    `MultiDiscrete`. The attacker's reward is the angle error in degrees if it is undetected, else
    0. The defender's is its negative.

    Both agents observe the operating point, which is also `state()`: the bus angles in radians,
    as float32. It changes between rounds only with `load_variation`. After a step, each agent's
    info has `detected`, and `impact`: the size of the error, detected or not.

    In a `Campaign` an episode lasts its rounds, the attacker's last action waits, and each agent
    observes only its own moves and the alarms. Infos have an `action_mask`; the defender's has no
    `impact`. In a `ContinuousGame` the attacker's action is a `Box`. `Districts` are campaigns
    on a new grid in every episode, whose observations are dicts of arrays.

    Args:
        case: a task id, a game of any kind, or anything that `load_grid` takes.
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


class PMUParallelEnv(Stored, ParallelEnv[str, Seen, Any]):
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
        rules = grid_rules_of(self.game) if render_mode else rules_of(self.game)
        self.possible_agents = list(AGENTS)
        self.agents = []
        self.state_space = spaces.observation_space(rules, None)
        self.observation_spaces = {
            agent: spaces.observation_space(rules, agent) for agent in AGENTS
        }
        self.action_spaces = {agent: spaces.action_space(rules, agent) for agent in AGENTS}
        self.np_random: Any = None  # made by the first reset, so that unseeded copies differ

        if rules.has_history and self.max_cycles not in (1, rules.rounds):
            raise InputError(
                f"max_cycles is {max_cycles}, but an episode is one campaign, of {rules.rounds} "
                "rounds; give rounds= for another length"
            )
        self._set_up(played=0, episode=None)

    def _set_up(self, played: int, episode: dict[str, Any] | None) -> None:
        rules = rules_of(self.game)
        self._played = played
        self._episode: Episode = rules.episode(episode)
        self._fixed_length = rules.rounds if rules.has_history else 0
        self._attacker, self._defender = map(rules.actions, AGENTS)
        # How many actions are plain ints. Those need no further check, which is a tenth of a step.
        self._attacks = 0 if self._attacker.shape else self._attacker.choices
        self._picks = 0 if self._defender.shape else self._defender.choices
        self._renderer = Renderer(campaign=rules.rounds > 1)

    def __getstate__(self) -> dict[str, Any]:
        attributes = attributes_of(self, *_SET_UP)
        return {"attributes": attributes, "played": self._played, "episode": self._episode.saved()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state["attributes"])
        self._set_up(state["played"], state["episode"])

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Seen], Infos]:
        if options:
            spaces.warn_of_options(options)
        if seed is not None or self.np_random is None:
            self.np_random = spaces.generator(self.game, seed)
        self.agents = ["attacker", "defender"]
        self._played = 0
        infos = self._episode.reset(self.np_random)
        return self._episode.observations(), infos

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Seen], dict[str, float], _Flags, _Flags, Infos]:
        if not self.agents:
            raise InputError(NOT_RUNNING)
        try:
            attack, pick = actions["attacker"], actions["defender"]
        except (KeyError, TypeError, IndexError):
            _refuse(actions)
        if len(actions) != 2:
            _refuse(actions)
        if type(attack) is not int or not 0 <= attack < self._attacks:
            attack = self._attacker.check(attack)
        if type(pick) is int and 0 <= pick < self._picks:
            defence: tuple[int, ...] = (pick,)
        elif self._picks:
            defence = (self._defender.check(pick),)
        else:
            defence = tuple(self._defender.check(pick).tolist())

        episode = self._episode
        reward, infos = episode.step(attack, defence, self.np_random)
        if usage.listeners:
            usage.report_play(1, rules_of(self.game).grid_names)
        self._played += 1
        if done := self._played >= (self._fixed_length or self.max_cycles):
            self.agents = []
        elif not self._fixed_length:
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

    def observe(self, agent: str) -> Seen:
        """What a player sees now."""
        return self._episode.observations()[agent]

    def state(self) -> Seen:
        return self._episode.state()

    def render(self) -> Any:
        grid_rules_of(self.game)
        episode = cast(GridEpisode, self._episode)
        scene = episode.scene() if self._played else None
        return self._renderer.render(self.render_mode, episode.board(), scene)

    def close(self) -> None:
        self._renderer.close()


def _refuse(actions: Any) -> NoReturn:
    if not isinstance(actions, Mapping):
        raise InputError(f"actions must be a dict by agent, not {type(actions).__name__}")
    if missing := [agent for agent in AGENTS if agent not in actions]:
        raise InputError(f"the action of the {' and the '.join(missing)} is missing")
    raise InputError(
        f"actions has an unknown agent: {next(a for a in actions if a not in AGENTS)!r}"
    )
