"""Detectors on a user's own rows and windows: the scale, the gradients, and what is refused."""

import itertools
import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.covariance import EmpiricalCovariance
from torch import nn

from pmu_baselines import ThreatModel, score_detectors
from pmu_baselines.detectors.experiment import RoomExperiment
from pmu_baselines.detectors.references import estimated_harm, find_ceiling, find_floor
from pmu_baselines.detectors.scoring import LEAST_ROWS
from pmu_baselines.detectors.space import AttackSpace
from pmu_env import ControlRoom, InputError, TooLargeError

NOISE = np.random.default_rng(0).normal(size=(60_000, 4))
GROUPS = {"north": [0, 1], "south": [2, 3]}
BIAS = np.array([[1.0, 0], [0, 0], [0, 0.5], [0, 0]])
THREAT = ThreatModel(NOISE, GROUPS, [10] * 4, BIAS)
SIZES = np.linspace(0, 10, 2001)


def score(detector, threat=THREAT, **options):
    options = {"rows": LEAST_ROWS, "references": False, "progress": False, **options}
    return score_detectors(threat, {"mine": detector}, **options)


def squares(rows):
    return (rows**2).sum(-1)


def two_sided_loss(deviation=1.0, rate=0.01):
    """Of the best test of one Gaussian reading, which bounds its size."""
    limit = stats.norm.isf(rate / 2)
    passes = stats.norm.cdf(limit - SIZES / deviation) - stats.norm.cdf(-limit - SIZES / deviation)
    return (SIZES * passes).max()


def chi_square_loss(freedom):
    return (SIZES * stats.ncx2.cdf(stats.chi2.isf(0.01, freedom), freedom, SIZES**2 + 1e-9)).max()


@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_the_floor_is_just_below_the_best_tests_loss_where_that_is_known(rate):
    threat = ThreatModel(NOISE, {"one": [0]}, [10] * 4, BIAS, false_alarm=rate)
    report, best = score(lambda rows: abs(rows[:, 0]), threat), two_sided_loss(rate=rate)
    assert 0.97 * best < report.floor < 1.01 * best
    assert report["mine"].loss == pytest.approx(best, rel=0.03)
    assert report.ceiling == pytest.approx(10)


def test_with_a_narrow_limit_the_floor_is_the_loss_at_that_limit():
    threat = ThreatModel(NOISE, {"one": [0]}, [1] * 4, BIAS)
    passes = stats.norm.cdf(2.5758 - 1) - stats.norm.cdf(-2.5758 - 1)
    floor = find_floor(AttackSpace(threat, NOISE), 1, np.random.default_rng(0))
    assert 0.98 * passes < floor < 1.002 * passes


@pytest.mark.parametrize(
    ("case", "meters", "ceiling", "floor"),
    [
        ("case14", None, 8.041, 1.105),
        ("case14", "all", 5.636, 0.834),
        ("case_ieee30", None, 10.718, 1.086),
        pytest.param("case57", None, 13.856, 1.545, marks=pytest.mark.slow),
        pytest.param("case118", None, 12.406, 1.354, marks=pytest.mark.slow),
    ],
)
def test_the_scale_agrees_with_a_separate_implementation(case, meters, ceiling, floor):
    room = ControlRoom(case, [2, 6, 7, 9] if case == "case14" else None, meters=meters)
    space, rng = RoomExperiment(room, 0, None).space, np.random.default_rng(0)
    assert find_ceiling(space, 1, rng) == pytest.approx(ceiling, abs=1e-3)
    assert 0.97 * floor < find_floor(space, 1, rng) < 1.02 * floor


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(1, 2))
def test_the_ceiling_and_the_estimated_harm_by_brute_force(seed, holds):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(3000, 7)) @ rng.normal(size=(7, 7))
    groups = {"a": [0, 1, 2], "b": [2, 3], "c": [4, 5, 6]}
    limits, bias = rng.uniform(0.1, 3, 7), rng.normal(size=(7, 5))
    space = AttackSpace(ThreatModel(rows, groups, limits, bias), rows)
    impacts = []
    for held in itertools.combinations(groups.values(), holds):
        columns = sorted(set().union(*held))
        corners = np.array([*itertools.product([-1, 1], repeat=len(columns))]) * limits[columns]
        impacts.append(abs(corners @ bias[columns]).sum(1).max())
    assert find_ceiling(space, holds, rng) == pytest.approx(max(impacts))

    root = np.linalg.inv(np.linalg.cholesky(np.cov(rows.T)))
    white, harms = root @ (rows[:50] - rows.mean(0)).T, []
    for columns in groups.values():
        harms.append(abs(np.linalg.lstsq(root[:, columns], white)[0].T @ bias[columns]).sum(1))
    assert estimated_harm(space)(rows[:50]) == pytest.approx(np.max(harms, 0), rel=1e-4)


