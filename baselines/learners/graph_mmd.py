"""Magnetic mirror descent with a graph network, for districts. `mmd.py` explains the method.

The network keeps a state for each bus. Renumbering the buses or the attacks renumbers its answers
alike, so the same weights play on any grid and at any size. It knows nothing of impacts or of
detection. In each layer the buses send messages along the lines, and two competitions pick out what
matters. The attacks compete in several softmaxes, whose weights go back to their buses, and the
buses compete too. That is how a candidate learns that a strong attack is next to it.

The network is what takes the time, so both players share one. Its first layers see only the
district, and run once in an episode. The later ones also see one player's own past.

This file uses only the package's public interface, and is meant to be copied:

    pmu-env benchmark --task districts-v0 --algorithm 'my_copy:train(hidden=48)'

To try another network, replace `Network`, whose docstring says what the rest needs of it.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

import pmu_baselines
import pmu_env

AGENTS = ("attacker", "defender")
REPORTS = 20
WARM_UP = 30  # updates
HEADS = 4  # softmaxes in each competition
MESSAGE = 12  # numbers that a bus sends to its neighbours
ATTACK_UNITS = 8
FEATURES = 15  # of a bus; see `read_graph`
LARGEST = 4.5  # of a feature; most angles are a few degrees, but some are thousands
GAIN = 4.0  # on all that enters a softmax, so that it can grow sharp quickly
NEVER = -60.0  # the logit of what cannot be chosen; -inf would make the loss NaN

Seen = Mapping[str, Any]  # a batch of observations


@dataclass(frozen=True)
class Settings:
    batch: int = 192  # rounds between two updates
    hidden: int = 32  # units for each bus
    district_layers: int = 2
    player_layers: int = 1
    lr: float = 0.003  # at the start; it falls in a straight line
    last_lr_share: float = 0.05  # to this share of itself
    first_entropy: float = 0.07  # the bonus falls geometrically from this
    last_entropy: float = 0.035  # to this
    kl: float = 0.3  # the weight of the pull towards the magnet
    magnet_rate: float = 0.02  # how far the magnet moves towards the weights in an update

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            default = getattr(Settings, name, None)
            if default is None or type(default) not in (int, float):
                continue  # a copy may add settings of other types
            is_count = isinstance(default, int)
            least = min(default, int(is_count))
            most = 1 if name == "magnet_rate" else 10**6
            is_number = isinstance(value, int if is_count else int | float)
            if not is_number or not least <= value <= most:
                kind = "a whole number" if is_count else "a number"
                raise pmu_env.InputError(f"{name} must be {kind} from {least} to {most}")


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[tuple[Policy, Policy]]:
    """Yields the two players' policies as they learn, and saves the last."""
    game, settings = env.game, Settings(**given)
    if not isinstance(env.observation_space("attacker"), Mapping):
        raise NotImplementedError("it takes only districts")
    environments = max(min(settings.batch, steps) // game.rounds, 1)
    updates = steps // (environments * game.rounds)
    batch = pmu_env.BatchEnv(environments, game, copy=False)
    batch.reset(seed)
    rng = torch.Generator().manual_seed(seed)
    sizes = game.rounds, settings.hidden, settings.district_layers, settings.player_layers
    network = Network(*sizes, rng)
    magnet = copy.deepcopy(network).requires_grad_(False).eval()
    # Momentum would feed the circling, so Adam goes without.
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.0, 0.99), fused=True)

    for update in range(updates):
        progress = update / updates
        bonus = settings.first_entropy ** (1 - progress) * settings.last_entropy**progress
        moves, rewards = play_episodes(batch, network, magnet, rng)
        returns = rewards.flip(0).cumsum(0).flip(0)
        losses = [
            loss_of(moves[agent], sign * returns.flatten(), settings.kl, bonus)
            for agent, sign in zip(AGENTS, (1, -1), strict=True)
        ]
        optimiser.zero_grad()
        torch.autograd.backward(losses)
        share = min((update + 1) / WARM_UP, 1 - progress * (1 - settings.last_lr_share))
        optimiser.param_groups[0]["lr"] = share * settings.lr
        optimiser.step()
        for own, goal in zip(magnet.parameters(), network.parameters(), strict=True):
            own.lerp_(goal.detach(), settings.magnet_rate)
        if (update + 1) * REPORTS // updates > update * REPORTS // updates:
            yield Policy(magnet, game, "attacker"), Policy(magnet, game, "defender")

    arrays: dict[str, Any] = {"format_version": 2, "module": __name__, "sizes": sizes}
    arrays |= magnet.state_dict()
    for agent in AGENTS:
        np.savez(pmu_baselines.current_run().folder / f"{agent}.policy.npz", **arrays)


def load_saved_policy(arrays: Mapping[str, Any], game: Any, agent: str) -> Policy:
    """The policy of the arrays that `train` saved. `results.policies` calls this."""
    weights = {name: arrays[name] for name in arrays if name not in ("module", "sizes")}
    sizes: tuple[int, int, int, int] = arrays["sizes"].tolist()
    network = Network(*sizes, torch.Generator())
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    return Policy(network.eval(), game, agent)


