"""The standard network on one grid: for each player, an actor and a critic of two hidden layers."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from typing import Any

import torch
from gymnasium.spaces import flatdim
from torch import Tensor, nn

import pmu_env

from .episodes import AGENTS, layout_of

HIDDEN = 64
_MINUS_ONE = torch.tensor(-1.0)


class MLP(nn.Module):
    """Angles are whitened, and a campaign's flags are left as they are. A district is flattened."""

    centre: Tensor | None
    projection: Tensor | None

    def __init__(self, env: Any, rng: torch.Generator, hidden: int = HIDDEN) -> None:
        super().__init__()
        self.is_flattened = isinstance(env.observation_space("attacker"), Mapping)
        self.is_standard = hidden == HIDDEN and not self.is_flattened
        sees_angles = env.game.rounds == 1 and not self.is_flattened
        self._keep_whitening(_whitening(env, rng) if sees_angles else None)
        self.actors, self.critics = nn.ModuleDict(), nn.ModuleDict()
        self.inputs, self.shapes = {}, {}
        for agent in AGENTS:
            space = env.action_space(agent)
            self.shapes[agent] = (*space.shape, int(space.nvec[0] if space.shape else space.n))
            seen = flatdim(env.observation_space(agent))
            inputs = seen if self.projection is None else self.projection.shape[1]
            self.inputs[agent] = inputs
            self.actors[agent] = _layers(inputs, hidden, math.prod(self.shapes[agent]), rng)
            self.critics[agent] = _layers(inputs, hidden, 1, rng)
        self.layout = layout_of(self)

    def forward(self, agent: str, observations: Any, memo: Any) -> tuple[Tensor, Tensor]:
        features = _flattened(observations) if self.is_flattened else observations
        if self.centre is not None and self.projection is not None:
            features = (features - self.centre) @ self.projection
        count, inputs = features.shape
        if inputs != self.inputs[agent]:
            raise pmu_env.InputError("this MLP takes only observations of the size that it learnt")
        if torch.equal(features, features[:1].expand_as(features)):  # as in every first round
            features = features[:1]
        logits = self.actors[agent](features).unflatten(1, self.shapes[agent])
        needs_values = getattr(memo, "needs_values", True)  # a caller may give a plain dict
        value = self.critics[agent](features)[:, 0] if needs_values else torch.zeros(1)
        return logits.expand(count, *self.shapes[agent]), value.expand(count)

    def arrays(self, agent: str) -> dict[str, Any]:
        """A player's actor, in the form of a saved network, which opens without torch."""
        arrays: dict[str, Any] = {"format_version": 2 if self.is_flattened else 1}
        for number, layer in enumerate(list(self.actors[agent].children())[::2]):
            arrays |= {f"{name}{number}": array for name, array in layer.state_dict().items()}
        return arrays | dict(self.named_buffers())

    def _keep_whitening(self, whitening: tuple[Tensor, Tensor] | None) -> None:
        """As buffers, so that it is saved and copied with the weights that were trained on it."""
        centre, projection = whitening or (None, None)
        self.register_buffer("centre", centre)
        self.register_buffer("projection", projection)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *more: Any, **named: Any) -> None:
        """Torch's hook for older states. Those of 0.5.0 lack the whitening."""
        if self.projection is not None and f"{prefix}projection" not in state_dict:
            state_dict.update(self.named_buffers(prefix.removesuffix(".")))
            if self.projection.any():
                warnings.warn(
                    "these weights were saved without their whitening of the angles, so they play "
                    "another policy, unless this network was made from the same seed as theirs",
                    stacklevel=2,
                )
        super()._load_from_state_dict(state_dict, prefix, *more, **named)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        if "whitening" in state:  # a pickle of 0.5.0
            self._keep_whitening(vars(self).pop("whitening"))


def _flattened(district: dict[str, Tensor]) -> Tensor:
    """Its arrays in alphabetical order. Angles can be large, so they go through arcsinh."""
    arrays = district | {"angles": district["angles"].arcsinh()}
    return torch.cat([arrays[key].flatten(1).float() for key in sorted(arrays)], 1)


def _whitening(env: Any, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """A centre and a matrix that make the observations uncorrelated, and of size 1 together.

    Angles vary by hundredths and nearly in step, which a network learns from very slowly.
    """
    (size,) = env.observation_space("attacker").shape
    if not env.game.load_variation:  # then there is nothing to read
        return torch.zeros(size), torch.zeros(size, 1)
    seed = int(torch.randint(2**31, (), generator=rng))
    sample = torch.as_tensor(pmu_env.BatchEnv(2048, env.game).reset(seed)).double()
    variances, axes = torch.linalg.eigh(sample.T.cov())
    kept = variances > 1e-7 * variances.max()
    whitener = axes[:, kept] / (variances[kept] * kept.sum()).sqrt()
    return sample.mean(0).float(), whitener.float()


class _Tanh(nn.Module):
    """By way of the sigmoid, which torch computes several times as fast on some processors."""

    def forward(self, values: Tensor) -> Tensor:
        sigmoid = values.add_(values).sigmoid_()  # of 2x, in place
        return torch.add(_MINUS_ONE, sigmoid, alpha=2)  # tanh(x) = 2 sigmoid(2x) - 1


def _layers(inputs: int, hidden: int, outputs: int, rng: torch.Generator) -> nn.Sequential:
    """The last layer starts at 0, which is uniform play."""
    first, second = nn.Linear(inputs, hidden), nn.Linear(hidden, hidden)
    last = nn.Linear(hidden, outputs)
    for layer in (first, second):
        nn.init.orthogonal_(layer.weight, generator=rng)
        nn.init.normal_(layer.bias, std=0.3, generator=rng)
    for weights in last.parameters():
        nn.init.zeros_(weights)
    return nn.Sequential(first, _Tanh(), second, _Tanh(), last)
