import itertools
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from pmu_baselines import audit
from pmu_env import InputError, Noise, TooLargeError, load_grid, place_pmus
from pmu_env.proofs import exposure
from support import DATA
from support.brute import Model
from support.cases import five_bus, random_cases
from support.control_room import simulate

AUDITS = json.loads((DATA / "continuous.json").read_text())["audits"]


@pytest.mark.parametrize("known", AUDITS, ids=lambda known: known["case"])
def test_the_reference_audits(known):
    result = audit(known["case"], known["pmus"], zero_injection=known["zero_injection"])
    assert len(result.unobserved) == known["unobserved"]
    for found, (pmu, loss) in zip(result.exposed, known["most_exposed"].items(), strict=False):
        assert (found.pmu, found.loss) == (int(pmu), pytest.approx(loss, abs=2e-3))
    assert all(one.upper_bound <= 1.01 * one.loss for one in result.exposed[:10])
    assert all(one.upper_bound <= 1.01 * result.exposed[9].loss for one in result.exposed[10:])


def dense_estimator(data, pmus):
    """Each reading's PMU, and the bias and residual of an error of one standard deviation in it."""
    model = Model(data)
    seen = sorted(set().union(*(model.near[pmu] for pmu in pmus)))
    unit = dict(zip(seen, np.eye(len(seen)), strict=True))
    owners, rows = [], []
    for pmu in pmus:
        for far in model.near[pmu]:
            flow = np.radians(model.b[pmu, far]) * (unit[pmu] - unit[far]) / 0.01
            rows.append(unit[pmu] / 0.1 if far == pmu else flow)
            owners.append(pmu)
    bias = np.linalg.pinv(rows).T
    return np.array(owners), bias, np.eye(len(rows)) - bias @ np.transpose(rows)


@settings(max_examples=25)
@given(random_cases(7), st.data())
def test_no_attack_of_a_dense_estimator_beats_a_bound(data, more):
    buses = [row[0] for row in data["bus"]]
    pmus = more.draw(st.lists(st.sampled_from(buses), min_size=1, max_size=4, unique=True))
    result = audit(data, pmus)
    owners, bias, residual = dense_estimator(data, pmus)
    freedom = len(owners) - bias.shape[1]
    assert len(result.unobserved) == len(buses) - bias.shape[1]
    deviations = np.linalg.norm(bias, axis=0)
    assert result.error_without_attack == pytest.approx(stats.halfnorm.mean() * deviations.sum())
    for found in result.exposed:
        own = owners == found.pmu
        errors = np.random.default_rng(0).uniform(-20, 20, (3000, own.sum())).clip(-10, 10)
        gains = np.abs(errors @ bias[own]).sum(1)
        if freedom:
            noncentrality = ((errors @ residual[own]) ** 2).sum(1) + 1e-12
            gains *= stats.ncx2.cdf(stats.chi2.isf(0.01, freedom), freedom, noncentrality)
        assert gains.max() <= found.upper_bound <= 1.01 * found.loss


