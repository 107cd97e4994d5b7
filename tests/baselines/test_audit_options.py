"""Audits with SCADA meters, and against an attacker who holds several PMUs."""

import inspect
import json
import pickle
import warnings
from itertools import combinations

import numpy as np
import pandapower.networks
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pmu_env
from pmu_baselines import audit, plan
from pmu_env import ControlRoom, InputError, Noise, place_pmus
from pmu_env.estimation.estimator import Estimator
from pmu_env.estimation.limits import DEFAULT_LIMITS
from pmu_env.proofs import exposure, groups
from pmu_env.proofs.gain import Gain
from pmu_env.proofs.relaxation import relax
from support import DATA

REFERENCE = json.loads((DATA / "control_room.json").read_text())
ROWS = [
    (name, None if meters == "none" else meters, known)
    for name, entry in REFERENCE.items()
    for meters, known in entry.items()
    if meters != "pmus" and (name, meters) != ("case118", "injections")  # that one takes seconds
]


@pytest.mark.parametrize(("name", "meters", "known"), ROWS, ids=[f"{n} {m}" for n, m, _ in ROWS])
def test_the_reference_audits(name, meters, known):
    options = {"meters": meters, "zero_injection": " " in name, "holds": 1 + ("pair_loss" in known)}
    result = audit(name.split()[0], REFERENCE[name]["pmus"], **options)
    assert not result.unobserved
    worst = result.exposed[0]
    assert (worst.pmu, worst.loss) == (known["worst_pmu"], pytest.approx(known["loss"], abs=2e-3))
    assert result.groups[0].pmus == tuple(known.get("worst_pair", [known["worst_pmu"]]))
    assert result.loss == pytest.approx(known.get("pair_loss", known["loss"]), abs=2e-3)
    assert result.loss <= result.upper_bound <= 1.01 * result.loss


def errors_of(room, group):
    errors = dict.fromkeys(room.readings, 0.0)
    for pmu, flows in group.flow_errors.items():
        errors[f"PMU {pmu}: angle"] = group.angle_errors[pmu]
        errors |= {f"PMU {pmu}: flow to {far}": mw for far, mw in flows.items()}
    return np.array(list(errors.values()))


@pytest.mark.parametrize("holds", [1, 3])
def test_the_reported_attack_does_what_is_said_in_a_control_room(holds):
    room, result = (
        ControlRoom("case14", meters="flows"),
        audit("case14", meters="flows", holds=holds),
    )
    data = room.sample(40_000, errors_of(room, result.groups[0]), 0.5, seed=0)
    misses, attacked = room.estimate(data.readings) - data.angles, data.attacked
    alarms = (room.chi_square(data.readings[attacked]) > room.threshold).mean()
    assert result.groups[0].alarm_probability == pytest.approx(alarms, abs=0.01)
    assert result.loss == pytest.approx(
        np.abs(misses[attacked].mean(0)).sum() * (1 - alarms), 0.015
    )
    assert result.error_without_attack == pytest.approx(
        np.abs(misses[~attacked]).sum(1).mean(), 0.02
    )


@pytest.mark.parametrize(
    ("case", "zibs", "n_minus_1"),
    [("case14", True, False), ("case14", False, True), ("case_ieee30", True, False)],
)
def test_no_attack_on_any_pair_beats_the_bound(case, zibs, n_minus_1):
    """By a random search of each pair, through the control room's dense estimator."""
    pmus = place_pmus(case, zero_injection=zibs, n_minus_1=n_minus_1).pmus
    result = audit(case, pmus, zero_injection=zibs, holds=2)
    room, rng = ControlRoom(case, pmus, zero_injection=zibs), np.random.default_rng(0)
    freedom = min(range(1, 99), key=lambda f: abs(stats.chi2.isf(0.01, f) - room.threshold))
    owners = np.array([int(name.split(":")[0][4:]) for name in room.readings])
    best = 0
    for pair in combinations(pmus, 2):
        limits, mean, spread = 10 * room.deviations * np.isin(owners, pair), 0, np.eye(len(owners))
        for _ in range(8):
            x = (mean + rng.normal(size=(150, len(spread))) @ spread / 2).clip(-1, 1)
            passes = stats.ncx2.cdf(room.threshold, freedom, room.chi_square(x * limits) + 1e-9)
            gains = np.abs(room.estimate(x * limits)).sum(1) * passes
            elite = x[np.argsort(-gains)[:20]]
            mean, spread, best = elite[:4].mean(0), (elite - elite[0]) / 3, max(best, gains.max())
    assert 0.7 * result.loss < best <= result.upper_bound <= 1.01 * result.loss


@pytest.mark.parametrize(
    ("case", "zibs", "n_minus_1", "holds"),
    [
        ("case_ieee30", False, True, 2),
        ("case57", True, False, 2),
        ("case_ieee30", False, False, 3),
        pytest.param("case118", True, False, 2, marks=pytest.mark.slow),
        pytest.param("case118", False, True, 2, marks=pytest.mark.slow),
        pytest.param("case300", False, False, 2, marks=pytest.mark.slow),
    ],
)
def test_the_likely_groups_hold_the_worst_of_all(case, zibs, n_minus_1, holds, monkeypatch):
    pmus = place_pmus(case, zero_injection=zibs, n_minus_1=n_minus_1).pmus
    monkeypatch.setattr(exposure, "MAX_WORK", 0)
    every = audit(case, pmus, zero_injection=zibs, holds=holds)
    monkeypatch.setattr(groups, "_can_list", lambda pmus, holds: False)
    likely = audit(case, pmus, zero_injection=zibs, holds=holds)
    assert likely.loss == pytest.approx(every.loss, rel=0.005)
    assert (likely.upper_bound, likely.to_dict()["upper_bound"]) == (None, None)
    assert f"at least {likely.loss:.3f} degrees" in str(likely)
    assert "too many to bound" in str(likely)


