"""The standard network on districts: one graph network for both players.

It keeps a state for each bus. Renumbering the buses or the attacks renumbers its answers alike, so
the same weights play on any grid and at any size. Each layer passes messages along the lines, and
does *attention pooling* twice, with several heads: a softmax over the attacks, and one over the
buses. Each bus is told its attention weights, its neighbours', and the pooled values. That is how a
candidate learns that a strong attack is next to it. The first layers see only the district, and run
once in an episode. The later ones also see one player's own past.

Its features give much away. One is the angle gap between a bus and the PMUs next to it. Summed over
an attack's buses, that is the impact of most attacks.

Shapes are written with D districts, B buses, A attacks and H heads. States are (units, D, B), so
that a linear map is one large matrix product.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pmu_env import InputError

from .episodes import AGENTS, DISTRICT, ILLEGAL, Tensors, layout_of

HEADS = 4  # of each attention
MESSAGE = 12  # numbers that a bus sends to its neighbours
ATTACK_UNITS = 8
FEATURES = 15  # of a bus: 5 of its own, its neighbours' sums, and those weighted by angle gaps
LARGEST = 4.5  # of a feature; most angles are a few degrees, but some are thousands
GAIN = 4.0  # on all that enters a softmax, so that it can grow sharp quickly


class Graph(NamedTuple):
    features: Tensor  # (FEATURES, D, B)
    lines: Tensor  # (D, B, B): 0.5 where two buses are adjacent, which keeps sums small
    attacks: Tensor  # (D, A, B): 1 at each attack's buses
    padding: Tensor  # (D, 1, A): the logit `ILLEGAL` for an empty row of attacks, and else 0


def _read_graph(*district: Tensor) -> Graph:
    lines, angles, pmus, candidates, attacks = map(_as_floats, district)
    angles = 0.3 * angles
    gaps = (angles[:, :, None] - angles[:, None]).abs_().clamp_(max=LARGEST).mul_(lines)
    is_attacked = attacks.sum(1).clamp_(max=1)
    angle_sizes = angles.abs().clamp_(max=LARGEST)
    of_bus = torch.stack([pmus, candidates, is_attacked, angle_sizes, torch.ones_like(pmus)])
    lines = lines / 2
    of_neighbours = _times(of_bus, lines)
    by_gaps = _times(of_bus, gaps).clamp_(max=LARGEST)
    padding = ILLEGAL * (attacks.sum(2) == 0)[:, None]
    return Graph(torch.cat([of_bus, of_neighbours, by_gaps]), lines, attacks, padding)


def _read_past(seen: Tensors, lines: Tensor) -> Tensor:
    """For each bus: the player's actions and the alarms there and next to it, and the round."""
    marks = torch.cat([seen["own"], seen["alarms"]], 1).float().transpose(0, 1)
    played = seen["played"].float().T[:, :, None].expand(-1, -1, marks.shape[2])
    return torch.cat([marks, 2 * _times(marks, lines), played])


def _as_floats(tensor: Tensor) -> Tensor:
    """NumPy converts flags several times as fast as torch."""
    return tensor if tensor.is_floating_point() else torch.from_numpy(tensor.numpy().astype("f"))


def _times(states: Tensor, matrices: Tensor) -> Tensor:
    """Each district's states times its own matrix."""
    return torch.bmm(states.transpose(0, 1), matrices).transpose(0, 1)


class Linear(nn.Module):
    def __init__(self, inputs: int, outputs: int, rng: torch.Generator) -> None:
        super().__init__()
        uniform = 2 * torch.rand(outputs, inputs, generator=rng) - 1
        self.weight = nn.Parameter(uniform / inputs**0.5)

    def forward(self, states: Tensor) -> Tensor:
        return (self.weight @ states.flatten(1)).view(-1, *states.shape[1:])


class View(NamedTuple):
    """What the network has made of the districts, before it is told of any past."""

    lines: Tensor
    attacks: Tensor
    scores: Tensor  # (D, H, A): each attack's own part of its attention scores
    logits: Tensor  # (D, A): and of its logit in the attacker's policy


class Layer(nn.Module):
    """Attention pooling and message passing, and then a residual update of each bus's state."""

    def __init__(self, hidden: int, rng: torch.Generator) -> None:
        super().__init__()
        self.send = Linear(hidden, 2 * HEADS + MESSAGE, rng)
        self.receive = Linear(hidden + 6 * HEADS + MESSAGE, hidden, rng)
        self.update = Linear(hidden, hidden, rng)

    def forward(self, buses: Tensor, view: View, head: Tensor | None = None) -> Tensor:
        """The new states; or the map `head` of them, which is cheaper than both in turn."""
        sent = self.send(buses).transpose(0, 1)
        for_attacks, bus_scores, messages = sent.split([HEADS, HEADS, MESSAGE], 1)  # (D, ·, B)

        # Attention weights. An attack's score is its own part, plus the sum over its buses.
        attack_scores = torch.baddbmm(view.scores, for_attacks, view.attacks.mT, alpha=GAIN)
        attack_weights = attack_scores.softmax(-1)  # (D, H, A)
        bus_weights = (GAIN * bus_scores).softmax(-1)  # (D, H, B)
        weights = torch.cat([attack_weights @ view.attacks, bus_weights], 1)  # (D, 2H, B)

        # The values that are pooled are the buses' scores, and the attacks' own parts of theirs.
        pooled_buses = (bus_weights * bus_scores).sum(-1)  # (D, H)
        pooled_attacks = (attack_weights * view.scores).sum(-1) / GAIN  # (D, H)
        pooled = torch.cat([pooled_buses, pooled_attacks], 1)[:, :, None] / 2

        parts = weights, pooled.expand_as(weights), weights @ view.lines, messages @ view.lines
        inputs = torch.cat([part.transpose(0, 1) for part in parts]).flatten(1)  # (·, D * B)

        # relu(receive([states, 2 * inputs])), without copying the two into one tensor.
        states = buses.flatten(1)
        state_weight, input_weight = self.receive.weight.tensor_split([len(states)], 1)
        received = (state_weight @ states).addmm_(input_weight, inputs, alpha=2).relu_()
        if head is None:
            return torch.addmm(states, self.update.weight, received).view_as(buses)
        outputs = (head @ states).addmm_(head @ self.update.weight, received)
        return outputs.view(-1, *buses.shape[1:])