def test_the_residual_of_the_rows_is_the_rooms_chi_square():
    room = ControlRoom("case14", [2, 6, 7, 9])
    errors = room.sample(20, "random", 1, seed=0).errors
    space = RoomExperiment(room, 0, None).space
    found = ((errors @ space.residual) * errors).sum(1)
    miss = abs(found**0.5 - room.chi_square(room.constants + errors) ** 0.5)
    sampling_error = np.linalg.norm(errors @ space.whitening, axis=1) * (19 / 40_000) ** 0.5
    assert (miss < sampling_error).all()


@pytest.fixture(scope="module")
def report():
    frame = pd.DataFrame(NOISE, columns=list("abcd"))
    limits, bias = pd.Series(10.0, list("dcba")), pd.DataFrame(BIAS, list("abcd"))[::-1]
    threat = ThreatModel(frame, {"north": ["a", 1], "south": ["c", "d"]}, limits, bias)
    detectors = {"$1%$": squares, "named": EmpiricalCovariance().fit(frame[["c", "a"]] * 1.0)}
    attacks = {"small": [1, 0, 0, 0], "wide": [[3, 0, 3, 0], [11, 0, 0, 0], [0, 0, 0, 2]]}
    return score_detectors(threat, detectors, attacks=attacks, rows=LEAST_ROWS, progress=False)


def test_own_rows_get_the_chi_square_distributions_figures(report):
    row, threshold = report["$1%$"], stats.chi2.isf(0.01, 4)
    best = chi_square_loss(4)
    assert (row.loss, row.held, row.pmus) == (pytest.approx(best, rel=0.03), ("north",), ())
    assert row.threshold == np.quantile(squares(NOISE[20_000:40_000]), 0.99, method="higher")
    assert row.false_alarm == (squares(NOISE[40_000:]) > row.threshold).mean()
    assert row.detection["small"] == pytest.approx(stats.ncx2.sf(threshold, 4, 1), abs=0.006)
    assert report["named"].loss == pytest.approx(chi_square_loss(2), rel=0.03)
    assert report.floor < report["named"].loss < report["estimated-harm"].loss < best


def test_the_report_of_own_data_in_each_form(report):
    stored = json.loads(report.to_json())
    assert stored["settings"]["starts_from_attacks"] == {"small": 1, "wide": 1}
    assert (stored["floor"], stored["ceiling"]) == (report.floor, 10)
    assert set(stored["rows"][0]["errors"]) <= {"a", "b"}
    figure = report.plot()
    figure.canvas.draw()
    assert [line.get_xdata()[0] for line in figure.axes[0].lines[-2:]] == [report.floor, 10]
    for form in (str(report), report.to_latex(), figure.get_supxlabel()):
        assert "60,000" in form
        assert f"{max(row.rows for row in report.values()):,}" in form
    for words in ("ceiling: no detector", "floor, if Gaussian", "Without gradients, the error"):
        assert words in str(report)
    assert ("deg" in str(report), r"$1\%$" in report.to_latex()) == (False, True)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    assert repr(pickle.loads(pickle.dumps(THREAT))) == repr(THREAT)


