"""The pair that is scored, saved and judged is the last that a rule reported within its budget."""

from functools import partial

import pytest
import torch

from pmu_baselines import benchmark, networks
from pmu_env import Campaign, make_game, parallel_env, score

STEPS = 120  # so there are 120 updates of one round, or 60 of two
GAMES = {"one round": make_game("ieee14"), "campaign": Campaign("case14", 2)}


def rule(env, steps, seed, plays=1, every=1, share=1.0, widen_at=None):
    """Its defender's first logit is a hundredth of the rounds that it has played."""
    run = networks.SelfPlay(env, steps, seed, networks.Settings())
    network = run.new_network()
    for update in range(int(share * run.updates) // plays):
        if update == widen_at:
            network.actors["defender"][1] = torch.nn.ReLU()
        for _ in range(plays):
            run.play(network)
            network.actors["defender"][-1].bias.data[0] += run.rounds / 100
        if update % every == 0:
            yield from run.report(network)


def finished(game, train, out):
    options = {"seeds": 1, "steps": STEPS, "jobs": 1, "out": out, "references": False}
    return benchmark({"game": game}, {"mine": train}, **options)


@pytest.mark.parametrize("name", GAMES)
@pytest.mark.parametrize(
    ("options", "rounds"),
    [
        ({}, (120, 120)),
        ({"plays": 7}, (119, 112)),
        ({"every": 7}, (120, 114)),
        ({"every": 10}, (111, 102)),
        ({"every": 200}, (1, 2)),
        ({"share": 0.34}, (40, 40)),
        ({"share": 2.0, "every": 10}, (111, 102)),
    ],
    ids=str,
)
def test_the_last_report_within_the_budget_counts(name, options, rounds, tmp_path):
    game = GAMES[name]
    (run,) = finished(game, partial(rule, **options), tmp_path).runs
    expected = rounds[game.rounds - 1]
    defender = torch.tensor([expected / 100, 0, 0, 0, 0]).softmax(0).numpy()
    assert (run["curve"][-1]["steps"], run["standard_network"]) == (expected, True)
    assert run["curve"][-1]["nash_conv"] == pytest.approx(score(game, None, defender).nash_conv)


def test_a_rule_that_stops_early_saves_what_was_scored(tmp_path):
    game = make_game("ieee14-loads")
    results = finished(game, partial(rule, share=0.34, every=3), tmp_path)
    again = score(game, *results.policies("game", "mine")).nash_conv
    assert again == pytest.approx(results.summary[0]["nash_conv"])


@pytest.mark.parametrize("widen_at", [0, 50])
def test_a_changed_layer_is_no_standard_network(widen_at):
    (run,) = finished(GAMES["one round"], partial(rule, widen_at=widen_at), None).runs
    assert run["standard_network"] is False


def test_a_last_pair_of_the_rules_own_counts_and_is_no_standard_network(tmp_path):
    def train(env, steps, seed):
        yield from rule(env, steps, seed)
        yield None, lambda observation: [0.4, 0.6, 0, 0, 0]

    game = make_game("ieee14-loads")
    results = finished(game, train, tmp_path)
    expected = score(game, None, [0.4, 0.6, 0, 0, 0]).nash_conv
    assert results.summary[0]["nash_conv"] == pytest.approx(expected)
    assert not results.runs[0].get("standard_network")
    with pytest.warns(UserWarning, match="did not come from run.report"):
        results.policies("game", "mine")


def test_another_network_can_be_reported_after_the_last_update():
    run = networks.SelfPlay(parallel_env(), 1, 0, networks.Settings())
    first, second = run.new_network(), run.new_network()
    run.play(first)
    assert [pair[0].network for one in (first, second) for pair in run.report(one)] == [
        first,
        second,
    ]