class GraphNetwork(nn.Module):
    def __init__(
        self,
        rounds: int,
        rng: torch.Generator,
        hidden: int = 32,
        district_layers: int = 2,
        player_layers: int = 1,
        gaps: bool = True,
    ) -> None:
        super().__init__()
        self.rounds, self.gaps = rounds, gaps
        self.sizes = rounds, hidden, district_layers, player_layers
        self.is_standard = self.sizes[1:] == (32, 2, 1) and gaps
        self.embed = Linear(FEATURES, hidden, rng)
        self.to_buses = Linear(hidden, hidden, rng)
        self.to_attacks = Linear(hidden, ATTACK_UNITS, rng)
        self.rate_attacks = Linear(ATTACK_UNITS, HEADS + 1, rng)
        self.district_layers = nn.ModuleList(Layer(hidden, rng) for _ in range(district_layers))
        self.recall = nn.ModuleDict({agent: Linear(5 * rounds, hidden, rng) for agent in AGENTS})
        self.player_layers = nn.ModuleList(Layer(hidden, rng) for _ in range(player_layers))
        self.head = Linear(hidden, 5, rng)  # `forward` names the five
        nn.init.zeros_(self.head.weight)
        self.layout = layout_of(self)

    def forward(self, agent: str, seen: Tensors, memo: Any) -> tuple[Tensor, Tensor]:
        if seen["played"].shape[1] != self.rounds:
            raise InputError(f"this network is for {self.rounds}-round episodes")
        if "district" not in memo:
            memo["district"] = self._read_each_once([seen[key] for key in DISTRICT])
        buses, view = memo["district"]
        if seen["played"].any():  # after the first round
            outputs = self._outputs(buses + self.recall[agent](_read_past(seen, view.lines)), view)
        elif "opening" in memo:  # in the first round both players see the same
            outputs = memo["opening"]
        else:
            outputs = memo["opening"] = self._outputs(buses, view)

        attack, wait, attacker_value, pick, defender_value = outputs
        if agent == "defender":
            return GAIN * pick, defender_value.mean(1)
        attacks = view.logits + GAIN * (attack[:, None] @ view.attacks.mT)[:, 0]
        return torch.cat([attacks, GAIN * wait.mean(1, True)], 1), attacker_value.mean(1)

    def arrays(self, agent: str) -> dict[str, Any]:
        form = {"format_version": 3, "module": __name__, "sizes": self.sizes, "gaps": self.gaps}
        return form | self.state_dict()

    def _read_each_once(self, district: list[Tensor]) -> tuple[Tensor, View]:
        """A score asks about many states of one district in a row, so those share the work."""
        angles = district[DISTRICT.index("angles")]
        if (angles[1:] == angles[:-1]).all(1).sum() <= len(angles) // 2:
            return self._read(_read_graph(*district))
        arrays = [tensor.flatten(1).cpu().numpy() for tensor in district]
        changes = np.any([(array[1:] != array[:-1]).any(1) for array in arrays], 0)
        is_new = torch.tensor([True, *changes.tolist()], device=angles.device)
        buses, view = self._read(_read_graph(*(tensor[is_new] for tensor in district)))
        rows = is_new.cumsum(0) - 1
        return buses.index_select(1, rows), View(*(tensor.index_select(0, rows) for tensor in view))

    def _read(self, graph: Graph) -> tuple[Tensor, View]:
        features = graph.features
        if not self.gaps:
            features = torch.cat([features[:-5], 0 * features[-5:]])
        embedded = self.embed(features).relu()
        attacks = _times(self.to_attacks(embedded), graph.attacks.mT).relu()
        logits, scores = (GAIN * self.rate_attacks(attacks)).transpose(0, 1).split([1, HEADS], 1)
        view = View(graph.lines, graph.attacks, (scores + graph.padding).contiguous(), logits[:, 0])
        buses = self.to_buses(embedded)
        for layer in self.district_layers:
            buses = layer(buses, view)
        return buses, view

    def _outputs(self, buses: Tensor, view: View) -> Tensor:
        *earlier, last = self.player_layers
        for layer in earlier:
            buses = layer(buses, view)
        outputs: Tensor = last(buses, view, self.head.weight)
        return outputs


def network_of(arrays: Mapping[str, Any]) -> GraphNetwork:
    """An untrained network of the form that was saved."""
    rounds, hidden, district_layers, player_layers = arrays["sizes"].tolist()
    gaps = bool(arrays.get("gaps", True))
    return GraphNetwork(rounds, torch.Generator(), hidden, district_layers, player_layers, gaps)