def test_a_users_estimated_harm_replaces_the_reference():
    detectors = {"estimated-harm": lambda rows: rows[:, 3]}
    report = score_detectors(THREAT, detectors, rows=LEAST_ROWS, progress=False)
    assert (len(report), report["estimated-harm"].loss) == (2, pytest.approx(10, rel=0.02))


def test_a_given_attack_leads_the_search_to_a_hole_that_it_would_miss():
    rows, hole = np.random.default_rng(0).normal(size=(9000, 8)), np.tile([70, -41, 55, 13.0], 2)
    threat = ThreatModel(rows, {"all": range(8)}, [100] * 8, np.eye(8))

    def detector(rows):
        return np.minimum(squares(rows), squares(rows - hole))

    assert score(detector, threat)["mine"].loss < 20
    found = score(detector, threat, attacks={"known": [hole / 2, hole]})["mine"]
    assert found.loss > 0.98 * abs(hole).sum()


def test_two_groups_gain_more_than_one():
    one, two = (score(lambda rows: abs(rows[:, 3]), holds=holds) for holds in (1, 2))
    assert (one.ceiling, two.ceiling, two["mine"].held) == (10, 15, ("north", "south"))
    assert (two["mine"].loss, two.floor > one.floor) == (pytest.approx(15 * 0.99, rel=0.01), True)


def test_a_detector_can_use_that_rows_are_not_gaussian_and_is_marked():
    rows = np.sign(NOISE[:9000, :1]) + 0.01 * NOISE[:9000, 1:2]
    threat = ThreatModel(rows, {"one": [0]}, [1.5], [[1]])
    report = score(lambda rows: abs(abs(rows[:, 0]) - 1), threat)
    assert "mine [below the floor]" in str(report)
    assert "uses that they are not" in str(report)


@pytest.mark.filterwarnings("error")
def test_constant_and_repeated_columns_hide_no_attack():
    """A detector that insists on them must not look perfect."""
    rows = np.column_stack([NOISE[:, 0], -NOISE[:, 0], np.full(60_000, 0.1), NOISE[:, 1]])
    threat = ThreatModel(rows, {"one": [0, 1, 2], "still": [2]}, [10] * 4, BIAS)

    def insisting(rows):
        is_odd = (rows[:, 0] != -rows[:, 1]) | (rows[:, 2] != 0.1)
        return np.where(is_odd, np.inf, abs(rows[:, 0]))

    report = score(insisting, threat, references=True)
    assert report["mine"].loss == pytest.approx(two_sided_loss(), rel=0.03)
    assert 0.97 * two_sided_loss() < report.floor < 1.01 * two_sided_loss()
    assert report["mahalanobis"].loss == pytest.approx(chi_square_loss(2), rel=0.03)
    assert report.ceiling == pytest.approx(15)


@pytest.mark.parametrize("limit", [10, 1000, 100_000])
def test_wider_limits_cost_the_search_nothing(limit):
    """Against the length of six readings, the best attack follows the largest sum of biases."""
    rng = np.random.default_rng(1)
    rows, bias = rng.normal(size=(30_000, 6)), rng.normal(size=(6, 3))
    signs = np.array([*itertools.product([-1, 1], repeat=3)])
    best = chi_square_loss(6) * np.linalg.norm(signs @ bias.T, axis=1).max()
    found = score(squares, ThreatModel(rows, {"all": range(6)}, [limit] * 6, bias))["mine"]
    assert found.loss == pytest.approx(best, rel=0.03)


def test_a_column_of_rounding_errors_counts_as_constant():
    rows = NOISE * [1, 1e-15, 1, 1]
    with pytest.warns(UserWarning, match="column '1' varies by under a millionth"):
        report = score(squares, ThreatModel(rows, {"one": [0, 1]}, [10] * 4, BIAS), references=True)
    assert report["estimated-harm"].loss == pytest.approx(two_sided_loss(), rel=0.03)


