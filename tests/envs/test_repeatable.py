"""A policy whose answers vary has no exact score."""

import itertools
import random

import numpy as np
import pytest
import torch
from numpy.random import mtrand
from torch import nn

from pmu_env import InputError, parallel_env, score

TASKS = ["ieee14", "ieee14-loads", "ieee14-campaign3"]


def network(task, *layers):
    torch.manual_seed(0)
    (size,) = parallel_env(task).observation_space("defender").shape
    net = nn.Sequential(nn.Linear(size, 32), *layers, nn.Linear(32, 5), nn.Softmax(-1))
    return net, lambda seen: net(torch.as_tensor(seen))


@pytest.mark.parametrize("task", TASKS)
def test_samplers_memories_and_dropout_are_refused(task):
    rng, calls = np.random.default_rng(0), itertools.count()
    net, with_dropout = network(task, nn.Dropout(0.1))
    for policy in (
        lambda seen: np.eye(5)[rng.integers(5, size=seen.shape[:-1])],
        lambda seen: {rng.choice(2, p=[0.4, 0.6]): 1},
        lambda seen: {min(next(calls), 1): 1},
        with_dropout,
    ):
        with pytest.raises(InputError, match=r"defender's policy gave different.*samples.*dropout"):
            score(task, None, policy)
    net.eval()
    assert score(task, None, with_dropout) == score(task, None, with_dropout)


@pytest.mark.parametrize("in_first_round", [False, True])
def test_sampling_in_some_rounds_only_is_refused(in_first_round):
    rng = np.random.default_rng(0)

    def policy(seen):
        samples = seen.any() != in_first_round
        return np.eye(5)[rng.integers(5, size=len(seen)) * samples]

    with pytest.raises(InputError, match="different answers"):
        score("ieee14-campaign3", None, policy)


@pytest.mark.parametrize(("task", "queries"), [("ieee14", 1), ("ieee14-loads", 100)])
def test_the_check_is_cheap_and_leaves_the_global_generators_alone(task, queries):
    def draw():
        return random.random(), mtrand.rand(), torch.rand(1).item()

    def seed():
        for seeding in (random.seed, mtrand.seed, torch.manual_seed):
            seeding(0)

    seed()
    expected = [draw() for _ in range(queries + 1)][-1]
    seed()
    calls = []
    score(task, None, lambda seen: calls.append(draw()) or {0: 1})
    assert draw() == expected
    assert queries < len(calls) <= queries + 15
