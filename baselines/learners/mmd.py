"""Magnetic mirror descent: a regularised policy gradient for both players, in self-play.

A plain policy gradient circles around the equilibrium of a zero-sum game. A KL penalty and an
entropy bonus damp that. In each state that was visited, with the policy π and the action a:

    loss = -A log π(a)  +  A²  +  kl_weight · KL(π ‖ magnet)  -  entropy_weight · H(π)

The advantage A is the return less the critic's value. A² trains the critic, and in the first term A
is a constant. The entropy acts as a second, uniform magnet, and its weight fades over the run.

The *magnet* is a moving average of the network's own weights, as in EMAgnet, and is also the policy
that is scored. The first paper's further term, the divergence from the previous policy, has no
gradient in the single step that each batch gets. `self_play_ppo.py` has it, and with it is the deep
MMD that others benchmark.

This file is meant to be copied:

    pmu-env suite --algorithm 'my_copy:train(lr=0.001)' --seeds 1

References: Sokota et al., "A Unified Approach to Reinforcement Learning, Quantal Response
Equilibria, and Two-Player Zero-Sum Games", 2023. Maidment et al., "EMAgnet: Parameter-Space EMA
Regularization for Policy Gradient Self-Play in Large Games", 2026.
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
    lr: float = 0.012  # at the start; it falls in a straight line
    last_lr_share: float = 0.03  # to this share of itself
    first_entropy: float = 0.02  # the entropy's weight falls geometrically from this
    last_entropy: float = 0.004  # to this
    kl: float = 0.1  # the weight of the KL divergence from the magnet
    magnet_rate: float = 0.06  # how far the magnet moves towards the weights in an update

    CAMPAIGNS: ClassVar = {
        "lr": 0.01,
        "last_lr_share": 0.15,
        "first_entropy": 0.03,
        "last_entropy": 0.002,
        "kl": 0.15,
    }
    LONG_CAMPAIGNS: ClassVar = {  # over many updates the players cycle more
        "lr": 0.007,
        "first_entropy": 0.05,
        "last_entropy": 0.007,
        "kl": 0.2,
        "magnet_rate": 0.02,
    }
    DISTRICTS: ClassVar = {
        "lr": 0.003,
        "last_lr_share": 0.05,
        "first_entropy": 0.07,
        "last_entropy": 0.035,
        "kl": 0.3,
        "magnet_rate": 0.02,
    }
    OPENSPIEL: ClassVar = {"first_entropy": 0.2, "last_entropy": 0.02}
    SHARES = ("magnet_rate",)  # these are at most 1


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[Any]:
    """Yields the magnet's two policies as they learn."""
    settings = Settings.for_game(env.game, steps, **given)
    run = networks.SelfPlay(env, steps, seed, settings, several_pmus=True)
    network = run.new_network()
    magnet = networks.frozen_copy(network)
    # Momentum would feed the circling, so Adam goes without.
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.0, 0.99), fused=True)

    for _ in range(run.updates):
        episodes, outputs = run.play(network)
        magnet_logits = networks.logits_of(magnet, episodes)
        entropy_weight = run.anneal(settings.first_entropy, settings.last_entropy)
        loss = torch.zeros(())
        for agent, output in outputs.items():
            loss += loss_of(
                agent, episodes, output, magnet_logits[agent], settings.kl, entropy_weight
            )
        networks.descend(optimiser, loss, settings.lr * run.fading(settings.last_lr_share))
        networks.move_towards(magnet, network, settings.magnet_rate)
        yield from run.report(magnet)


def loss_of(
    agent: str,
    episodes: networks.Episodes,
    output: networks.Output,
    magnet_logits: Tensor,
    kl_weight: float,
    entropy_weight: float,
) -> Tensor:
    """One player's loss. Each term is a mean over the states that were visited."""
    log_probs = output.logits.log_softmax(-1)  # (episodes, rounds, [extra PMUs,] actions)
    magnet_log_probs = magnet_logits.log_softmax(-1)
    probs = log_probs.exp()
    advantage = episodes.returns(agent) - output.value  # (episodes, rounds)
    states = advantage.numel()

    policy_loss = -(advantage.detach() * episodes.played(agent, log_probs)).mean()
    value_loss = advantage.square().mean()
    kl = (probs * (log_probs - magnet_log_probs)).sum() / states
    entropy = -(probs * log_probs).sum() / states
    return policy_loss + value_loss + kl_weight * kl - entropy_weight * entropy