def test_a_glitch_is_named_and_a_check_of_the_rounding_is_marked():
    rows = (10 * NOISE[:9000, :1]).round()
    rows[100] = 9999
    with pytest.warns(UserWarning, match="row 100 lies 5. standard deviations out"):
        report = score(
            lambda rows: rows[:, 0] % 1 != 0, ThreatModel(rows, {"g": [0]}, [np.pi], [[1]])
        )
    assert "mine [no attack passed]" in str(report)


def test_the_error_grows_where_neighbouring_rows_are_alike():
    repeated = ThreatModel(NOISE[:1200].repeat(50, 0), GROUPS, [10] * 4, BIAS)
    assert score(squares, repeated)["mine"].error > 4 * score(squares)["mine"].error


def test_windows_are_attacked_from_the_onset_on():
    windows = np.random.default_rng(0).normal(size=(30_000, 6, 4))
    threat = ThreatModel(windows, {"one": [0]}, [10] * 4, BIAS, onset=2)
    steps, ramp = np.zeros((2, 1, 6, 4))
    steps[0, 2:, 0], ramp[0, :, 0] = 1, np.arange(6) / 3.5
    detectors = {"early": lambda w: abs(w[:, :2, 0]).sum(1), "last": lambda w: abs(w[:, -1, 0])}
    options = {"attacks": {"steps": steps, "ramp": ramp, "row": [1, 0, 0, 0]}, "progress": False}
    report = score_detectors(threat, detectors, rows=LEAST_ROWS, **options)
    assert report["early"].loss == pytest.approx(9.9, rel=0.01)
    assert report["last"].loss == pytest.approx(two_sided_loss(), rel=0.04)
    assert report["mahalanobis"].loss < report["last"].loss / 1.4
    assert report["estimated-harm"].loss == pytest.approx(two_sided_loss(0.5), rel=0.04)
    assert report["last"].auc["steps"] == report["last"].auc["row"] < report["last"].auc["ramp"]
    assert report.settings["starts_from_attacks"] == {"steps": 1, "ramp": 0, "row": 1}
    assert (report.floor, "Windows have no floor" in str(report)) == (None, True)
    with pytest.raises(InputError, match="takes no windows"):
        score(EmpiricalCovariance().fit(NOISE), threat)


class Holed(nn.Module):
    """A distance, but for a far hole whose walls slope. Only gradients feel those."""

    def __init__(self):
        super().__init__()
        self.hole = nn.Parameter(torch.tensor([70, -41, 55, 13.0]).repeat(2))
        self.dropout = nn.Dropout()

    def forward(self, rows):
        rows = self.dropout(rows)
        rows = rows[:, -1] if rows.ndim == 3 else rows
        return torch.minimum(rows.norm(dim=1), (rows - self.hole).norm(dim=1))


@pytest.mark.parametrize("shape", [(9000, 8), (9000, 2, 8)])
def test_gradients_find_a_hole_that_alarms_do_not_show(shape):
    rows, network = np.random.default_rng(0).normal(size=shape), Holed()
    report = score(network, ThreatModel(rows, {"all": range(8)}, [100] * 8, np.eye(8)[::-1]))
    row = report["mine"]
    assert row.losses["search"] < 20 < 0.98 * 358 < row.losses["gradients"] == row.loss
    assert (row.found_by, "Without gradients" in str(report)) == ("gradients", False)
    assert (row.rows <= LEAST_ROWS, network.training, network.hole.grad) == (True, True, None)


class OfArrays(nn.Module):
    def forward(self, rows):
        return torch.from_numpy(rows).square().sum(1)


