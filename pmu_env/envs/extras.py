"""Registration with the RL libraries, and the ways into the adapters of the optional ones."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import gymnasium
import pettingzoo

from ..core.actions import AGENTS
from ..core.strategies import Policy
from ..errors import InputError, require_extra
from ..kinds import make_game
from ..tasks import ALL_TASKS
from .vector import PlayerVectorEnv

if TYPE_CHECKING:
    from .openspiel import OpenSpielGame
    from .sb3 import SB3VecEnv


def sb3_vec_env(
    agent: str, num_envs: int, case: Any = "case14", opponent: Policy = None, **game_options: Any
) -> SB3VecEnv:
    """The batched engine as a Stable-Baselines3 `VecEnv`, for "attacker" or "defender".

    The arguments are those of `gymnasium.make_vec`. Needs the `sb3` extra.
    """
    require_extra("stable_baselines3", "sb3")
    from .sb3 import SB3VecEnv

    return SB3VecEnv(PlayerVectorEnv(agent, num_envs, case, opponent, **game_options))


def openspiel_game(
    case: Any = "case14", *, sampled: bool = False, **game_options: Any
) -> OpenSpielGame:
    """A game or campaign as a `pyspiel.Game`. Needs the `openspiel` extra.

    Player 0 attacks and moves first, and player 1 defends without seeing that move. Actions keep
    their numbers; with several extra PMUs the defender's follow the columns of `payoff_matrix`. The
    information-state tensor is the player's observation, padded with zeros to one length. Returns
    come at the end.

    Args:
        sampled: False is for solvers: returns are expected values, and changing loads are the 100
            scoring points, so `nash_conv` is that of `pmu_env.score`. That is the exact model.
            True is for learners: detection and loads are drawn as in the environments.
    """
    require_extra("pyspiel", "openspiel")
    from .openspiel import OpenSpielGame

    if not isinstance(sampled, bool):
        raise InputError(f"sampled must be True or False, not {sampled!r}")
    return OpenSpielGame(make_game(case, **game_options), sampled)


def register_all() -> None:
    """With PettingZoo and Gymnasium. No grid is loaded until `make`."""
    for task in ALL_TASKS if hasattr(pettingzoo, "register") else ():  # before 1.27, it has none
        pettingzoo.register("parallel", task, "pmu_env:parallel_env", kwargs={"case": task})
        pettingzoo.register("aec", task, "pmu_env:env", kwargs={"case": task})
    for agent in AGENTS:
        gymnasium.register(
            f"pmu_env/{agent.title()}-v0",
            entry_point="pmu_env.envs.gymnasium_env:PlayerEnv",
            vector_entry_point="pmu_env.envs.vector:PlayerVectorEnv",
            kwargs={"agent": agent},
        )
    if "pyspiel" in sys.modules:  # else it is too slow to load for those who do not use it
        from . import openspiel  # noqa: F401 - importing it registers the game
