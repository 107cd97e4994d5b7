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
from torch import Tensor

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
    average, q = run.new_network(), run.new_network()  # q's logits are the actions' values
    target = networks.frozen_copy(q)
    imitation, q_learning = (torch.optim.Adam(one.parameters(), fused=True) for one in (average, q))
    replay = Memory(settings.replay // run.rounds, run.rng, keeps_latest=True)
    reservoir = Memory(settings.reservoir // run.rounds, run.rng, keeps_latest=False)
    count = max(settings.minibatch // run.rounds, 1)

    for _ in range(run.updates):
        explores, is_greedy = {}, {}
        for agent in networks.AGENTS:
            responds = torch.rand(run.episodes, 1, generator=run.rng) < settings.anticipation
            coins = torch.rand(run.episodes, run.rounds, generator=run.rng)
            explores[agent] = responds & (coins < settings.first_epsilon * (1 - run.progress))
            is_greedy[agent] = responds & ~explores[agent]
        with torch.no_grad():
            episodes, _ = run.play(average, q, behaviour=partial(behave, explores, is_greedy))
        episodes.notes = is_greedy
        replay.add(episodes)
        reservoir.add(episodes[(is_greedy["attacker"] | is_greedy["defender"]).any(1)])

        for _ in range(settings.gradient_steps):
            loss = q_loss(q, target, replay.sample(count))
            networks.descend(q_learning, loss, settings.q_lr * run.fading(1))
            if reservoir.rows:
                loss = imitation_loss(average, reservoir.sample(count))
                networks.descend(imitation, loss, settings.average_lr * run.fading(0))
        networks.move_towards(target, q, settings.target_rate)
        yield from run.report(average)


def behave(
    explores: Any,
    is_greedy: Any,
    agent: str,
    turn: int,
    is_legal: Tensor,
    average: Tensor,
    q: Tensor,
) -> Tensor:
    weights = average.softmax(-1).where(~explores[agent][:, turn, None], is_legal)
    best = torch.zeros_like(q).scatter_(-1, q.argmax(-1, keepdim=True), 1)
    return best.where(is_greedy[agent][:, turn, None], weights)


def q_loss(q: Any, target: Any, episodes: networks.Episodes) -> Tensor:
    """A move's value is its reward, plus the target network's best value in the next round."""
    goals = {agent: rewards.clone() for agent, rewards in episodes.rewards.items()}
    if goals["attacker"].shape[1] > 1:
        for agent, values in networks.logits_of(target, episodes).items():
            goals[agent][:, :-1] += values[:, 1:].amax(-1)
    attacker, defender = (
        (episodes.played(agent, values) - goals[agent]).square().mean()
        for agent, values in networks.logits_of(q, episodes).items()
    )
    return attacker + defender


def imitation_loss(average: Any, episodes: networks.Episodes) -> Tensor:
    attacker, defender = (
        -(episodes.played(agent, logits.log_softmax(-1)) * episodes.notes[agent]).mean()
        for agent, logits in networks.logits_of(average, episodes).items()
    )
    return attacker + defender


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
        self.stored[place[place < self.capacity]] = episodes[place < self.capacity]

    def sample(self, count: int) -> networks.Episodes:
        return self.stored[torch.randint(self.rows, (count,), generator=self.rng)]
