"""A policy gradient with a critic and an entropy bonus, for both players in self-play.

On its own it circles around the equilibrium of a zero-sum game. The bonus damps that, at the price
of a bias towards uniform play, so it fades over the run. A moving average of the weights, which
evens out the circling, is scored. This is the simplest rule to copy:

    pmu-env suite --algorithm 'my_copy:train(lr=0.001)' --seeds 1

References: Williams, "Simple Statistical Gradient-Following Algorithms for Connectionist
Reinforcement Learning", 1992. Mnih et al., "Asynchronous Methods for Deep Reinforcement Learning",
2016.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from pmu_baselines import networks


@dataclass(frozen=True)
class Settings(networks.Settings):
    lr: float = 0.002  # at the start; it falls in a straight line
    last_lr_share: float = 0.002  # to this share of itself
    first_entropy: float = 0.05  # the entropy's weight falls geometrically from this
    last_entropy: float = 0.012  # to this
    average_rate: float = 1.0  # how far the average moves in an update; 1 scores the last weights

    CAMPAIGNS: ClassVar = {"lr": 0.006, "first_entropy": 0.2, "last_entropy": 0.04}
    DISTRICTS: ClassVar = {
        "lr": 0.003,
        "last_lr_share": 0.05,
        "first_entropy": 0.1,
        "last_entropy": 0.05,
    }
    SHARES = ("average_rate",)  # these are at most 1


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[Any]:
    """Yields the average's two policies as they learn."""
    settings = Settings.for_game(env.game, steps, **given)
    run = networks.SelfPlay(env, steps, seed, settings, several_pmus=True)
    network = run.new_network()
    average = networks.frozen_copy(network)
    # Momentum would feed the circling, so Adam goes without.
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.0, 0.99), fused=True)

    for _ in range(run.updates):
        episodes, outputs = run.play(network)
        entropy_weight = run.anneal(settings.first_entropy, settings.last_entropy)
        loss = torch.zeros(())
        for agent, output in outputs.items():
            loss += loss_of(agent, episodes, output, entropy_weight)
        networks.descend(optimiser, loss, settings.lr * run.fading(settings.last_lr_share))
        networks.move_towards(average, network, settings.average_rate)
        yield from run.report(average)


def loss_of(
    agent: str, episodes: networks.Episodes, output: networks.Output, entropy_weight: float
) -> Tensor:
    """One player's loss. Each term is a mean over the states that were visited."""
    log_probs = output.logits.log_softmax(-1)  # (episodes, rounds, [extra PMUs,] actions)
    advantage = episodes.returns(agent) - output.value  # (episodes, rounds)
    states = advantage.numel()

    policy_loss = -(advantage.detach() * episodes.played(agent, log_probs)).mean()
    value_loss = advantage.square().mean()
    entropy = -(log_probs.exp() * log_probs).sum() / states
    return policy_loss + value_loss - entropy_weight * entropy