class Move(NamedTuple):
    """One player's round in every environment."""

    action: Tensor
    log_probabilities: Tensor
    magnet_log_probabilities: Tensor
    value: Tensor


def play_episodes(
    batch: Any, network: Network, magnet: Network, rng: torch.Generator
) -> tuple[dict[str, list[Move]], Tensor]:
    """One episode in every environment: each player's moves, and the attacker's rewards."""
    graph = read_graph(batch.observe("attacker"))
    views = [network.first_view(graph), magnet.first_view(graph)]
    moves: dict[str, list[Move]] = {agent: [] for agent in AGENTS}
    rewards = []
    for played in range(batch.game.rounds):
        for agent in AGENTS:
            past = read_past(batch.observe(agent), graph) if played else None
            is_legal = torch.tensor(batch.action_mask(agent) == 1)
            logs, value = network.decide(views[0], agent, past, is_legal)
            magnet_logs, _ = magnet.decide(views[1], agent, past, is_legal)
            totals = logs.detach().exp().cumsum(1)
            drawn = torch.rand(len(totals), 1, generator=rng) * totals[:, -1:]
            moves[agent].append(Move(torch.searchsorted(totals, drawn), logs, magnet_logs, value))
        _, paid, _ = batch.step(*(moves[agent][-1].action[:, 0].numpy() for agent in AGENTS))
        rewards.append(torch.tensor(paid, dtype=torch.float32))
    return moves, torch.stack(rewards)


def loss_of(moves: list[Move], returns: Tensor, kl: float, bonus: float) -> Tensor:
    """The policy gradient, the two pulls, and the critic's squared error."""
    action, logs, magnet_logs, value = (torch.cat(part) for part in zip(*moves, strict=True))
    advantage = returns - value
    # kl · KL(policy ‖ magnet) - bonus · entropy, as one sum over the actions.
    pulls = (logs.exp() * ((kl + bonus) * logs - kl * magnet_logs)).sum(1)
    return (pulls - logs.gather(1, action)[:, 0] * advantage.detach() + advantage.square()).mean()


class Graph(NamedTuple):
    """A batch of districts. For `nn.Linear`, turn the features with `.mT`."""

    features: Tensor  # (batch, FEATURES, buses)
    lines: Tensor  # (batch, buses, buses): 0.5 where two are adjacent, which keeps sums small
    attacks: Tensor  # (batch, attacks, buses)
    padding: Tensor  # the logit `NEVER` for the empty rows of attacks, and 0 for the others


def read_graph(seen: Seen) -> Graph:
    """Each bus's flags and angle, and its neighbours': summed, and weighted by angle gaps."""
    keys = "lines", "attacks", "pmus", "candidates", "angles"
    lines, attacks, pmus, candidates, angles = (as_floats(seen[key]) for key in keys)
    angles = 0.3 * angles
    differences = (angles[:, :, None] - angles[:, None]).abs_().clamp_(max=LARGEST).mul_(lines)
    is_attacked = attacks.sum(1).clamp_(max=1)
    sizes = angles.abs().clamp_(max=LARGEST)
    own = [pmus, candidates, is_attacked, sizes, torch.ones_like(pmus)]
    features, lines = torch.stack(own, 1), lines / 2
    weighted = (features @ differences).clamp_(max=LARGEST)
    features = torch.cat([features, features @ lines, weighted], 1)
    return Graph(features, lines, attacks, NEVER * (attacks.sum(2) == 0)[:, None])


def read_past(seen: Seen, graph: Graph) -> Tensor:
    """For each bus: the player's actions and the alarms there and next to it, and the round."""
    marks = torch.cat([as_floats(seen["own"]), as_floats(seen["alarms"])], 1)
    played = as_floats(seen["played"])[:, :, None].expand(-1, -1, marks.shape[2])
    return torch.cat([marks, 2 * marks @ graph.lines, played], 1)


def as_floats(array: Any) -> Tensor:
    return torch.from_numpy(np.array(array, np.float32))


class Linear(nn.Module):
    """A linear map of the middle axis. On small matrices this is faster than `nn.Linear`."""

    def __init__(self, inputs: int, outputs: int, rng: torch.Generator) -> None:
        super().__init__()
        uniform = 2 * torch.rand(outputs, inputs, generator=rng) - 1
        self.weight = nn.Parameter(uniform / inputs**0.5)

    def forward(self, values: Tensor) -> Tensor:
        return torch.bmm(self.weight.expand(len(values), -1, -1), values)


