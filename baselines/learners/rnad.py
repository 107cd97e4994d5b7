"""Regularised Nash dynamics (R-NaD), on a batch of environments.

1. *Reward transformation.* For each of its moves a player pays the other the penalty
   eta · log(π(a) / anchor(a)), where π is its policy and the *anchor* a fixed one. That game is
   still zero-sum, and replicator dynamics converge in it.
2. *Dynamics.* The network follows those by NeuRD: each logit moves with its action's advantage, and
   not, as in a policy gradient, with that times its probability. Each batch is used once, so
   V-trace is a plain return.
3. *Update.* After each stage, a moving average of the weights becomes the anchor. The stages tend
   to an equilibrium of the real game. That average is also what is scored.

A sampled return is divided by its action's probability, so a rare action's advantage is huge. With
our few updates that is unstable, so advantages are clipped. That shrinks a rare action's return but
hardly its penalty, so the policy leans towards the anchor.

    pmu-env suite --algorithm 'my_copy:train(eta=0.1)' --seeds 1

References: Perolat et al., "Mastering the Game of Stratego with Model-Free Multiagent Reinforcement
Learning", 2022. Hennes et al., "Neural Replicator Dynamics", 2020.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from pmu_baselines import networks


@dataclass(frozen=True)
class Settings(networks.Settings):
    lr: float = 0.012  # at the start; it falls in a straight line
    last_lr_share: float = 0.03  # to this share of itself
    eta: float = 0.05  # the weight of the log ratio in the rewards
    stages: int = 20  # the anchor moves after each
    average_rate: float = 0.1  # how far the average moves towards the weights in an update
    threshold: float = 8.0  # a logit this far from its state's mean is pushed no further out
    clip: float = 200.0  # the largest size of an advantage

    CAMPAIGNS: ClassVar = {
        "lr": 0.007,
        "last_lr_share": 0.05,
        "eta": 0.04,
        "stages": 4,
        "clip": 20.0,
    }
    DISTRICTS: ClassVar = {
        "lr": 0.006,
        "last_lr_share": 0.05,
        "eta": 0.1,
        "stages": 3,
        "average_rate": 0.05,
        "clip": 40.0,
    }
    OPENSPIEL: ClassVar = {"eta": 0.2, "stages": 10}
    SHARES = ("average_rate",)  # these are at most 1


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[Any]:
    """Yields the average's two policies as they learn."""
    settings = Settings.for_game(env.game, steps, **given)
    run = networks.SelfPlay(env, steps, seed, settings)
    network = run.new_network()
    average, anchor = networks.frozen_copy(network), networks.frozen_copy(network)
    # Momentum would feed the circling around an equilibrium, so Adam goes without.
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.0, 0.999), fused=True)
    stage_length = math.ceil(run.updates / settings.stages)  # in updates

    for update in range(run.updates):
        if update % stage_length == 0:
            old_anchor, anchor = anchor, networks.frozen_copy(average)
        episodes, outputs = run.play(network)

        # The new anchor takes over from the old in the first half of a stage.
        new_share = min(2 * (update % stage_length) / stage_length, 1)
        anchor_log_probs = log_probs_of(anchor, episodes)
        if new_share < 1:
            for agent, old in log_probs_of(old_anchor, episodes).items():
                anchor_log_probs[agent] = torch.lerp(old, anchor_log_probs[agent], new_share)

        penalties, returns = transform_rewards(episodes, outputs, anchor_log_probs, settings.eta)
        loss = torch.zeros(())
        for agent, output in outputs.items():
            loss += loss_of(agent, episodes, output, penalties[agent], returns[agent], settings)
        networks.descend(optimiser, loss, settings.lr * run.fading(settings.last_lr_share))
        networks.move_towards(average, network, settings.average_rate)
        yield from run.report(average)


def log_probs_of(network: nn.Module, episodes: networks.Episodes) -> dict[str, Tensor]:
    logits = networks.logits_of(network, episodes)
    return {agent: logits[agent].log_softmax(-1) for agent in networks.AGENTS}


def transform_rewards(
    episodes: networks.Episodes,
    outputs: dict[str, networks.Output],
    anchor_log_probs: dict[str, Tensor],
    eta: float,
) -> tuple[dict[str, Tensor], dict[str, Tensor]]:
    """Step 1. By agent: the penalty of every action, and the returns in the transformed game."""
    penalties, paid = {}, {}
    for agent, output in outputs.items():
        log_probs = output.logits.detach().log_softmax(-1)  # (episodes, rounds, actions)
        penalties[agent] = eta * (log_probs - anchor_log_probs[agent])
        # A player pays the mean over its actions, eta · KL(π ‖ anchor), which is less noisy.
        paid[agent] = (log_probs.exp() * penalties[agent]).sum(-1)  # (episodes, rounds)
    attacker_rewards = episodes.rewards["attacker"] - paid["attacker"] + paid["defender"]
    attacker_returns = networks.sum_onwards(attacker_rewards)
    return penalties, {"attacker": attacker_returns, "defender": -attacker_returns}


def loss_of(
    agent: str,
    episodes: networks.Episodes,
    output: networks.Output,
    penalties: Tensor,
    returns: Tensor,
    settings: Settings,
) -> Tensor:
    """Step 2. One player's loss. Each term is a mean over the states that were visited."""
    probs = output.logits.detach().softmax(-1)  # (episodes, rounds, actions)
    is_legal = episodes.is_legal[agent]
    is_played = nn.functional.one_hot(episodes.actions[agent], probs.shape[-1])

    # Each action's Q-value, less the critic's value as a baseline. The return is seen only for the
    # action that was played, so importance sampling divides it by the probability of that. It holds
    # only this round's mean penalty, the same for all actions, so each one's own is subtracted.
    weighted_residual = (returns - output.value.detach()) / episodes.played(agent, probs)
    q_values = is_played * weighted_residual[..., None] - penalties
    advantages = q_values - (probs * q_values).sum(-1, keepdim=True)
    advantages = advantages.clamp(-settings.clip, settings.clip)

    # NeuRD's threshold: a logit that is far from its state's mean is pushed no further out.
    mean_logit = (output.logits * is_legal).sum(-1, keepdim=True) / is_legal.sum(-1, keepdim=True)
    centred_logits = output.logits - mean_logit
    may_rise = (advantages > 0) & (centred_logits < settings.threshold)
    may_fall = (advantages < 0) & (centred_logits > -settings.threshold)
    may_move = is_legal & (may_rise | may_fall)

    neurd_loss = -(centred_logits * (advantages * may_move)).sum(-1).mean()
    value_loss = (returns - output.value).square().mean()
    return neurd_loss + value_loss
