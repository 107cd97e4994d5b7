"""The proof of the best attack is sound, and the score and the solver rest on it."""

import json
from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import mtrand
from scipy import stats

from pmu_baselines import solve
from pmu_baselines.solvers.continuous import double_oracle as solver
from pmu_env import ContinuousGame, Noise, make_game, score
from pmu_env.continuous import rules as continuous_rules
from pmu_env.core.game import rules_of
from pmu_env.estimation.residual_test import PassCurves
from pmu_env.proofs.bounds import bound_boxes
from pmu_env.proofs.proof import Proof, prove, searched
from support import DATA
from support.cases import five_bus, random_cases
from support.continuous import action, payoffs, random_actions
from support.control_room import simulate
from support.games import random_mix

REFERENCE = json.loads((DATA / "continuous.json").read_text())["games"]


@st.composite
def random_gains(draw):
    """Each PMU's gain in a random game, against a random mix."""
    noise = Noise(
        draw(st.sampled_from([0.03, 0.1, 1])), 0.01, draw(st.sampled_from([1e-4, 0.01, 0.3]))
    )
    limits = draw(st.sampled_from([(1, 0.1), (0.2, 0.5), (0, 0.05), (5, 1)]))
    game = ContinuousGame(draw(random_cases()), None, draw(st.booleans()), None, noise, limits)
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    return rules_of(game).model.gains(random_mix(rng, len(game.candidates))), rng


@given(random_gains())
def test_no_point_of_a_box_beats_its_bounds(drawn):
    gains, rng = drawn
    for gain in gains:
        centres = rng.uniform(-1, 1, (12, gain.size)) * rng.random((12, 1)) ** 2
        halves = rng.random(centres.shape) * 10 ** rng.uniform(-3, 0, (12, 1))
        bounds = bound_boxes(gain, centres, halves)
        offsets = halves * rng.uniform(-2, 2, (40, *centres.shape)).clip(-1, 1)  # corners too
        values = gain((centres + offsets).reshape(-1, gain.size)).reshape(40, 12)
        assert (values <= bounds.upper + 1e-12).all()
        assert (values <= bounds.level + (bounds.slopes * offsets).sum(2) + 1e-12).all()


@settings(max_examples=settings().max_examples // 2)
@given(random_gains(), st.booleans())
def test_a_dense_grid_never_beats_the_proven_maximum(drawn, with_search):
    for gain in (gain for gain in drawn[0] if gain.size <= 3):
        best = prove(searched([gain]) if with_search else [Proof(gain)], 0.01)
        axis = np.linspace(-1, 1, 101 if gain.size == 2 else 21)
        grid = np.array(list(product(axis, repeat=gain.size)))
        on_grid = gain(np.vstack([grid, grid / 5])).max()
        assert on_grid <= best.upper + 1e-12
        assert best.upper <= 1.01 * best.gain + 1e-9
        assert gain(best.attack[None]) == pytest.approx([best.gain], rel=1e-5)


@pytest.mark.parametrize("false_alarm", [1e-6, 0.01, 0.9])
@pytest.mark.parametrize("freedom", [1, 7, 2000])
def test_the_curves_of_the_test_keep_their_stated_bounds(freedom, false_alarm):
    lengths, curves = np.arange(0.0007, 70, 0.0513), PassCurves(np.array([freedom]), false_alarm)
    exact = stats.ncx2.cdf(stats.chi2.isf(false_alarm, freedom), freedom, lengths**2)
    assert np.abs(curves(lengths[None]) - exact).max() <= curves.ERROR
    assert np.abs(np.diff(exact, 2)).max() / 0.0513**2 <= curves.CURVATURE


@pytest.mark.parametrize(
    "entry",
    [pytest.param(one, marks=[pytest.mark.slow] * (one["case"] == "case118")) for one in REFERENCE],
    ids=lambda entry: entry["case"],
)
def test_the_reference_games(entry):
    game = ContinuousGame(
        entry["case"], entry["pmus"], entry["zero_injection"], magnitude=entry.get("magnitude")
    )
    attack = entry["one_attack"]
    (row,) = payoffs(game, [action(game, attack["pmu"], attack["errors"])])
    assert row[[*map(game.candidates.index, attack["candidates"])]] == pytest.approx(
        attack["payoffs"], abs=6e-6
    )

    uniform = score(game, None, None)
    assert uniform.worst_case_loss == pytest.approx(entry["uniform"]["worst_case_loss"], rel=2e-4)
    least_loss = uniform.worst_case_loss - uniform.nash_conv
    assert least_loss == pytest.approx(entry["uniform"]["least_loss"], abs=0.015)

    solution = solve(game)
    assert solution.value == pytest.approx(entry["value"], rel=1e-3)
    assert solution.value - 1e-3 <= entry["value"] <= solution.value + solution.nash_conv
    assert 0 < solution.nash_conv <= 0.01 * solution.value


@pytest.mark.parametrize("zibs", [[], [40]])
def test_a_simulated_estimator_gives_the_best_attacks_gain(zibs):
    game = ContinuousGame(five_bus(), [20, 40], zibs, [30])
    solution, rng = solve(game), np.random.default_rng(0)
    (best,) = solution.to_dict()["attacker"]
    flows = {flow["to"]: flow["mw"] / 100 for flow in best["flow_errors"]}
    attack = best["pmu"], flows, best["angle_error"]
    alarms, bias = simulate(five_bus(), [20, 30, 40], zibs, attack, Noise(), None, 200_000, rng)
    assert 0.05 < alarms < 0.95
    proven = score(game, None, None).worst_case_loss
    assert np.abs(bias).sum() * (1 - alarms) == pytest.approx(proven, rel=0.01)


def test_a_score_repeats_states_its_error_and_leaves_the_generators_alone():
    game = make_game("ieee14-continuous")
    actions = random_actions(game, 2, 0)

    def sampler(seen):
        return actions[mtrand.randint(2, size=len(seen))]

    mtrand.seed(5)
    exact, sampled = score(game, (actions, [0.5, 0.5]), None), score(game, sampler, None)
    assert mtrand.rand() == np.random.RandomState(5).rand()
    assert score(game, sampler, None) == sampled
    assert 0 < exact.error <= 0.01 * exact.worst_case_loss + 1e-12
    assert 0 < abs(sampled.nash_conv - exact.nash_conv) <= sampled.error - exact.error
    assert score(game, (actions, [0.5, 0.5]), None, tolerance=1e-4).error < exact.error / 50
    assert score("ieee14", None, None).error == 0


def test_when_the_work_runs_out_the_gap_is_stated(monkeypatch):
    game = make_game("ieee14-continuous")
    defender = solve(game).defender
    proven = score(game, None, defender)
    monkeypatch.setattr(continuous_rules, "prove", partial(prove, work=1))
    monkeypatch.setattr(solver, "MAX_WORK", 1)
    assert score(game, None, defender).error > 3 * proven.error
    with pytest.warns(UserWarning, match="ran out of work"):
        rough = solve(game)
    assert rough.value <= 2.2003 <= rough.value + rough.nash_conv


@pytest.mark.slow
def test_a_grid_with_millions_of_the_papers_attacks_is_scored():
    result = score(ContinuousGame("case145"), None, None)
    assert 0 < result.error < result.worst_case_loss
