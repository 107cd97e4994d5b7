"""A batch of played episodes, and what a network makes of it.

A network is an `nn.Module` for both players. It is called as `network(agent, observations, memo)`,
for one round of a batch. It gives a logit for each action, and the return that the player expects.
`memo` is a dict that lasts while one network goes through one batch of episodes.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pmu_env import InputError

AGENTS = ("attacker", "defender")
ILLEGAL = -60.0  # the logit of an illegal action; -inf would make a loss NaN
DISTRICT = ("lines", "angles", "pmus", "candidates", "attacks")  # these hold for a whole episode

Tensors = dict[str, Tensor]


class Output(NamedTuple):
    """A network's answer for one player, with a row for each episode and a column for each round.

    Attributes:
        logits: along a last axis of actions. Those of illegal actions are -60, or lower where
            all legal ones are below -20.
        value: the return that the critic expects.
    """

    logits: Tensor
    value: Tensor


@dataclass
class Episodes:
    """Whole episodes. `episodes[rows]` takes some, and `episodes[rows] = others` replaces them.

    The first three attributes are dicts by agent. Their tensors have a row for each episode and a
    column for each round.

    Attributes:
        actions: what was played.
        is_legal: along a last axis of actions.
        rewards: divided by the run's `reward_scale` when they were played.
        notes: your own tensors by name, with a row for each episode. They follow their rows.
    """

    actions: Tensors
    is_legal: Tensors
    rewards: Tensors
    _district: Tensors  # what both players see in every round
    _attacker: Tensors  # the rest of each player's observations
    _defender: Tensors
    notes: Tensors = field(default_factory=dict)

    def returns(self, agent: str) -> Tensor:
        """The player's rewards in each round and those after it."""
        return sum_onwards(self.rewards[agent])

    def played(self, agent: str, table: Tensor) -> Tensor:
        """Of a table in the shape of the logits, the entries of the actions that were played.

        Those of several extra PMUs are added up, as their log-probabilities must be.
        """
        return table.gather(-1, self.actions[agent][..., None]).flatten(2).sum(2)

    def observations(self, agent: str, turn: int) -> Any:
        """What a player saw before round `turn`, from 0: a tensor, or on districts a dict."""
        by_round = self._attacker if agent == "attacker" else self._defender
        seen = {key: tensor[:, turn] for key, tensor in by_round.items()}
        return self._district | seen if self._district else seen["vector"]

    @property
    def nbytes(self) -> int:
        """The memory that they take."""
        return sum(tensor.nbytes for part in self._parts() for tensor in part.values())

    def __len__(self) -> int:
        return len(self.actions["attacker"])

    def __getitem__(self, rows: Tensor | slice) -> Episodes:
        parts = [{key: tensor[rows] for key, tensor in part.items()} for part in self._parts()]
        return Episodes(*parts)

    def __setitem__(self, rows: Tensor | slice, others: Episodes) -> None:
        for part, other_part in zip(self._parts(), others._parts(), strict=True):
            for key, tensor in part.items():
                tensor[rows] = other_part[key]

    def _parts(self) -> list[Tensors]:
        observations = [self._district, self._attacker, self._defender]
        return [self.actions, self.is_legal, self.rewards, *observations, self.notes]


def sum_onwards(rewards: Tensor) -> Tensor:
    """For each episode and round, the sum over that round and those after it."""
    return rewards.flip(1).cumsum(1).flip(1)


class Memo(dict[Any, Any]):
    """A network's memo. It also says whether the values are read: if not, no critic need run."""

    def __init__(self, needs_values: bool) -> None:
        self.needs_values = needs_values


def evaluate(network: nn.Module, episodes: Episodes) -> dict[str, Output]:
    """A network's outputs in all rounds of these episodes, by agent."""
    return _evaluate(network, episodes, Memo(needs_values=True))


def logits_of(network: nn.Module, episodes: Episodes) -> Tensors:
    """The logits that `evaluate` gives. It is faster, since the MLP's critics do not run."""
    outputs = _evaluate(network, episodes, Memo(needs_values=False))
    return {agent: output.logits for agent, output in outputs.items()}


def _evaluate(network: nn.Module, episodes: Episodes, memo: Memo) -> dict[str, Output]:
    outputs: dict[str, list[Output]] = {agent: [] for agent in AGENTS}
    for turn in range(episodes.actions["attacker"].shape[1]):
        for agent in AGENTS:
            seen = episodes.observations(agent, turn)
            is_legal = episodes.is_legal[agent][:, turn]
            outputs[agent].append(ask(network, agent, seen, is_legal, memo))
    return {agent: stack_outputs(outputs[agent]) for agent in AGENTS}


def ask(network: nn.Module, agent: str, seen: Any, is_legal: Tensor, memo: Memo) -> Output:
    """One player's output in one round."""
    logits, value = network(agent, seen, memo)
    if logits.shape != is_legal.shape or value.shape != is_legal.shape[:1]:
        raise InputError(
            f"the network must give the {agent} logits of shape {tuple(is_legal.shape)} and values "
            f"of shape ({len(is_legal)},), not {tuple(logits.shape)} and {tuple(value.shape)}"
        )
    return Output(_masked(logits, is_legal), value)


def _masked(logits: Tensor, is_legal: Tensor) -> Tensor:
    """Illegal actions get a logit that is at least 40 below the best legal one."""
    if is_legal.numpy().all():
        return logits
    if logits.min() > ILLEGAL / 3:
        return logits.where(is_legal, ILLEGAL)
    best_legal = logits.detach().where(is_legal, -torch.inf).amax(-1, keepdim=True)
    return logits.where(is_legal, (3 * best_legal).clamp(max=ILLEGAL))


def layout_of(network: nn.Module) -> list[str]:
    """Its layers and the shapes of their weights, to tell whether a rule has changed them."""
    layers = [f"{name}: {type(layer).__name__}" for name, layer in network.named_modules()]
    return layers + [str(weights.shape) for weights in network.parameters()]


def stack_rounds(tensors: list[Tensor]) -> Tensor:
    """Each round's (episodes, ...) as one (episodes, rounds, ...). One round needs no copy."""
    return tensors[0][:, None] if len(tensors) == 1 else torch.stack(tensors, 1)


def stack_outputs(outputs: list[Output]) -> Output:
    logits = stack_rounds([output.logits for output in outputs])
    return Output(logits, stack_rounds([output.value for output in outputs]))


def as_tensors(observations: Any) -> Any:
    if isinstance(observations, Mapping):
        return {
            key: torch.from_numpy(np.require(observations[key], None, "W")) for key in observations
        }
    return torch.from_numpy(np.require(observations, np.float32, "W"))


def legal_actions(game: Any, agent: str, mask: Any) -> Tensor:
    """A batch of masks in the shape of the logits, which have a row for each extra PMU."""
    is_legal = torch.from_numpy(mask == 1)
    count = getattr(game, "extra_pmus", 1) if agent == "defender" else 1
    return is_legal if count == 1 else is_legal[:, None].expand(-1, count, -1)
