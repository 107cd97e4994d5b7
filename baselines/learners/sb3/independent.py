"""Independent learners: each player learns as if the other were part of the environment."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import Policy, has_continuous_attacker, single_thread
from ..common.saving import save_policy
from .settings import Settings


def train_independent(
    algorithm: str, env: Any, steps: int, seed: int, **given: Any
) -> Iterator[tuple[Policy, Policy]]:
    """An SB3 model for each player. They take short turns against each other's current policy."""
    from .player import SB3Player

    settings = Settings(**given)
    seeds = np.random.default_rng(seed).integers(2**31, size=2).tolist()
    with single_thread():
        attacker = SB3Player(algorithm, env.game, "attacker", steps // 2, seeds[0], settings)
        defending = "ppo" if algorithm == "sac" else algorithm  # SAC takes no discrete actions
        defender = SB3Player(defending, env.game, "defender", steps // 2, seeds[1], settings)
        yield attacker.policy(), defender.policy()
        for _ in range(steps // (attacker.turn + defender.turn)):
            attacker.learn(defender.policy(), attacker.turn)
            defender.learn(attacker.policy(), defender.turn)
            yield attacker.policy(), defender.policy()

    if not has_continuous_attacker(env):
        save_policy("attacker", attacker.arrays())
        save_policy("defender", defender.arrays())
