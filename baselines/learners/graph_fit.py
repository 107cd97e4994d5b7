"""The cheapest trick for districts of one round: learn the rewards, and solve the table.

Both players play at random. A graph network sees the district with the attack and the pick marked
on its buses, and learns the attack's impact and whether it is detected. In a new district it
fills in the table of all attacks against all picks, and a linear program gives that table's
equilibrium. Nothing is learnt about playing well, so the players cannot circle.

This file uses only the package's public interface, and is meant to be copied.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import linprog
from torch import Tensor, nn
from torch.nn import functional

import pmu_baselines
import pmu_env

AGENTS = ("attacker", "defender")
REPORTS = 4
WARM_UP = 30  # updates
LARGEST_ANGLE = 15.0  # degrees; most are a few, but some are thousands, and those are cut off

Seen = Mapping[str, Any]  # a batch of observations


@dataclass(frozen=True)
class Settings:
    batch: int = 128  # rounds between two updates
    hidden: int = 24  # units for each bus
    lr: float = 0.01  # at the start; it falls in a straight line to 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_count = name != "lr"
            if not isinstance(value, int if is_count else int | float) or not 0 < value <= 10**6:
                kind = "a whole number" if is_count else "a number"
                raise pmu_env.InputError(f"{name} must be {kind} above 0, and at most a million")


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[tuple[Policy, Policy]]:
    """Yields the two players' policies as the network learns, and saves the last."""
    game, settings = env.game, Settings(**given)
    if not isinstance(env.observation_space("attacker"), Mapping) or game.rounds > 1:
        raise NotImplementedError("it takes only districts of one round")
    batch = pmu_env.BatchEnv(min(settings.batch, steps), game, copy=False)
    batch.reset(seed)
    rng = torch.Generator().manual_seed(seed)
    network = Network(settings.hidden, rng)
    updates = steps // batch.num_envs
    optimiser = Optimiser(network, settings.lr, updates)

    for update in range(updates):
        seen = batch.observe("attacker")
        attacks, picks = (draw(batch.action_mask(agent), rng) for agent in AGENTS)
        impact, alarm = network(read(seen, np.arange(batch.num_envs), attacks, picks))
        _, _, info = batch.step(attacks, picks)

        # An absolute error keeps pushing when it is small, and the table has to be precise.
        loss = functional.l1_loss(impact, as_floats(info["impact"]))
        loss += functional.binary_cross_entropy_with_logits(alarm, as_floats(info["detected"]))
        optimiser.step(loss, update)
        if (update + 1) * REPORTS // updates > update * REPORTS // updates:
            yield Policy(network, game, "attacker"), Policy(network, game, "defender")

    arrays: dict[str, Any] = {"format_version": 2, "module": __name__, **network.state_dict()}
    for agent in AGENTS:
        np.savez(pmu_baselines.current_run().folder / f"{agent}.policy.npz", **arrays)


def load_saved_policy(arrays: Mapping[str, Any], game: Any, agent: str) -> Policy:
    """The policy of the arrays that `train` saved. `results.policies` calls this."""
    network = Network(len(arrays["embed.bias"]), torch.Generator())
    network.load_state_dict({name: torch.tensor(arrays[name]) for name in network.state_dict()})
    return Policy(network, game, agent)


class Optimiser:
    """Adam, whose learning rate warms up, and then falls in a straight line to 0."""

    def __init__(self, network: nn.Module, lr: float, updates: int) -> None:
        self.adam = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
        self.lr, self.updates = lr, updates

    def step(self, loss: Tensor, update: int) -> None:
        self.adam.zero_grad()
        torch.autograd.backward(loss)
        share = min((update + 1) / WARM_UP, 1 - update / self.updates)
        self.adam.param_groups[0]["lr"] = share * self.lr
        self.adam.step()


def draw(mask: Any, rng: torch.Generator) -> Any:
    """A legal action for each row, uniformly."""
    return ((1 + torch.rand(mask.shape, generator=rng)).numpy() * mask).argmax(1)


def as_floats(array: Any) -> Tensor:
    return torch.from_numpy(np.array(array, np.float32))


class Graph(NamedTuple):
    features: Tensor  # of each bus
    lines: Tensor


def read(seen: Seen, rows: Any, attacks: Any, picks: Any) -> Graph:
    """These rows of a batch, each with an attack and a pick marked.

    A bus has its own flags and angle, and its neighbours': summed, and weighted by the differences
    of the angles.
    """
    lines, angles, pmus = (as_floats(seen[key][rows]) for key in ("lines", "angles", "pmus"))
    wait, size = seen["attacks"].shape[1:]
    attacked = seen["attacks"][rows, np.minimum(attacks, wait - 1)] * (attacks < wait)[:, None]
    differences = (angles[:, :, None] - angles[:, None]).abs_().clamp_(max=LARGEST_ANGLE)
    sizes = angles.abs().clamp_(max=LARGEST_ANGLE) / 5
    own = torch.stack([pmus, as_floats(attacked), as_floats(np.eye(size)[picks]), sizes], 2)
    weighted = differences.mul_(lines) @ own[:, :, :3] / 5
    return Graph(torch.cat([own, lines @ own, weighted], 2), lines)


class Network(nn.Module):
    """An attack's impact, which is a sum over the buses, and the logit of an alarm, a maximum."""

    def __init__(self, hidden: int, rng: torch.Generator, features: int = 11) -> None:
        super().__init__()
        self.embed = linear(features, hidden, rng)
        self.send = linear(hidden, hidden // 2 + 1, rng)
        self.receive = linear(hidden + self.send.out_features, hidden, rng)
        self.update = linear(hidden, hidden, rng)
        self.head = linear(hidden, 2, rng)

    def forward(self, graph: Graph) -> tuple[Tensor, Tensor]:
        buses = self.embed(graph.features).relu()
        heard = graph.lines @ self.send(buses).relu()
        buses = self.receive(torch.cat([buses, heard], 2)).relu()
        impacts, alarms = self.head(self.update(buses).relu()).unbind(2)
        return impacts.sum(1) / 10, alarms.amax(1)


def linear(inputs: int, outputs: int, rng: torch.Generator) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.kaiming_uniform_(layer.weight, a=1, generator=rng)
    nn.init.zeros_(layer.bias)
    return layer


class Policy(NamedTuple):
    """One player's side of the learnt table's equilibrium, for one observation or a batch."""

    network: Network
    game: Any
    agent: str

    @torch.no_grad()
    def __call__(self, seen: Seen) -> Any:
        masks = {agent: self.game.action_mask(agent, seen) for agent in AGENTS}
        if masks["attacker"].ndim == 1:
            return self({key: np.asarray(array)[None] for key, array in seen.items()})[0]
        probabilities = np.zeros(masks[self.agent].shape)
        for row in range(len(probabilities)):
            legal = {agent: masks[agent][row].nonzero()[0] for agent in AGENTS}
            attacks, picks = np.meshgrid(*legal.values(), indexing="ij")
            graph = read(seen, np.full(attacks.size, row), attacks.ravel(), picks.ravel())
            impact, alarm = self.network(graph)
            table = (impact * (-alarm).sigmoid()).reshape(attacks.shape).double().numpy()
            own_table = table if self.agent == "attacker" else -table.T
            probabilities[row, legal[self.agent]] = maximin(own_table)
        return probabilities


def maximin(table: Any) -> Any:
    """The mix of rows whose worst column pays most."""
    positive = table - table.min() + 1
    weights = linprog(np.ones(len(table)), -positive.T, -np.ones(table.shape[1])).x.clip(0)
    return weights / weights.sum()
