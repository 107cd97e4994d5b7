"""Neural fictitious self-play (NFSP), on a batch of environments.

There are two networks. A Q-network learns each player's best response to the other, by DQN. An
*average* network learns to imitate all the best responses so far, from a reservoir that holds a
uniform sample of their episodes. A player follows its best response in a small share of the
episodes, and its average in the rest. The averages are scored. Unlike in the paper, moves that
explore are not imitated.

    pmu-env suite --algorithm 'my_copy:train(anticipation=0.1)' --seeds 1

Reference: Heinrich and Silver, "Deep Reinforcement Learning from Self-Play in Imperfect-Information
Games", 2016.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from pmu_baselines import networks

MAX_BYTES = 400_000_000  # of one memory; large observations get fewer rows


@dataclass(frozen=True)
class Settings(networks.Settings):
    anticipation: float = 0.2  # the share of episodes that follow the best response
    first_epsilon: float = 0.3  # the best response's share of random moves falls from this to 0
    q_lr: float = 0.007
    average_lr: float = 0.01  # at the start; it falls in a straight line to 0
    minibatch: int = 512  # in rounds, as are the memories
    gradient_steps: int = 2  # of each network in an update
    target_rate: float = 0.5  # how far the target network moves towards the Q-network in an update
    replay: int = 20_000  # the latest play, for the Q-network
    reservoir: int = 200_000  # play with a best response, for the average

    CAMPAIGNS: ClassVar = {}
    DISTRICTS: ClassVar = {
        "anticipation": 0.4,
        "first_epsilon": 0.1,
        "q_lr": 0.008,
        "average_lr": 0.005,
        "minibatch": 128,
        "gradient_steps": 1,
        "target_rate": 0.05,
        "replay": 40000,
    }
    SHARES = ("anticipation", "first_epsilon", "target_rate")  # these are at most 1


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[Any]:
    """Yields the two average policies as they learn."""
    settings = Settings.for_game(env.game, steps, **given)
    run = networks.SelfPlay(env, steps, seed, settings)
    average = run.new_network()
    q = run.new_network()  # its logits are the actions' values
    target = networks.frozen_copy(q)
    average_optimiser = torch.optim.Adam(average.parameters(), fused=True)
    q_optimiser = torch.optim.Adam(q.parameters(), fused=True)
    replay = Memory(settings.replay // run.rounds, run.rng, keeps_latest=True)
    reservoir = Memory(settings.reservoir // run.rounds, run.rng, keeps_latest=False)
    sample_size = max(settings.minibatch // run.rounds, 1)  # in episodes

    for _ in range(run.updates):
        epsilon = settings.first_epsilon * (1 - run.progress)
        explores, is_greedy = {}, {}  # by agent, (episodes, rounds)
        for agent in networks.AGENTS:
            responds = torch.rand(run.episodes, 1, generator=run.rng) < settings.anticipation
            is_random = torch.rand(run.episodes, run.rounds, generator=run.rng) < epsilon
            explores[agent] = responds & is_random
            is_greedy[agent] = responds & ~is_random
        with torch.no_grad():
            episodes, _ = run.play(average, q, behaviour=partial(behave, explores, is_greedy))
        episodes.notes = {f"{agent} is_greedy": is_greedy[agent] for agent in networks.AGENTS}
        has_greedy_move = (is_greedy["attacker"] | is_greedy["defender"]).any(1)
        replay.add(episodes)
        reservoir.add(episodes[has_greedy_move])

        for _ in range(settings.gradient_steps):
            loss = q_loss(q, target, replay.sample(sample_size))
            networks.descend(q_optimiser, loss, settings.q_lr * run.fading(1))  # warm-up only
            if reservoir.rows:
                loss = imitation_loss(average, reservoir.sample(sample_size))
                networks.descend(average_optimiser, loss, settings.average_lr * run.fading(0))
        networks.move_towards(target, q, settings.target_rate)
        yield from run.report(average)


def behave(
    explores: dict[str, Tensor],
    is_greedy: dict[str, Tensor],
    agent: str,
    turn: int,
    is_legal: Tensor,
    average_logits: Tensor,
    q_values: Tensor,
) -> Tensor:
    """The weights of one round's actions: uniform, greedy, or those of the average policy."""
    best_action = nn.functional.one_hot(q_values.argmax(-1), q_values.shape[-1])
    weights = torch.where(explores[agent][:, turn, None], is_legal, average_logits.softmax(-1))
    return torch.where(is_greedy[agent][:, turn, None], best_action, weights)


def q_loss(q: nn.Module, target: nn.Module, episodes: networks.Episodes) -> Tensor:
    """DQN: a move is worth its reward, plus the target network's best value in the next round."""
    td_targets = {agent: rewards.clone() for agent, rewards in episodes.rewards.items()}
    if td_targets["attacker"].shape[1] > 1:  # else there is no next round
        for agent, target_values in networks.logits_of(target, episodes).items():
            td_targets[agent][:, :-1] += target_values[:, 1:].amax(-1)

    loss = torch.zeros(())
    for agent, q_values in networks.logits_of(q, episodes).items():
        td_error = episodes.played(agent, q_values) - td_targets[agent]
        loss += td_error.square().mean()
    return loss


def imitation_loss(average: nn.Module, episodes: networks.Episodes) -> Tensor:
    """Supervised learning: the cross-entropy of the greedy moves."""
    loss = torch.zeros(())
    for agent, logits in networks.logits_of(average, episodes).items():
        log_probs = episodes.played(agent, logits.log_softmax(-1))
        is_greedy = episodes.notes[f"{agent} is_greedy"]
        loss -= (log_probs * is_greedy).mean()
    return loss


class Memory:
    """Episodes: the latest, or a uniform sample of all (reservoir sampling)."""

    def __init__(self, capacity: int, rng: torch.Generator, keeps_latest: bool) -> None:
        self.capacity, self.rng, self.keeps_latest = max(capacity, 1), rng, keeps_latest
        self.offered = self.rows = 0

    def add(self, episodes: networks.Episodes) -> None:
        if not len(episodes):
            return
        if not self.offered:
            self.capacity = min(self.capacity, max(MAX_BYTES // episodes[:1].nbytes, 1))
            self.stored = episodes[torch.zeros(self.capacity, dtype=torch.long)]
        number = torch.arange(self.offered, self.offered + len(episodes))
        self.offered += len(episodes)
        self.rows = min(self.offered, self.capacity)
        if self.keeps_latest:
            place = number % self.capacity
        else:  # once it is full, episode n draws a place from 0 to n, which may not exist
            uniform = torch.rand(len(number), generator=self.rng, dtype=torch.float64)
            place = number.where(number < self.capacity, (uniform * (number + 1)).long())
        # Where several episodes have one place, the last gets it.
        row_at = {at: row for row, at in enumerate(place.tolist()) if at < self.capacity}
        if row_at:
            self.stored[torch.tensor([*row_at])] = episodes[torch.tensor([*row_at.values()])]

    def sample(self, count: int) -> networks.Episodes:
        return self.stored[torch.randint(self.rows, (count,), generator=self.rng)]