@pytest.mark.parametrize(
    ("detector", "has_gradients"),
    [
        (OfArrays(), False),
        (lambda rows: torch.as_tensor(rows).square().sum(1), True),
        (lambda rows: torch.as_tensor(rows).square().sum(1) > 13.3, False),
    ],
)
def test_torch_code_that_takes_arrays_keeps_working(detector, has_gradients, report):
    row = score(detector)["mine"]
    assert ("gradients" in row.losses) == has_gradients
    assert row.loss == pytest.approx(report["$1%$"].loss, rel=0.03)


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows():
    peaks = []
    for rows in (2_000_000, 8_000_000):
        tracemalloc.start()
        score(squares, holds=2, rows=rows)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def with_nan():
    rows = NOISE.copy()
    rows[17, 2] = np.nan
    return rows


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"honest": NOISE[:, 0]}, r"\(rows, readings\) or .* not \(60000,\)"),
        ({"honest": NOISE[:2999]}, "has 2,999 rows, and needs 3,000"),
        ({"honest": NOISE[:9000], "false_alarm": 0.001}, "needs 30,000"),
        ({"honest": with_nan()}, "row 17 has NaN or inf in column 2"),
        ({"honest": NOISE * 1j}, "a complex reading as two columns"),
        ({"honest": pd.DataFrame({"time": ["noon"] * 5})}, "real numbers: .*noon"),
        ({"honest": pd.DataFrame(NOISE, columns=list("abca"))}, "columns are called 'a'"),
        ({"honest": pd.DataFrame(NOISE, columns=[1, 2, 3, 4])}, "honest has the label 1"),
        ({"limits": pd.Series([1, 2, 3, 4], [3, 2, 1, 0])}, "limits has the label 3"),
        ({"names": list("abc")}, "names has 3 entries"),
        ({"onset": 1}, "onset is 1"),
        ({"false_alarm": 1}, "cannot be set from samples"),
        ({"limits": [1, 2, 3]}, "limits must have a column for each of the 4 readings"),
        ({"limits": [1, -2, 3, 4]}, "none negative"),
        ({"limits": [1, np.inf, 3, 4]}, "limits: .* not finite"),
        ({"limits": [0, 1, 0, 1]}, "no group can move the estimate"),
        ({"bias": BIAS.T}, r"a row for each of the 4 readings.* \(2, 4\)"),
        ({"bias": BIAS * np.nan}, "bias.* not finite"),
        ({"groups": [[0, 1]]}, "groups must be a dict"),
        ({"groups": {"g": [4]}}, "group 'g': there is no column 4"),
        ({"groups": {"g": ["x"]}}, "no reading is called 'x'"),
        ({"groups": {"g": [True, False, True, True]}}, "must be a whole number"),
        ({"groups": {"g": []}}, "it has no column"),
    ],
)
def test_a_bad_threat_model(changes, words):
    with pytest.raises(InputError, match=words):
        ThreatModel(
            **{"honest": NOISE, "groups": GROUPS, "limits": [1] * 4, "bias": BIAS} | changes
        )


@pytest.mark.parametrize(
    ("shape", "words"), [((3000, 5001, 4), "limit is 20,000"), ((3015, 201), "limit is 200")]
)
def test_sizes_past_the_limits(shape, words):
    width = shape[-1]
    with pytest.raises(TooLargeError, match=words):
        ThreatModel(np.broadcast_to(0.0, shape), {"g": range(width)}, [1] * width, np.eye(width))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"attacks": np.zeros(4)}, "attacks must be a dict"),
        ({"attacks": {"x": np.zeros(3)}}, "attacks 'x' must have a column for each"),
        ({"attacks": {"x": np.zeros((0, 4))}}, "has no row"),
        ({"holds": 3}, "only 2 groups"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        score(squares, **options)


def test_a_rooms_threat_model_has_its_pmus_and_its_estimator():
    room = ControlRoom("case14", [2, 6, 7, 9], meters="all")
    data = room.sample(3000, "random", 0.0, seed=0)
    threat = ThreatModel.from_room(
        room, pd.DataFrame(data.readings, columns=room.readings).iloc[:, ::-1]
    )
    assert np.array_equal(threat.honest, data.readings)
    for name, columns in threat.groups.items():
        assert [at for at, one in enumerate(room.readings) if one.startswith(f"{name}:")] == [
            *columns
        ]
    assert threat.limits.tolist() == [*10 * room.deviations[:19], *[0] * 34]
    assert threat.bias.T @ room.matrix == pytest.approx(np.eye(14), abs=1e-9)