@settings(max_examples=40)
@given(
    st.integers(0, 10**6), st.integers(1, 3), st.integers(0, 60), st.sampled_from([0, 1, 10, 1e4])
)
def test_the_relaxation_lies_above_a_dense_grid_of_attacks(seed, size, freedom, loudness):
    rng = np.random.default_rng(seed)
    residual = loudness * rng.normal(size=(1, size, size)) * (rng.random((size, 1)) < 0.8)
    gain = Gain(rng.normal(size=(1, size, 6)), residual, np.ones(1), np.array([freedom]), 0.01)
    axes = np.meshgrid(*[np.linspace(-1, 1, 15) ** 3] * size)
    attacks, values = gain.climb(np.reshape(axes, (size, -1)).T[:: size**2], 15)
    assert gain(attacks[[values.argmax()]])[0] <= relax(gain, 0)[0]


def test_added_pmus_depend_on_the_attacker_and_avoid_forbidden_buses(data):
    options = "audit", "case14", "--budget", 1
    assert data(*options)["added"][0]["bus"] == 5
    assert data(*options, "--forbidden", "5,13")["added"][0]["bus"] not in (5, 13)
    (added,) = data(*options, "--holds", 2)["added"]
    again = audit("case14", [2, 6, 7, 9, 13], holds=2)
    assert (added["bus"], added["loss"]) == (13, pytest.approx(again.loss))
    assert (added["worst_pmu"], *added["held_with"]) == again.groups[0].pmus


def test_the_report(command):
    plain = command("audit", "case14").stdout
    assert "(--meters) or a second attacked PMU (--holds 2) can change" in plain
    result = audit("case14", meters="all", holds=2)
    assert "at PMU 2 + 6; proven: no attack on any 2 PMUs" in str(result)
    assert "34 SCADA meters" in str(result)
    assert "severalfold" not in str(result)
    assert "2 + 6 together" in result.plot().get_suptitle()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    with pytest.raises(InputError, match="holds is 5, but there are only 4 PMUs"):
        audit("case14", holds=5)


def test_the_defaults_are_in_mw_whatever_the_base():
    net, found = pandapower.networks.create_cigre_network_hv(), []
    for net.sn_mva in (1, 100):
        found.append(audit(net, budget=1))
    assert [one.loss for one in found] == pytest.approx([4.341, 4.341], abs=1e-3)
    assert found[0].added[0].bus == found[1].added[0].bus == 3
    for make in (pmu_env.ContinuousGame, lambda grid: pmu_env.Game(grid, noise=Noise())):
        with pytest.warns(UserWarning, match="is 0.01 MW on this case's base of 1 MVA"):
            make(found[0].grid)
        with warnings.catch_warnings(action="error"):
            make(found[1].grid)


@pytest.mark.filterwarnings("ignore:the default")
def test_given_limits_are_per_unit_even_if_they_are_the_usual_ones():
    """This feeder's base is 10 MVA."""
    usual = audit("case33bw", limits=DEFAULT_LIMITS)
    assert (usual.limits, usual.loss) == ((1, 0.1), pytest.approx(4.12, abs=0.01))
    assert inspect.signature(audit).parameters["limits"].default is None
    default = audit("case33bw")
    assert (default.limits, default.loss) == ((1, 1), pytest.approx(11.09, abs=0.01))


def test_the_error_without_attack_is_not_computed_again_for_an_added_pmu(monkeypatch):
    calls, deviations = [], Estimator.deviations
    monkeypatch.setattr(Estimator, "deviations", lambda self: calls.append(1) or deviations(self))
    assert len(audit("case14", meters="injections", budget=2).added) == 2
    assert len(calls) == 1


def test_a_command_says_if_it_chose_the_placement(command):
    for arguments, chose in [
        (["case14"], 1),
        (["ieee14"], 0),
        (["case14", "--pmus", "2,6,7,9"], 0),
    ]:
        assert command("solve", *arguments).stdout.count("which this command chose") == chose


def test_a_plan_warns_where_zero_injection_buses_inflate_the_loss():
    with pytest.warns(UserWarning, match=r"more than the 18.5 .* amplify errors"):
        plan(pmu_env.Game("case_ieee30", zero_injection=True), 0)
    with warnings.catch_warnings(action="error"):
        plan("ieee14-zib", 0)


def test_a_picture_marks_the_zibs_in_use_and_has_truetype_fonts(command, tmp_path):
    for task, count in (("ieee14", 0), ("ieee14-zib", 1)):
        (legend,) = pmu_env.plot_strategies(pmu_env.make_game(task), None, None).legends
        assert [text.get_text() for text in legend.texts].count("zero-injection bus") == count
    command("solve", "case14", "--plot", tmp_path / "eq.pdf")
    assert b"/CIDFontType2" in (tmp_path / "eq.pdf").read_bytes()
