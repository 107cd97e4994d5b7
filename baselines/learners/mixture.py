"""A policy gradient over a mixture of Gaussians, for the continuous game.

An equilibrium attacker mixes a few quite different attacks, which one Gaussian cannot do. So each
PMU gets several *components*, each a mean vector of errors with a common spread that shrinks. It
starts small, since a wide one blurs the peaks, and all components of a PMU then find the same.

- The means follow the policy gradient against the defender's present mix.
- The components and the candidates make a matrix game, whose entries are running means of the
  rewards. The mixture's weights and the defender solve it by magnetic mirror descent.

The attacker that is scored plays the means, without the spread. The defender is a running
average, since its mix and the means chase each other.

This file uses only NumPy and the public interface of pmu_env, and is meant to be copied:

    pmu-env benchmark --task ieee14-continuous-v0 --algorithm 'my_copy:train(components=4)'

Reference: Sokota et al., "A Unified Approach to Reinforcement Learning, Quantal Response
Equilibria, and Two-Player Zero-Sum Games", 2023.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pmu_env

Array = NDArray[Any]

REPORTS = 20


@dataclass(frozen=True)
class Settings:
    """One set for all tasks. Pairs named first and last change geometrically over the run."""

    components: int = 8  # for each PMU
    updates: int = 500
    first_spread: float = 0.15
    last_spread: float = 0.05
    lr: float = 0.25  # a mean's step, in spreads
    first_exploration: float = 0.9  # the share of uniform play in what each player samples
    last_exploration: float = 0.15
    first_temperature: float = 0.2  # the pull towards uniform play, as a share of the value
    last_temperature: float = 0.01
    memory: float = 0.2  # the share of the updates so far that the table mostly remembers
    descent_steps: int = 20  # of mirror descent, in each update

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_count = name in ("components", "updates", "descent_steps")
            most = 10**6 if is_count else 1
            if not isinstance(value, int if is_count else int | float) or not 0 < value <= most:
                kind = "a whole number" if is_count else "a number"
                raise pmu_env.InputError(f"{name} must be {kind} above 0, up to {most}")


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[tuple[Any, Array]]:
    """Yields the attacker as a pair of actions and probabilities, and the defender's mix."""
    settings, game, rng = Settings(**given), env.game, np.random.default_rng(seed)
    if env.action_space("attacker").dtype.kind != "f":
        raise NotImplementedError("it takes continuous actions; mmd is for discrete ones")
    updates = min(settings.updates, steps)
    batch = pmu_env.BatchEnv(steps // updates, game, copy=False)
    batch.reset(seed)
    components = Components(game, settings.components, rng)
    table = Table(len(components.means), len(game.candidates))
    defender = table.defender

    for update in range(updates):
        progress = update / updates
        spread = between(settings.first_spread, settings.last_spread, progress)
        exploration = between(settings.first_exploration, settings.last_exploration, progress)
        temperature = between(settings.first_temperature, settings.last_temperature, progress)

        # Both players explore, so that every entry of the table stays known.
        x = (1 - exploration) * table.attacker + exploration * table.promise()
        y = (1 - exploration) * table.defender + exploration / len(table.defender)
        drawn = rng.choice(len(x), batch.num_envs, p=x)
        picks = rng.choice(len(y), batch.num_envs, p=y)
        noise = rng.normal(size=(batch.num_envs, components.means.shape[1]))
        errors = components.means[drawn] + spread * noise
        _, rewards, _ = batch.step(components.actions(drawn, errors), picks)

        # Weighted so that the gradient is the one against the defender's own mix.
        advantages = (rewards - table.means[drawn, picks]) * (table.defender / y)[picks]
        components.learn(drawn, noise * advantages[:, None], settings.lr * spread)
        fading = 1 / (2 + settings.memory * update)
        table.add(drawn, picks, rewards, fading)
        table.solve(temperature, settings.descent_steps)
        defender = (1 - fading) * defender + fading * table.defender

        if (update + 1) % max(updates // REPORTS, 1) == 0 or update + 1 == updates:
            every = np.arange(len(components.means))
            yield (components.actions(every, components.means), table.attacker), defender


def between(first: float, last: float, progress: float) -> float:
    return float(first ** (1 - progress) * last**progress)


class Components:
    """A mean for each component, padded to the most readings that a PMU has."""

    def __init__(self, game: Any, per_pmu: int, rng: np.random.Generator) -> None:
        owners = np.array([game.pmus.index(pmu) for pmu, _ in game.readings])
        counts = np.bincount(owners)
        self.pmu = np.arange(len(counts)).repeat(per_pmu)
        self.size = len(counts) + len(owners)

        # Where each entry of a mean goes in an action. Padding goes to a spare last column.
        place, first = np.arange(counts.max()), len(counts) + counts.cumsum() - counts
        self.is_real = (place < counts[:, None])[self.pmu]
        self.columns = np.where(self.is_real, first[self.pmu, None] + place, self.size)
        self.means = rng.uniform(-0.5, 0.5, self.columns.shape)
        self.mean_square = np.zeros((len(self.pmu), 1))

    def actions(self, components: Array, errors: Array) -> Array:
        rows = np.arange(len(components))
        actions = np.zeros((len(rows), self.size + 1), np.float32)
        actions[rows, self.pmu[components]] = 1
        actions[rows[:, None], self.columns[components]] = errors.clip(-1, 1)
        return actions[:, :-1]

    def learn(self, drawn: Array, samples: Array, step: float) -> None:
        """A step along the summed samples of the gradient, scaled as in RMSProp."""
        gradients = np.zeros_like(self.means)
        np.add.at(gradients, drawn, samples)
        gradients *= self.is_real
        squares = np.square(gradients).sum(1, keepdims=True) / self.is_real.sum(1, keepdims=True)
        self.mean_square = np.maximum(0.9 * self.mean_square + 0.1 * squares, squares / 4)
        self.means += step * gradients / np.sqrt(self.mean_square + 1e-300)
        self.means = self.means.clip(-1.2, 1.2)  # a little past the limit, to sit on it


class Table:
    """Running mean rewards, components by candidates, and both players' mixes."""

    def __init__(self, components: int, candidates: int) -> None:
        self.totals, self.counts, self.means = np.zeros((3, components, candidates))
        self.attacker = np.full(components, 1 / components)
        self.defender = np.full(candidates, 1 / candidates)

    def add(self, drawn: Array, picks: Array, rewards: Array, fading: float) -> None:
        self.totals *= 1 - fading
        self.counts *= 1 - fading
        np.add.at(self.totals, (drawn, picks), rewards)
        np.add.at(self.counts, (drawn, picks), 1)
        # An entry with few plays leans on its component's mean.
        usual = self.totals.sum(1, keepdims=True) / (self.counts.sum(1, keepdims=True) + 1)
        self.means = (self.totals + 2 * usual) / (self.counts + 2)

    def promise(self) -> Array:
        """Where the attacker explores: everywhere, but mostly among components that gain much."""
        gains = self.means @ self.defender
        weights = 0.1 + (gains / (gains.max() or 1)) ** 4
        return np.asarray(weights / weights.sum())

    def solve(self, temperature: float, steps: int) -> None:
        """Magnetic mirror descent, with uniform play as the magnet.

        Each step takes its gradient at a trial step ahead, which keeps the mixes from circling.
        """
        payoffs = self.means / ((self.means @ self.defender).max() or 1)
        for _ in range(steps):
            x_ahead = mirror_step(self.attacker, payoffs @ self.defender, temperature)
            y_ahead = mirror_step(self.defender, -self.attacker @ payoffs, temperature)
            self.attacker = mirror_step(self.attacker, payoffs @ y_ahead, temperature)
            self.defender = mirror_step(self.defender, -x_ahead @ payoffs, temperature)


def mirror_step(mix: Array, rewards: Array, temperature: float) -> Array:
    logits = (np.log(mix + 1e-300) + rewards) / (1 + temperature)
    weights = np.exp(logits - logits.max())
    return np.asarray(weights / weights.sum())
