"""Magnetic mirror descent: a regularised policy gradient for both players, in self-play.

A plain policy gradient circles around the equilibrium of a zero-sum game. Two pulls damp that: a
bonus for entropy, which fades over the run, and a penalty for the KL divergence from a *magnet*.
Here the magnet is a moving average of the network's own weights, and is also the policy that is
handed in. The paper's third term, the divergence from the previous policy, has no gradient in the
single step that each batch gets: the learning rate takes its place.

This file uses only the package's public interface, and is meant to be copied:

    pmu-env benchmark --task ieee14-campaign4-v0 --algorithm 'my_copy:train(lr=0.001)'

Reference: Sokota et al., "A Unified Approach to Reinforcement Learning, Quantal Response
Equilibria, and Two-Player Zero-Sum Games", 2023.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium.spaces import flatdim
from torch import Tensor, nn

import pmu_baselines
import pmu_env

AGENTS = ("attacker", "defender")
REPORTS = 100
LEAST_UPDATES = 400  # a small budget gets smaller batches

Policy = Callable[[Any], Any]


@dataclass(frozen=True)
class Settings:
    """The defaults are for one round. Rewards are scaled so that the largest of a round is 1."""

    batch: int = 2048  # rounds between two updates
    hidden: int = 64  # units in each of two layers
    lr: float = 0.007  # at the start; it falls in a straight line
    last_lr_share: float = 0.03  # to this share of itself
    first_entropy: float = 0.025  # the bonus falls geometrically from this
    last_entropy: float = 0.007  # to this
    kl: float = 0.05  # the weight of the pull towards the magnet
    magnet_rate: float = 0.03  # how far the magnet moves towards the weights in an update

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if type(getattr(Settings, name, None)) not in (int, float):
                continue  # a copy may add settings of other types
            is_count = name in ("batch", "hidden")
            least, most = int(is_count), 1 if name == "magnet_rate" else 10**6
            if (
                not isinstance(value, int if is_count else int | float)
                or not least <= value <= most
            ):
                kind = "a whole number" if is_count else "a number"
                raise pmu_env.InputError(f"{name} must be {kind} from {least} to {most}")


# Over several rounds the players circle more, so the magnet pulls harder and moves more slowly.
FOR_CAMPAIGNS: dict[str, Any] = {
    "last_lr_share": 0.15,
    "first_entropy": 0.05,
    "kl": 0.2,
    "magnet_rate": 0.02,
}


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[tuple[Policy, Policy]]:
    """Yields the two players' policies as they learn, and saves the last."""
    game = env.game
    settings = Settings(**(FOR_CAMPAIGNS | given if game.rounds > 1 else given))
    if env.action_space("attacker").dtype.kind == "f":
        raise NotImplementedError("it takes discrete actions; mixture is for continuous ones")
    rounds = game.rounds
    environments = max(min(settings.batch, steps // LEAST_UPDATES) // rounds, 1)
    updates = steps // (environments * rounds)
    batch = pmu_env.BatchEnv(environments, game)
    batch.reset(seed)
    rng = torch.Generator().manual_seed(seed)
    players = [Player(env, agent, settings, rng) for agent in AGENTS]
    largest = 1e-12

    for update in range(updates):
        # Play one episode in every environment.
        moves: list[list[Move]] = []
        rewards = []
        for _ in range(rounds):
            moves.append([player.act(batch.observe(player.agent)) for player in players])
            _, paid, _ = batch.step(*(move.action.numpy() for move in moves[-1]))
            rewards.append(torch.as_tensor(paid, dtype=torch.float32))

        # What each round and those after it paid the attacker.
        largest = max(largest, float(torch.stack(rewards).max()))
        returns = torch.stack(rewards).flip(0).cumsum(0).flip(0).flatten() / largest

        attacker, defender = players
        attacker.learn([both[0] for both in moves], returns, update / updates)
        defender.learn([both[1] for both in moves], -returns, update / updates)
        if (update + 1) % max(updates // REPORTS, 1) == 0 or update + 1 == updates:
            yield attacker.magnet.policy, defender.magnet.policy

    for player in players:
        player.magnet.save()


class Move(NamedTuple):
    """One round in every environment. The logarithms have a row of actions for each extra PMU."""

    action: Tensor
    log_probabilities: Tensor
    magnet_log_probabilities: Tensor
    value: Tensor


class Player:
    """A policy network with its magnet, and a critic."""

    def __init__(self, env: Any, agent: str, settings: Settings, rng: torch.Generator) -> None:
        self.agent, self.settings, self.rng = agent, settings, rng
        self.actor = Actor(env, agent, settings.hidden, rng)
        self.critic = network(self.actor.inputs, settings.hidden, 1, rng)
        self.magnet = self.actor.frozen_copy()
        # Momentum would feed the circling, so Adam goes without.
        weights = [*self.actor.layers.parameters(), *self.critic.parameters()]
        self.optimiser = torch.optim.Adam(weights, betas=(0.0, 0.99), fused=True)

    def act(self, observations: Any) -> Move:
        features, is_legal = self.actor.read(observations)
        own = self.actor.logits(features, is_legal).log_softmax(-1)
        magnet = self.magnet.logits(features, is_legal).log_softmax(-1)
        action = draw(own.detach().exp(), self.rng)
        return Move(action, own, magnet, self.critic(features).squeeze(-1))

    def learn(self, moves: list[Move], returns: Tensor, progress: float) -> None:
        """One gradient step. `progress` goes from 0 to 1 over the run."""
        settings = self.settings
        action, logs, magnet_logs, value = (torch.cat(part) for part in zip(*moves, strict=True))
        count = len(returns)
        played = logs.gather(-1, action[..., None]).reshape(count, -1).sum(1)
        advantage = returns - value

        bonus = settings.first_entropy ** (1 - progress) * settings.last_entropy**progress
        # kl · KL(policy ‖ magnet) - bonus · entropy, as one sum over the actions.
        pulls = logs.exp() * ((settings.kl + bonus) * logs - settings.kl * magnet_logs)
        loss = pulls.sum() - played @ advantage.detach() + advantage.square().sum()

        self.optimiser.zero_grad()
        (loss / count).backward()
        rate = settings.lr * (1 - progress * (1 - settings.last_lr_share))
        self.optimiser.param_groups[0]["lr"] = rate
        self.optimiser.step()
        self.magnet.move_towards(self.actor, settings.magnet_rate)


class Actor:
    """A network from one player's observations to a logit for each of its actions."""

    def __init__(self, env: Any, agent: str, hidden: int, rng: torch.Generator) -> None:
        self.game, self.agent = env.game, agent
        space = env.action_space(agent)
        self.shape = (*space.shape, int(space.nvec[0] if space.shape else space.n))
        self.inputs = flatdim(env.observation_space(agent))
        self.whitening: tuple[Tensor, Tensor] | None = None
        self.is_district = isinstance(env.observation_space(agent), Mapping)
        if env.game.rounds == 1 and not self.is_district:  # zeros and ones are left as they are
            self.whitening = whitening(env, agent, rng)
            self.inputs = self.whitening[1].shape[1]
        self.layers = network(self.inputs, hidden, math.prod(self.shape), rng)

    def read(self, observations: Any) -> tuple[Tensor, Tensor]:
        """The network's inputs, and which actions are legal."""
        vector = flatten(observations) if self.is_district else observations
        seen = torch.as_tensor(vector, dtype=torch.float32)
        if self.whitening is None:
            return seen, torch.as_tensor(self.game.action_mask(self.agent, observations) == 1)
        centre, matrix = self.whitening
        return (seen - centre) @ matrix, torch.ones(
            (*seen.shape[:-1], *self.shape), dtype=torch.bool
        )

    def logits(self, features: Tensor, is_legal: Tensor) -> Tensor:
        logits: Tensor = self.layers(features).unflatten(-1, self.shape)
        return logits.where(is_legal, -60.0)

    @torch.no_grad()
    def policy(self, observations: Any) -> Any:
        """The probabilities for one observation or a batch."""
        return self.logits(*self.read(observations)).softmax(-1).numpy()

    def frozen_copy(self) -> Actor:
        twin = copy.copy(self)
        twin.layers = copy.deepcopy(self.layers).requires_grad_(False)
        return twin

    def move_towards(self, other: Actor, rate: float) -> None:
        for own, goal in zip(self.layers.parameters(), other.layers.parameters(), strict=True):
            own.lerp_(goal.detach(), rate)

    def save(self) -> None:
        """Write the weights where `results.policies` looks for them."""
        arrays: dict[str, Any] = {"format_version": 2 if self.is_district else 1}
        linear = [layer for layer in self.layers if isinstance(layer, nn.Linear)]
        for number, layer in enumerate(linear):
            arrays[f"weight{number}"] = layer.weight.detach()
            arrays[f"bias{number}"] = layer.bias.detach()
        if self.whitening is not None:
            arrays["centre"], arrays["projection"] = self.whitening
        np.savez(pmu_baselines.current_run().folder / f"{self.agent}.policy.npz", **arrays)


def flatten(district: Any) -> Any:
    """Its arrays in one row, by the alphabet. Angles can be large, so they go through arcsinh."""
    arrays = district | {"angles": np.arcsinh(district["angles"])}
    rows = district["angles"].shape[:-1]
    return np.concatenate([arrays[key].reshape(*rows, -1) for key in sorted(arrays)], -1)


def draw(probabilities: Tensor, rng: torch.Generator) -> Tensor:
    """An action from each row."""
    totals = probabilities.cumsum(-1)
    drawn = torch.rand((*totals.shape[:-1], 1), generator=rng) * totals[..., -1:]
    return torch.searchsorted(totals, drawn).squeeze(-1)


def whitening(env: Any, agent: str, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """A centre and a matrix that make the observations uncorrelated, and of size 1 together.

    Angles vary by hundredths and nearly in step, which a network learns from very slowly.
    """
    (size,) = env.observation_space(agent).shape
    if not env.game.load_variation:  # then there is nothing to read
        return torch.zeros(size), torch.zeros(size, 1)
    seed = int(torch.randint(2**31, (), generator=rng))
    sample = torch.as_tensor(pmu_env.BatchEnv(2048, env.game).reset(seed)).double()
    variances, axes = torch.linalg.eigh(sample.T.cov())
    kept = variances > 1e-7 * variances.max()
    whitener = axes[:, kept] / (variances[kept] * kept.sum()).sqrt()
    return sample.mean(0).float(), whitener.float()


def network(inputs: int, hidden: int, outputs: int, rng: torch.Generator) -> nn.Sequential:
    """Two hidden layers. The last layer starts at 0, which is uniform play."""
    first, second = nn.Linear(inputs, hidden), nn.Linear(hidden, hidden)
    last = nn.Linear(hidden, outputs)
    for layer in (first, second):
        nn.init.orthogonal_(layer.weight, generator=rng)
        nn.init.normal_(layer.bias, std=0.3, generator=rng)
    for weights in last.parameters():
        nn.init.zeros_(weights)
    return nn.Sequential(first, nn.Tanh(), second, nn.Tanh(), last)