class Layer(nn.Module):
    """One exchange of messages, and an update of each bus's state."""

    def __init__(self, hidden: int, rng: torch.Generator) -> None:
        super().__init__()
        self.send = Linear(hidden, 2 * HEADS + MESSAGE, rng)
        self.receive = Linear(hidden + 6 * HEADS + MESSAGE, hidden, rng)
        self.update = Linear(hidden, hidden, rng)

    def forward(self, buses: Tensor, graph: Graph, scores: Tensor) -> Tensor:
        bids, own_bids, message = self.send(buses).split([HEADS, HEADS, MESSAGE], 1)

        # An attack competes with the sum of its buses' bids, and a bus with its own.
        winners = torch.baddbmm(scores, bids, graph.attacks.mT, alpha=GAIN).softmax(-1)
        shares = (GAIN * own_bids).softmax(-1)
        won = 2 * torch.cat([winners @ graph.attacks, shares], 1)

        # All buses hear how high the winners were, and each hears its neighbours.
        levels = [(shares * own_bids).sum(-1), (winners * scores).sum(-1) / GAIN]
        overall = torch.cat(levels, 1)[:, :, None].expand_as(won)
        heard = torch.cat([won, 2 * message], 1) @ graph.lines

        received = self.receive(torch.cat([buses, won, overall, heard], 1))
        updated: Tensor = self.update(received.relu_()).add_(buses)
        return updated


@dataclass
class View:
    """What a network has made of the districts, before it is told of any past."""

    graph: Graph
    scores: Tensor  # each attack's start in each competition
    logits: Tensor  # and in the attacker's policy
    buses: Tensor
    opening: Tensor | None = None  # the outputs of the first round, where both players see the same


class Network(nn.Module):
    """Both players' policies and critics. Another network needs only these four things:

    - Its arguments are the `sizes` in `train`, and a generator. The sizes are saved as one array,
      so they must be whole numbers.
    - `rounds` is the first of them.
    - `first_view(graph)` runs once in an episode, and may return anything.
    - `decide` gets that back in each round. `past` is None in the first, and then has the shape
      (batch, 5 * rounds, buses). It returns log-probabilities in the shape of `is_legal`, and
      values of the shape (batch,). The attacker's actions are the attacks and then the wait, and
      the defender's are the buses.
    """

    def __init__(
        self,
        rounds: int,
        hidden: int,
        district_layers: int,
        player_layers: int,
        rng: torch.Generator,
    ) -> None:
        super().__init__()
        self.rounds = rounds
        self.embed = Linear(FEATURES, hidden, rng)
        self.to_buses = Linear(hidden, hidden, rng)
        self.to_attacks = Linear(hidden, ATTACK_UNITS, rng)
        self.rate_attacks = Linear(ATTACK_UNITS, HEADS + 1, rng)
        self.district_layers = nn.ModuleList(Layer(hidden, rng) for _ in range(district_layers))
        self.recall = nn.ModuleDict({agent: Linear(5 * rounds, hidden, rng) for agent in AGENTS})
        self.player_layers = nn.ModuleList(Layer(hidden, rng) for _ in range(player_layers))
        self.head = Linear(hidden, 5, rng)  # `decide` names the five
        nn.init.zeros_(self.head.weight)

    def first_view(self, graph: Graph) -> View:
        embedded = self.embed(graph.features).relu_()
        attacks = (self.to_attacks(embedded) @ graph.attacks.mT).relu_()
        logits, scores = (GAIN * self.rate_attacks(attacks)).split([1, HEADS], 1)
        buses, scores = self.to_buses(embedded), scores + graph.padding
        for layer in self.district_layers:
            buses = layer(buses, graph, scores)
        return View(graph, scores, logits[:, 0], buses)

    def decide(
        self, view: View, agent: str, past: Tensor | None, is_legal: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The logarithms of a player's probabilities, and the return that it expects."""
        if past is not None:
            outputs = self.outputs(view, view.buses + self.recall[agent](past))
        elif view.opening is None:
            outputs = view.opening = self.outputs(view, view.buses)
        else:
            outputs = view.opening
        attack, wait, attacker_value, pick, defender_value = outputs.unbind(1)
        if agent == "defender":
            logits, value = GAIN * pick, defender_value
        else:
            attacks = view.logits + GAIN * (attack[:, None] @ view.graph.attacks.mT)[:, 0]
            logits, value = torch.cat([attacks, GAIN * wait.mean(1, True)], 1), attacker_value
        return logits.where(is_legal, NEVER).log_softmax(1), value.mean(1)

    def outputs(self, view: View, buses: Tensor) -> Tensor:
        for layer in self.player_layers:
            buses = layer(buses, view.graph, view.scores)
        outputs: Tensor = self.head(buses)
        return outputs


class Policy(NamedTuple):
    """One player's probabilities, for one observation or a batch."""

    network: Network
    game: Any
    agent: str

    @torch.no_grad()
    def __call__(self, seen: Seen) -> Any:
        is_legal = torch.tensor(self.game.action_mask(self.agent, seen) == 1)
        if is_legal.ndim == 1:
            return self({key: np.asarray(array)[None] for key, array in seen.items()})[0]
        if seen["played"].shape[1] != self.network.rounds:
            raise pmu_env.InputError(f"this network is for {self.network.rounds}-round episodes")
        graph = read_graph(seen)
        past = read_past(seen, graph) if seen["played"].any() else None
        logs, _ = self.network.decide(self.network.first_view(graph), self.agent, past, is_legal)
        return logs.exp().numpy()
