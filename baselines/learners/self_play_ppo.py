"""Proximal policy optimisation for both players, in self-play.

Each batch is used for several epochs of minibatches. A move's objective is its advantage times the
ratio of its new probability to the one that it was played with. The ratio is clipped where that
lowers the objective, so that the policy has no reason to stray far within a batch. An entropy bonus
fades over the run. Episodes are short, so an advantage is the return less the critic's value.
A moving average of the weights is scored.

With `kl` above 0, the loss also has the KL divergence from the previous policy. That is the deep
magnetic mirror descent of Sokota et al., whose magnet is the uniform policy of the entropy bonus.

    pmu-env suite --algorithm 'my_copy:train(epochs=4)' --seeds 1

Reference: Schulman et al., "Proximal Policy Optimization Algorithms", 2017.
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
    lr: float = 0.0004  # at the start; it falls in a straight line
    last_lr_share: float = 0.002  # to this share of itself
    first_entropy: float = 0.04  # the entropy's weight falls geometrically from this
    last_entropy: float = 0.01  # to this
    clip: float = 0.1  # how far from 1 a ratio counts
    epochs: int = 3
    minibatches: int = 1  # in each epoch
    kl: float = 0.0  # the weight of the KL divergence from the policy that played the batch
    average_rate: float = 1.0  # how far the average moves in an update; 1 scores the last weights

    CAMPAIGNS: ClassVar = {"lr": 0.003, "first_entropy": 0.07, "last_entropy": 0.03, "clip": 0.05}
    DISTRICTS: ClassVar = {
        "lr": 0.003,
        "last_lr_share": 0.02,
        "first_entropy": 0.12,
        "last_entropy": 0.05,
        "clip": 0.2,
        "epochs": 2,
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
        with torch.no_grad():
            episodes, outputs = run.play(network)
        for agent, output in outputs.items():  # notes follow their episodes into a minibatch
            episodes.notes[f"{agent} log_probs"] = output.logits.log_softmax(-1)
            episodes.notes[f"{agent} advantage"] = episodes.returns(agent) - output.value

        entropy_weight = run.anneal(settings.first_entropy, settings.last_entropy)
        lr = settings.lr * run.fading(settings.last_lr_share)
        for _ in range(settings.epochs):
            order = torch.randperm(len(episodes), generator=run.rng)
            for rows in order.chunk(settings.minibatches):
                minibatch = episodes[rows]
                loss = torch.zeros(())
                for agent, output in networks.evaluate(network, minibatch).items():
                    loss += loss_of(agent, minibatch, output, settings, entropy_weight)
                networks.descend(optimiser, loss, lr)
        networks.move_towards(average, network, settings.average_rate)
        yield from run.report(average)


def loss_of(
    agent: str,
    episodes: networks.Episodes,
    output: networks.Output,
    settings: Settings,
    entropy_weight: float,
) -> Tensor:
    """One player's loss. Each term is a mean over the states that were visited."""
    log_probs = output.logits.log_softmax(-1)  # (episodes, rounds, [extra PMUs,] actions)
    old_log_probs = episodes.notes[f"{agent} log_probs"]
    advantage = episodes.notes[f"{agent} advantage"]  # (episodes, rounds)
    ratio = (episodes.played(agent, log_probs) - episodes.played(agent, old_log_probs)).exp()
    clipped_ratio = ratio.clamp(1 - settings.clip, 1 + settings.clip)
    states = advantage.numel()

    policy_loss = -torch.minimum(ratio * advantage, clipped_ratio * advantage).mean()
    value_loss = (episodes.returns(agent) - output.value).square().mean()
    kl = (log_probs.exp() * (log_probs - old_log_probs)).sum() / states
    entropy = -(log_probs.exp() * log_probs).sum() / states
    return policy_loss + value_loss + settings.kl * kl - entropy_weight * entropy
