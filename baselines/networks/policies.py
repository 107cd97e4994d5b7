"""A network as one player's policy, and as arrays in a run's folder."""

from __future__ import annotations

import pkgutil
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

import pmu_env

from ..run_context import current_run
from . import graph
from .episodes import AGENTS, Memo, as_tensors, ask, legal_actions
from .mlp import MLP


class Policy(NamedTuple):
    """The softmax of a player's logits, for one observation or a batch."""

    network: nn.Module
    game: Any
    agent: str

    @torch.no_grad()
    def __call__(self, observations: Any) -> Any:
        mask, seen = self.game.action_mask(self.agent, observations), as_tensors(observations)
        is_single = mask.ndim == 1
        if is_single:
            seen = {key: seen[key][None] for key in seen} if isinstance(seen, dict) else seen[None]
        is_legal = legal_actions(self.game, self.agent, np.atleast_2d(mask))
        if was_training := self.network.training:
            self.network.eval()
        output = ask(self.network, self.agent, seen, is_legal, Memo(needs_values=False))
        if was_training:
            self.network.train()
        rows = output.logits.softmax(-1).numpy()
        return rows[0] if is_single else rows


def save(network: nn.Module, game: Any) -> None:
    """Write both players' files, where `results.policies` looks for them."""
    cls = type(network)
    header = {"format_version": 3, "module": cls.__module__, "class": cls.__qualname__}
    for agent in AGENTS:
        if isinstance(network, MLP | graph.GraphNetwork):
            arrays = network.arrays(agent)
        else:
            arrays = header | {f"state/{name}": one for name, one in network.state_dict().items()}
            arrays["check"] = _first_answer(Policy(network, game, agent))
        np.savez(current_run().folder / f"{agent}.policy.npz", **arrays)


def load_saved_policy(arrays: Mapping[str, Any], game: Any, agent: str) -> Policy:
    """The policy of a graph network or a user's. An MLP's needs no torch, and is read elsewhere."""
    if "class" in arrays:
        cls = pkgutil.resolve_name(f"{arrays['module']}:{arrays['class']}")
        if not isinstance(cls, type) or not issubclass(cls, nn.Module):
            raise pmu_env.InputError(f"{arrays['class']} is no subclass of nn.Module")
        network = cls(pmu_env.parallel_env(game), torch.Generator())
        saved = [name for name in arrays if name.startswith("state/")]
        state = {name.removeprefix("state/"): arrays[name] for name in saved}
    else:
        network = graph.network_of(arrays)
        state = {name: arrays[name] for name in network.state_dict()}
    network.load_state_dict({name: torch.tensor(array) for name, array in state.items()})
    policy = Policy(network.eval(), game, agent)
    if "check" in arrays and not np.allclose(_first_answer(policy), arrays["check"], atol=1e-4):
        warnings.warn(
            f"this {arrays['class']} does not play as the one that was saved. All that it draws at "
            "random or learns must be a parameter or a buffer, to be in its state_dict",
            stacklevel=2,
        )
    return policy


def _first_answer(policy: Policy) -> Any:
    """Its probabilities at one fixed observation."""
    observations, _ = pmu_env.parallel_env(policy.game).reset(seed=0)
    return policy(observations[policy.agent])
