"""Policy-space response oracles, with an SB3 model as the best-response step.

Reference: Lanctot et al., "A Unified Game-Theoretic Approach to Multiagent Reinforcement
Learning", 2017. Each player keeps a population of policies. In each iteration a fresh model learns
against the other player's equilibrium mix of its population, and joins its own. The payoffs between
the populations are estimated by playing, and those rounds count against the budget too.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np

from pmu_env import BatchEnv, Game
from pmu_env.arrays import Floats
from pmu_env.envs.opponents import Opponent, Policy
from pmu_env.envs.spaces import action_layout
from pmu_env.game.actions import AGENTS

from ..solvers.matrix import linear_program

ITERATIONS = 12
ESTIMATING_SHARE = 0.35  # of the budget


def train_psro(algorithm: str, env: Any, steps: int, seed: int) -> Iterator[tuple[Policy, Policy]]:
    """Yields the two equilibrium mixes after each iteration."""
    from .sb3_player import SB3Player, single_thread

    game, rng = env.game, np.random.default_rng(seed)
    iterations = max(1, min(ITERATIONS, steps // 1000))
    samples = max(1, int(ESTIMATING_SHARE * steps) // (iterations + 1) ** 2)
    learning = (steps - samples * (iterations + 1) ** 2) // (2 * iterations)
    arena = BatchEnv(samples, game)
    arena.reset(int(rng.integers(2**31)))

    populations: list[list[Any]] = [[_uniform(game, agent)] for agent in AGENTS]
    mixes: list[Policy] = [None, None]
    payoffs = np.full((iterations + 1, iterations + 1), np.nan)
    with single_thread():
        for size in range(2, iterations + 2):
            for agent, population, opponent in zip(AGENTS, populations, mixes[::-1], strict=True):
                player = SB3Player(algorithm, game, agent, learning, int(rng.integers(2**31)))
                player.learn(opponent, learning)
                population.append(player.policy())
            for i, j in np.argwhere(np.isnan(payoffs[:size, :size])):
                payoffs[i, j] = _estimate(arena, populations[0][i], populations[1][j], rng)
            weights = linear_program(payoffs[:size, :size])
            mixes = [_mixture(*pair) for pair in zip(populations, weights, strict=True)]
            yield mixes[0], mixes[1]


def _uniform(game: Game, agent: str) -> Floats:
    count, shape = action_layout(game, agent)
    return np.full((*shape, count), 1 / count)


def _estimate(
    arena: BatchEnv, attacker: Policy, defender: Policy, rng: np.random.Generator
) -> float:
    observations = arena.reset()
    attacks = Opponent(arena.game, "defender", attacker).act(observations, rng)
    defences = Opponent(arena.game, "attacker", defender).act(observations, rng)
    return float(arena.step(attacks, defences)[1].mean())


def _mixture(population: list[Any], weights: Floats) -> Policy:
    """The policy that draws a member, then plays as that member does."""
    members = [(member, w) for member, w in zip(population, weights, strict=True) if w]
    if any(callable(member) for member, _ in members):
        return lambda seen: sum(w * (m(seen) if callable(m) else m) for m, w in members)
    if population[0].ndim == 1:
        return np.asarray(sum(w * member for member, w in members))
    # Each member draws its PMUs independently, but their mixture does not: spell it out.
    joint = np.asarray(sum(w * reduce(np.multiply.outer, member) for member, w in members))
    defences: dict[frozenset[int], float] = defaultdict(float)
    for picks, probability in zip(np.ndindex(joint.shape), joint.ravel().tolist(), strict=True):
        defences[frozenset(picks)] += probability
    return defences
