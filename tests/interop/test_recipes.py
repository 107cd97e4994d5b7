"""Runs the recipes of docs/libraries.md. They need the packages in requirements.txt."""

from contextlib import nullcontext

import numpy as np
import pytest

from pmu_baselines.harness.ray_session import ray_session
from pmu_env import Game, parallel_env, score
from support import ROOT, python_blocks

RECIPES = python_blocks(ROOT / "docs" / "libraries.md")


def run(library):
    (recipe,) = (block for block in RECIPES if library in block)
    names = {}
    with ray_session() if library == "rllib" else nullcontext():
        exec(recipe, names)
    return names


def train(library):
    return np.asarray(run(library)["attacker"])


@pytest.mark.parametrize("library", ["supersuit", "tianshou", "torchrl", "agilerl", "rllib"])
def test_the_attacker_learns(library):
    game = Game("case14")
    assert game.expected_payoff(train(library), None) > 2 * game.expected_payoff(None, None)


@pytest.mark.parametrize("library", ["sb3_contrib", "torch_geometric"])
def test_the_attacker_learns_in_districts(library):
    names = run(library)
    learnt, uniform = (score(names["game"], one, None) for one in (names["attacker"], None))
    assert learnt.payoff > 2 * uniform.payoff
    assert library != "sb3_contrib" or learnt.payoff > 0.85 * learnt.worst_case_loss


def test_the_supersuit_recipe_repeats():
    assert (train("supersuit") == train("supersuit")).all()


def test_a_padded_action_plays_action_0():
    import supersuit

    env = supersuit.pad_action_space_v0(parallel_env(max_cycles=3))
    env.reset()
    caught = [
        env.step({"attacker": 0, "defender": d})[4]["defender"]["detected"] for d in (0, 1, 99)
    ]
    assert caught == [True, False, True]
