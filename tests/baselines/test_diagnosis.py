import pickle

import numpy as np
import pytest

from pmu_baselines import diagnose, solve
from pmu_env import Campaign, InputError, best_response, make_game, score
from pmu_env.campaign import responses


def seeded_policy(game, agent, seed):
    """A softmax of a random linear map of the observation."""
    actions = len(game.candidates)
    if agent == "attacker":
        actions = len(game.attacks) + (game.rounds > 1)

    def policy(observations):
        weights = np.random.default_rng(seed).normal(size=(observations.shape[-1], actions))
        odds = np.exp(observations @ weights)
        return odds / odds.sum(-1, keepdims=True)

    return policy


@pytest.mark.parametrize(
    "task",
    [
        "ieee14",
        "ieee14-k2",
        "ieee14-loads",
        "ieee14-noise",
        "ieee14-campaign4",
        "ieee14-continuous",
    ],
)
def test_a_best_response_makes_its_players_gain(task):
    game = make_game(task)
    attacker = None if "continuous" in task else seeded_policy(game, "attacker", 0)
    defender = None if "k2" in task else seeded_policy(game, "defender", 1)
    before = score(game, attacker, defender)
    attacked = score(game, best_response(game, "attacker", defender), defender)
    defended = score(game, attacker, best_response(game, "defender", attacker))
    assert min(before.attacker_gain, before.defender_gain) > 1e-4
    assert attacked.payoff - before.payoff == pytest.approx(before.attacker_gain, abs=1e-6)
    assert before.payoff - defended.payoff == pytest.approx(before.defender_gain, abs=1e-6)
    assert diagnose(game, attacker, defender).score == before


def test_the_costs_of_all_states_add_up_to_the_gain(monkeypatch):
    game = Campaign("case14", rounds=3)
    policies = seeded_policy(game, "attacker", 2), seeded_policy(game, "defender", 3)
    few = diagnose(game, *policies)
    monkeypatch.setattr(responses, "MISTAKES", 10_000)
    every = diagnose(game, *policies)
    for agent in ("attacker", "defender"):
        costs = [mistake.cost for mistake in every.mistakes[agent]]
        assert sum(costs) == pytest.approx(getattr(every.score, f"{agent}_gain"), abs=1e-6)
        assert [mistake.cost for mistake in few.mistakes[agent]] == sorted(costs)[:-6:-1]


def test_a_planted_mistake_is_found():
    game = Campaign("case14", rounds=2)
    attacker = {game.attacks.index("PMU 2: line 2-3"): 0.5, len(game.attacks): 0.5}
    best = best_response(game, "defender", attacker)

    def leaves_if_quiet(observations):
        picks, alarms, _ = game.decode("defender", observations)
        rows = best(observations)
        rows[(picks[:, 0] >= 0) & (alarms[:, 0] < 0)] = [0, 0, 0, 0, 1]
        return rows

    report = diagnose(game, attacker, leaves_if_quiet)
    (mistake,) = report.mistakes["defender"]
    assert (mistake.state, mistake.plays) == ("round 2, after bus 3", {"bus 13": 1})
    assert (mistake.better, mistake.cost) == ("bus 3", pytest.approx(report.score.defender_gain))
    assert mistake.state in str(pickle.loads(pickle.dumps(report)))


def test_an_equilibrium_has_no_mistake():
    solution = solve("ieee14")
    assert str(diagnose("ieee14", solution.attacker, solution.defender)).count("best already") == 2


def test_bad_arguments():
    with pytest.raises(InputError, match="agent must be one of"):
        best_response("ieee14", "both", None)
    with pytest.raises(InputError, match="the defender's strategy"):
        best_response("ieee14-loads", "attacker", [1, 1])
