"""Regularised Nash dynamics (R-NaD), on a batch of environments.

The rewards are changed: a player pays `eta` times the log ratio of its policy to an *anchor* policy
for each of its moves, and receives what the other player pays. That game is still zero-sum, and
replicator dynamics converge in it. Its equilibrium then becomes the anchor of the next stage, and
the stages tend to an equilibrium of the real game.

The network follows the replicator dynamics by NeuRD: each logit moves with its action's advantage,
and not, as in a policy gradient, with that times its probability. Each batch is used once, so
V-trace is a plain return. A moving average of the weights sets the anchors, and is scored.

An advantage is divided by its action's probability, so a rare action's is huge. OpenSpiel's R-NaD
clips it at 10,000. With our few updates that is unstable, so the clip is far lower, which biases
the rare actions' advantages towards 0.

    pmu-env suite --algorithm 'my_copy:train(eta=0.1)' --seeds 1

References: Perolat et al., "Mastering the Game of Stratego with Model-Free Multiagent Reinforcement
Learning", 2022. Hennes et al., "Neural Replicator Dynamics", 2020.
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
    eta: float = 0.05  # the weight of the log ratio in the rewards
    stages: int = 20  # the anchor moves after each
    average_rate: float = 0.1  # how far the average moves towards the weights in an update
    threshold: float = 8.0  # no logit is pushed further than this from the mean of its state's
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
    SHARES = ("average_rate",)  # these are at most 1


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[Any]:
    """Yields the average's two policies as they learn."""
    settings = Settings.for_game(env.game, steps, **given)
    run = networks.SelfPlay(env, steps, seed, settings)
    network = run.new_network()
    average, anchor = networks.frozen_copy(network), networks.frozen_copy(network)
    optimiser = torch.optim.Adam(network.parameters(), betas=(0.0, 0.999), fused=True)
    stage = -(-run.updates // settings.stages)  # in updates

    for update in range(run.updates):
        if update % stage == 0:
            old_anchor, anchor = anchor, networks.frozen_copy(average)
        episodes, outputs = run.play(network)

        # The new anchor takes over from the old in the first half of a stage.
        anchors = logs_of(anchor, episodes)
        if (blend := 2 * (update % stage) / stage) < 1:
            old = logs_of(old_anchor, episodes)
            anchors = {agent: old[agent].lerp(anchors[agent], blend) for agent in old}

        penalties, returns = regularised(episodes, outputs, anchors, settings.eta)
        attacker, defender = (
            loss_of(agent, episodes, outputs[agent], penalties[agent], sign * returns, settings)
            for agent, sign in zip(networks.AGENTS, (1, -1), strict=True)
        )
        lr = settings.lr * run.fading(settings.last_lr_share)
        networks.descend(optimiser, attacker + defender, lr)
        networks.move_towards(average, network, settings.average_rate)
        yield from run.report(average)


def logs_of(anchor: Any, episodes: networks.Episodes) -> dict[str, Tensor]:
    return {
        agent: own.log_softmax(-1) for agent, own in networks.logits_of(anchor, episodes).items()
    }


def regularised(
    episodes: networks.Episodes,
    outputs: dict[str, networks.Output],
    anchors: dict[str, Tensor],
    eta: float,
) -> tuple[dict[str, Tensor], Tensor]:
    """Each action's penalty, and the attacker's returns in the regularised game."""
    logs = {agent: own.logits.detach().log_softmax(-1) for agent, own in outputs.items()}
    penalties = {agent: eta * (logs[agent] - anchors[agent]) for agent in logs}
    paid = {agent: (logs[agent].exp() * penalties[agent]).sum(-1) for agent in logs}
    rewards = episodes.rewards["attacker"] - paid["attacker"] + paid["defender"]
    return penalties, networks.sum_onwards(rewards)


def loss_of(
    agent: str,
    episodes: networks.Episodes,
    own: networks.Output,
    penalties: Tensor,
    returns: Tensor,
    settings: Settings,
) -> Tensor:
    """NeuRD's loss and the critic's, for one player."""
    policy, is_legal = own.logits.detach().softmax(-1), episodes.is_legal[agent]

    # Each action's value, less the critic's. Its own penalty is known exactly. The rest is seen
    # only for the action that was played, and is divided by the probability of that.
    surprise = (returns - own.value.detach()) / episodes.played(agent, policy)
    values = (-penalties).scatter_add(-1, episodes.actions[agent][..., None], surprise[..., None])
    advantages = values - (policy * values).sum(-1, keepdim=True)
    advantages = advantages.clamp(-settings.clip, settings.clip)

    mean = (own.logits * is_legal).sum(-1, keepdim=True) / is_legal.sum(-1, keepdim=True)
    centred = own.logits - mean
    may_move = is_legal & (centred.detach() * advantages.sign() < settings.threshold)
    return (returns - own.value).square().mean() - (centred * advantages * may_move).sum(-1).mean()
