"""Policy-space response oracles, with an SB3 model as the best-response step.

Reference: Lanctot et al., "A Unified Game-Theoretic Approach to Multiagent Reinforcement
Learning", 2017. Each player keeps a population of policies. In each iteration a fresh model learns
against the other player's equilibrium mix of its population, and joins its own. The payoffs between
the populations are estimated by playing, and those rounds count against the budget too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pmu_env import BatchEnv
from pmu_env.arrays import Floats, Ints, Observation

from ...settings import check_values
from ...solvers.matrix import linear_program
from .. import AGENTS, Policy, require_discrete_actions, single_thread
from ..common.populations import mix_by_reach, mix_one_shot, uniform_over_legal
from ..common.saving import Arrays, mixture_arrays, save_policy
from . import settings as sb3_settings


@dataclass(frozen=True)
class Settings(sb3_settings.Settings):
    iterations: int = 12  # at the most; a small budget gets fewer
    estimating_share: float = 0.35  # of the budget

    def __post_init__(self) -> None:
        super().__post_init__()
        check_values(self, shares=["estimating_share"])


def train_psro(
    algorithm: str, env: Any, steps: int, seed: int, **given: Any
) -> Iterator[tuple[Policy, Policy]]:
    """Yields the two equilibrium mixes after each iteration, and saves a campaign's last."""
    from .player import SB3Player

    require_discrete_actions(env)
    settings, game, rng = Settings(**given), env.game, np.random.default_rng(seed)
    iterations = max(1, min(settings.iterations, steps // 1000))
    # What it costs to play one episode for each pair of members.
    one_sample = (iterations + 1) ** 2 * game.rounds
    samples = max(1, int(settings.estimating_share * steps) // one_sample)
    learning = (steps - samples * one_sample) // (2 * iterations)
    arena = BatchEnv(samples, game)
    arena.reset(int(rng.integers(2**31)))

    def mixture(agent: str, weights: Floats) -> Policy:
        if game.rounds > 1:
            return mix_by_reach(game, agent, populations[agent], weights)
        return mix_one_shot(populations[agent], weights, rng)

    populations: dict[str, list[Any]] = {agent: [_uniform(env, agent)] for agent in AGENTS}
    networks: dict[str, list[Arrays]] = {agent: [{}] for agent in AGENTS}
    mixes: list[Policy] = [None, None]
    payoffs = np.full((iterations + 1, iterations + 1), np.nan)
    with single_thread():
        for size in range(2, iterations + 2):
            for agent, opponent in zip(AGENTS, mixes[::-1], strict=True):
                own_seed = int(rng.integers(2**31))
                player = SB3Player(algorithm, game, agent, learning, own_seed, settings)
                player.learn(opponent, learning)
                populations[agent].append(player.policy())
                networks[agent].append(player.arrays())
            attackers, defenders = populations.values()
            for i, j in np.argwhere(np.isnan(payoffs[:size, :size])):
                payoffs[i, j] = _estimate(arena, attackers[i], defenders[j], rng)
            equilibrium = linear_program(payoffs[:size, :size])
            mixes = list(map(mixture, AGENTS, equilibrium))
            yield mixes[0], mixes[1]

    if game.rounds > 1:
        for agent, weights in zip(AGENTS, equilibrium, strict=True):
            save_policy(agent, mixture_arrays(networks[agent], weights))


def _uniform(env: Any, agent: str) -> Policy:
    if env.game.rounds > 1:
        return partial(uniform_over_legal, env.game, agent)
    space = env.action_space(agent)
    count = space.nvec[0] if space.shape else space.n
    return np.full((*space.shape, count), 1 / count)


def _estimate(
    arena: BatchEnv, attacker: Policy, defender: Policy, rng: np.random.Generator
) -> float:
    """The attacker's mean return over one episode in each environment."""
    arena.reset()
    total = 0.0
    for _ in range(arena.game.rounds):
        attacks = _draw(attacker, arena.observe("attacker"), rng)
        defences = _draw(defender, arena.observe("defender"), rng)
        total += float(arena.step(attacks, defences)[1].mean())
    return total


def _draw(member: Policy, observations: Observation, rng: np.random.Generator) -> Ints:
    """An action for each observation. A member gives probabilities, a row for each extra PMU."""
    if callable(member):
        probabilities = member(observations)
        uniform = rng.random(probabilities.shape[:-1])
    else:
        probabilities = member
        uniform = rng.random((*member.shape[:-1], len(observations))).T
    totals = probabilities.cumsum(-1)
    return np.asarray((totals <= uniform[..., None] * totals[..., -1:]).sum(-1))
