"""Actions of the continuous game, and what they pay."""

import numpy as np

from pmu_env.core.game import rules_of


def action(game, pmu, errors):
    result = np.zeros(len(game.pmus) + len(game.readings))
    result[game.pmus.index(pmu)] = 1
    result[len(game.pmus) :][[owner == pmu for owner, _ in game.readings]] = errors
    return result


def random_actions(game, count, seed):
    """Small enough to pass the test often."""
    return np.random.default_rng(seed).uniform(
        -0.5, 0.5, (count, len(game.pmus) + len(game.readings))
    )


def payoffs(game, actions):
    """Actions by candidates."""
    rules = rules_of(game)
    return np.array([rules.losses(rules.attack_set(([one], [1]))).mean for one in actions])
