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
from pmu_env.arrays import Floats, Observation
from pmu_env.game.actions import AGENTS
from pmu_env.game.case import Policy, engine_of
from pmu_env.game.opponents import Opponent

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
            mixes = [_mixture(*pair, rng) for pair in zip(populations, weights, strict=True)]
            yield mixes[0], mixes[1]


def _uniform(game: Game, agent: str) -> Floats:
    count, shape = engine_of(game).play.actions(agent)
    return np.full((*shape, count), 1 / count)


def _estimate(
    arena: BatchEnv, attacker: Policy, defender: Policy, rng: np.random.Generator
) -> float:
    observations, play = arena.reset(), engine_of(arena.game).play
    attacks = Opponent(play, "defender", attacker).act(observations, rng)
    defences = Opponent(play, "attacker", defender).act(observations, rng)
    return float(arena.step(attacks, defences)[1].mean())


def _mixture(population: list[Any], weights: Floats, rng: np.random.Generator) -> Policy:
    """The policy that draws a member, then plays as that member does.

    A member is an array of probabilities, or a function that gives one. With several extra PMUs the
    array has a row for each, drawn independently. A mixture of such members is not independent,
    so the mean of their rows would play defences that no member plays.
    """
    members = [member for member, weight in zip(population, weights, strict=True) if weight]
    weights = weights[weights != 0]
    several_pmus = population[0].ndim == 2  # the first member is uniform play
    mix = _mix_of_defences if several_pmus else _mix_of_actions
    if not any(map(callable, members)):
        return mix(members, weights)

    def policy(seen: Observation) -> Any:
        tables = [member(seen) if callable(member) else member for member in members]
        if seen.ndim == 1:
            return mix(tables, weights)
        shape = (len(seen), *population[0].shape)
        tables = [np.broadcast_to(table, shape) for table in tables]
        if not several_pmus:
            return mix(tables, weights)
        # A batch cannot take a dict for each round, so each round draws its own member here.
        drawn = rng.choice(len(members), len(seen), p=weights)
        return np.stack(tables)[drawn, np.arange(len(seen))]

    return policy


def _mix_of_actions(tables: list[Floats], weights: Floats) -> Floats:
    return np.asarray(sum(weight * table for table, weight in zip(tables, weights, strict=True)))


def _mix_of_defences(tables: list[Floats], weights: Floats) -> dict[frozenset[int], float]:
    """The probability of each set of candidates, from each member's row for each PMU."""
    joint = _mix_of_actions([reduce(np.multiply.outer, table) for table in tables], weights)
    defences: dict[frozenset[int], float] = defaultdict(float)
    for picks, probability in zip(np.ndindex(joint.shape), joint.ravel().tolist(), strict=True):
        defences[frozenset(picks)] += probability
    return defences