@pytest.mark.parametrize("zibs", [[], [40]])
def test_the_reported_attack_does_what_is_said_in_a_control_room(zibs):
    rng, pmus = np.random.default_rng(0), [20, 40]
    for found in audit(five_bus(), pmus, zero_injection=zibs).exposed:
        flows = {bus: mw / 100 for bus, mw in found.flow_errors.items()}
        attack = (found.pmu, flows, found.angle_error)
        alarms, bias = simulate(five_bus(), pmus, zibs, attack, Noise(), None, 100_000, rng)
        assert found.alarm_probability == pytest.approx(alarms, abs=0.005)
        assert found.loss == pytest.approx(np.abs(bias).sum() * (1 - alarms), rel=0.01)
        assert found.most_moved_by == pytest.approx(bias[found.most_moved_bus // 10 - 1], abs=0.005)
        assert abs(found.most_moved_by) == pytest.approx(np.abs(bias).max(), abs=0.005)


def test_greedy_additions(data):
    added = data("audit", "case14", "--budget", 3)["added"]
    assert [step["bus"] for step in added] == [5, 13, 4]
    assert [step["loss"] for step in added] == pytest.approx([4.27, 1.82, 1.71], abs=0.006)
    assert added[-1]["loss"] == pytest.approx(audit("case14", [2, 6, 7, 9, 5, 13, 4]).loss, 1e-4)


def test_additions_stop_when_none_helps():
    result = audit(five_bus(), [10], budget=9)
    losses = [result.loss, *(step.loss for step in result.added)]
    assert all(after < before for before, after in itertools.pairwise(losses))
    assert "greedy" in str(result)
    assert "Stopped: no bus" in str(result)


def test_a_gap_is_stated_if_the_work_runs_out(monkeypatch):
    proven = {one.pmu: one.loss for one in audit("case118").exposed}
    monkeypatch.setattr(exposure, "MAX_WORK", 0)
    monkeypatch.setattr(exposure, "SHORT_PROOF", 0)
    result = audit("case118")
    assert f"left a gap of {result.upper_bound / result.loss - 1:.1%}" in str(result)
    assert "the ranking is not proven" in str(result)
    assert all(proven[one.pmu] <= one.upper_bound for one in result.exposed)


def test_the_command(command, data, tmp_path):
    options = ["--pmus", "2,6", "--noise", "0.2,2MW", "--limits", "2,20MW"]
    doubled = data("audit", "case14", *options, "--plot", tmp_path / "audit.png")
    assert doubled["exposed"][0]["loss"] == pytest.approx(2 * 7.436, abs=2e-3)
    assert doubled["unobserved"] == [7, 8, 9, 10, 14]
    assert (tmp_path / "audit.png").read_bytes().startswith(b"\x89PNG")
    assert "unobserved:     7, 8, 9, 10, 14" in command("audit", "case14", *options).stdout


def test_an_unobserved_grid_comes_first_with_the_pmus_that_it_needs(command):
    result = audit("case14", [2], budget=3)
    assert sorted([2, *result.needed]) == list(place_pmus("case14", installed=[2]).pmus)
    first, second = command("audit", "case14", "--pmus", 2).stdout.splitlines()[:2]
    assert first == "The grid is not observed: the figures leave out 9 of its 14 buses."
    assert second.startswith("3 more PMUs would observe them, at bus 6, 7, 9")
    assert "and leave 9 unobserved" in str(result)
    assert "not observed" not in str(audit("case14"))


@pytest.mark.parametrize("pmus", [[2, 6, 7, 9], [2, 4, 5, 6, 7, 9, 13], [2]])
def test_a_pmu_is_marked_if_only_the_limits_bound_its_loss(pmus):
    results = [audit("case14", pmus, limits=(size, f"{10 * size}MW")) for size in (100, 1000)]
    wider = {one.pmu: one.loss for one in results[1].exposed}
    grows = {one.pmu: wider[one.pmu] > 5 * one.loss for one in results[0].exposed}
    assert {one.pmu: one.unchecked for one in results[0].exposed} == grows
    assert f"no test can check ({sum(grows.values())} of {len(pmus)} PMUs)" in str(results[0])


def test_readings_that_cannot_be_falsified_are_not_marked():
    assert not any(one.unchecked for one in audit("case14", limits=(1, 0)).exposed)


def test_it_pickles():
    result = audit("case14", budget=1)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pmus": []}, "at least one PMU"),
        ({"pmus": [99]}, "has no bus 99"),
        ({"budget": -1}, "budget must be"),
        ({"noise": 0.1}, "noise must be"),
        ({"limits": (0, 0)}, "limits must not"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        audit("case14", **options)


def test_the_limit_counts_observed_buses(monkeypatch):
    monkeypatch.setattr("pmu_env.estimation.equipment.MAX_OBSERVED", 9)
    grid = load_grid("case14")
    assert len(audit(grid, [2, 6]).unobserved) == 5
    for pmus in (None, [2, 6, 9]):
        with pytest.raises(TooLargeError, match="the limit is 9"):
            audit(grid, pmus)
