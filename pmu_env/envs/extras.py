"""The ways into the adapters of optional libraries, which load only when they are asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..errors import require_extra
from ..game.case import Policy
from .vector import PlayerVectorEnv

if TYPE_CHECKING:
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
