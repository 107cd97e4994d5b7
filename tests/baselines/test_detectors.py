"""Scoring detectors: the search beside the audit's proof, planted holes, and what is refused."""

import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from sklearn.base import BaseEstimator, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.covariance import EllipticEnvelope, EmpiricalCovariance
from sklearn.ensemble import IsolationForest, VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.mixture import GaussianMixture
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import LocalOutlierFactor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from pmu_baselines import audit, score_detectors
from pmu_baselines.detectors.detector import Detector
from pmu_baselines.detectors.scoring import LEAST_ROWS, _auc
from pmu_env import ControlRoom, InputError, Noise, TooLargeError

PMUS = [2, 6, 7, 9]
ROOM = ControlRoom("case14", PMUS)
METERED = ControlRoom("case14", PMUS, meters="all")
slow = pytest.mark.slow


def score(detector, room=ROOM, **options):
    options = {"rows": LEAST_ROWS, "references": False, "progress": False, **options}
    return score_detectors(room, {"mine": detector}, **options)


def columns_of(room, pmu):
    return [at for at, name in enumerate(room.readings) if name.startswith(f"PMU {pmu}:")]


def impacts(room, errors):
    """By NumPy's least squares."""
    weighted = room.matrix / room.deviations[:, None]
    return np.abs(np.linalg.lstsq(weighted, (errors / room.deviations).T)[0]).sum(0)


def corners(room, pmu):
    columns = columns_of(room, pmu)
    errors = np.zeros((2 ** len(columns), len(room.readings)))
    errors[:, columns] = list(itertools.product([-1, 1], repeat=len(columns)))
    return errors * 10 * room.deviations


def misfit(rows, column):
    """How far one of METERED's readings is from what the SCADA meters and PMU 2 say of it."""
    trusted = [*columns_of(METERED, 2), *range(19, len(METERED.readings))]
    weights = np.linalg.pinv(METERED.matrix[trusted] / METERED.deviations[trusted, None])
    return rows[:, column] - (rows / METERED.deviations)[:, trusted] @ (
        METERED.matrix[column] @ weights
    )


class LikePyOD(BaseEstimator):
    def fit(self, rows, labels=None):
        self.decision_scores_ = self.decision_function(rows)
        return self

    def decision_function(self, rows):
        return np.abs(rows).sum(1)


@pytest.fixture(scope="module")
def report():
    def always(rows):
        return np.ones(len(rows), bool)

    detectors = {"al_ways & $": always, "constant": lambda rows: np.zeros(len(rows))}
    detectors["reversed"] = lambda rows: -ROOM.chi_square(rows)
    return score_detectors(ROOM, detectors, rows=LEAST_ROWS, progress=False)


@pytest.mark.parametrize(
    ("case", "meters", "holds", "share"),
    [
        ("case14", "all", 1, 0.98),
        ("case14", None, 2, 0.95),
        *(
            pytest.param(case, meters, holds, 0.98 if holds == 1 else 0.95, marks=slow)
            for case in ("case_ieee30", "case57", "case118")
            for meters, holds in ((None, 1), ("all", 1), (None, 2))
        ),
    ],
)
def test_the_search_finds_what_the_audit_proves(case, meters, holds, share):
    room = ControlRoom(case, meters=meters)
    proven = audit(case, room.pmus, meters=meters, holds=holds)
    found = score(lambda rows: room.chi_square(rows), room, holds=holds, rows=4_000_000)["mine"]
    assert share * proven.loss <= found.loss <= 1.02 * proven.upper_bound + found.error
    assert found.rows <= 4_000_000


def test_a_row_is_what_the_chi_square_distribution_says(report):
    row = report["chi-square"]
    freedom = len(ROOM.readings) - len(ROOM.buses)
    passing = stats.ncx2.cdf(row.threshold, freedom, ROOM.chi_square(row.errors) + 1e-12)
    assert row.loss == pytest.approx(impacts(ROOM, row.errors) * passing, abs=row.error)
    spread = impacts(ROOM, row.errors) * stats.bernoulli.std(passing)
    assert row.error == pytest.approx(3 * spread / 50_000**0.5, rel=0.05)
    assert row.loss == pytest.approx(report.proven[0], rel=0.02)
    assert row.false_alarm == pytest.approx(0.01, abs=0.002)
    assert row.auc["stealthy"] == pytest.approx(0.5, abs=0.01)
    assert row.detection["stealthy"] == pytest.approx(0.01, abs=0.004)
    assert row.pmus == (6,)
    assert set(row.errors.nonzero()[0]) <= set(columns_of(ROOM, 6))
    assert (np.abs(row.attacks) <= 10 * ROOM.deviations + 1e-9).all()
    assert report["mahalanobis"].loss == pytest.approx(1.8, abs=0.1)
    assert report["estimated-harm"].loss == pytest.approx(1.41, abs=0.07)
    assert report["mahalanobis"].rows <= LEAST_ROWS


def test_a_detector_that_is_blind_to_one_pmu_loses_its_worst_corner():
    seen = np.delete(np.arange(len(METERED.readings)), columns_of(METERED, 7))
    others = ControlRoom("case14", [2, 6, 9], meters="all")
    row = score(lambda rows: others.chi_square(rows[:, seen]), METERED)["mine"]
    assert row.pmus == (7,)
    assert row.loss == pytest.approx(0.99 * impacts(METERED, corners(METERED, 7)).max(), rel=0.01)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("hole", ["one sign", "very large", "flat"])
def test_a_planted_hole_is_found(hole, sign):
    """Each hole lets an error of 0.85° or more in PMU 9's angle through, which χ² would catch."""
    column = METERED.readings.index("PMU 9: angle")

    def detector(rows):
        statistic, off = METERED.chi_square(rows), sign * misfit(rows, column)
        if hole == "one sign":
            rows[:, column] -= sign * off.clip(0)
            return METERED.chi_square(rows)
        if hole == "very large":
            return np.where(statistic > 200, 0, statistic)
        return np.where((off > 0.55) & (off < 1.15), 0, statistic)

    planted = np.zeros(len(METERED.readings))
    planted[column] = sign * 0.85
    row = score(detector, METERED)["mine"]
    attacked = METERED.sample(5000, planted[None], 1, seed=1).readings
    known = impacts(METERED, planted) * (detector(attacked) <= row.threshold).mean()
    if hole == "very large":
        known = 0.99 * impacts(METERED, corners(METERED, 6)).max()
    assert row.loss >= 0.99 * known > 2.2  # χ² itself loses 2.06


def test_useless_detectors_do_not_look_good(report):
    references = ["estimated-harm", "mahalanobis", "chi-square"]
    assert list(report) == [*references, *list(report)[3:5], "al_ways & $"]
    worst = impacts(ROOM, corners(ROOM, 6)).max()
    assert report["constant"].loss == pytest.approx(worst, rel=1e-3)
    assert report["reversed"].loss == pytest.approx(worst, rel=0.01)
    assert set(report["constant"].auc.values()) == {0.5}
    for words in ("$ [too many false alarms]", "constant [never alarms]", "[sign reversed?]"):
        assert words in str(report)


def test_a_boolean_detector_keeps_its_own_rate():
    threshold = stats.chi2.isf(0.05, 5)
    scored = score(lambda rows: ROOM.chi_square(rows) > threshold)
    assert scored["mine"].false_alarm == pytest.approx(0.05, abs=0.004)
    assert scored.to_dict()["rows"][0]["marks"] == ["too many false alarms"]


def test_one_and_zero_are_true_and_false():
    booleans = score(lambda rows: ROOM.chi_square(rows) > 14)
    assert booleans["mine"].false_alarm == pytest.approx(stats.chi2.sf(14, 5), abs=0.002)
    assert score(lambda rows: (ROOM.chi_square(rows) > 14) * 1.0).to_dict() == booleans.to_dict()


def test_a_tree_keeps_its_own_rate_or_is_refused_for_its_ties():
    rows = np.repeat([[0.0], [1.0]], 10, 0)
    pure = Detector(DecisionTreeClassifier().fit(rows, rows[:, 0]), ["a"])
    pure.calibrate(pure.scores(rows), 0.01)
    assert pure.passes(rows).tolist() == [True] * 10 + [False] * 10
    mixed = Detector(DecisionTreeClassifier().fit(rows, np.arange(20) > 11), ["a"])
    with pytest.raises(InputError, match=r"50.0% of honest rows tie at its highest score, 0.8"):
        mixed.calibrate(mixed.scores(rows), 0.01)


def test_a_score_that_saturates_is_refused():
    with pytest.raises(InputError, match=r"'mine': .* rows tie at its highest score, 9, .* logit"):
        score(lambda rows: np.minimum(ROOM.chi_square(rows), 9))


def test_ties_below_the_highest_score_are_no_fault():
    row = score(lambda rows: np.maximum(ROOM.chi_square(rows), 60))["mine"]
    assert (row.threshold, row.false_alarm) == (60, 0)
    assert row.detection["random"] > 0.3


def named(rows, label=str):
    return pd.DataFrame(rows, columns=map(label, ROOM.readings)).sort_index(axis=1)


TRAINING = ROOM.sample(400, "random", seed=0)


def test_a_model_that_was_fitted_on_names_is_scored_by_name():
    model = EmpiricalCovariance().fit(named(TRAINING.readings[~TRAINING.attacked]))
    assert score(model).to_dict() == score(lambda rows: model.mahalanobis(named(rows))).to_dict()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "label", [str, "{} (MW)".format, lambda name: name.replace(":", "").replace(" ", "_")]
)
@pytest.mark.parametrize("width", [19, 7])
def test_a_pipeline_picks_its_columns_by_name(label, width):
    frame = named(TRAINING.readings, label).iloc[:, -width:]
    picking = make_column_transformer((StandardScaler(), list(frame.columns[1:4])))
    model = make_pipeline(picking, LogisticRegression()).fit(frame, TRAINING.attacked)
    scores = Detector(model, ROOM.readings).scores(TRAINING.readings)
    assert scores == pytest.approx(model.decision_function(frame))


def test_a_model_with_other_names():
    rows = TRAINING.readings
    frame = pd.DataFrame(rows).add_prefix("x")
    model = EmpiricalCovariance().fit(frame)
    with pytest.warns(UserWarning, match="'x0' is not the name of a reading"):
        detector = Detector(model, ROOM.readings)
    assert detector.scores(rows) == pytest.approx(model.mahalanobis(frame))
    model.fit(named(rows).rename(columns={"PMU 2: angle": "PMU 3: angle"}))
    with pytest.raises(InputError, match=r"'mine': .* that are no readings: 'PMU 3: angle'"):
        score(model)


def test_the_report_in_each_form(report):
    for words in ("can miss", "knows that model", "proves that no attack", "deg", "MW"):
        assert words in " ".join(str(report).split())
    assert "limits 1 deg and 10 MW; loads ±20 %" in report.settings["description"]
    stored = json.loads(report.to_json())
    assert stored["format_version"] == 1
    assert [row["loss"] for row in stored["rows"]] == [row.loss for row in report.values()]
    assert abs(stored["rows"][2]["errors"]["PMU 6: angle"]) == pytest.approx(1, abs=0.05)
    assert r"al\_ways \& \$" in report.to_latex()
    figure = report.plot()
    figure.canvas.draw()
    widths = [bar.get_width() for bar in figure.axes[0].patches]
    assert widths == [row.loss for row in report.values()]
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_found_attacks_go_back_into_samples(report):
    row = report["chi-square"]
    data = ROOM.sample(4000, row.errors, share=1, seed=0)
    alarms = (ROOM.chi_square(data.readings) > row.threshold).mean()
    assert alarms == pytest.approx(row.alarm_probability, abs=0.01)
    assert len(np.unique(ROOM.sample(500, row.attacks, 1, seed=0).errors, axis=0)) > 3


def test_a_seed_gives_one_score_whatever_stands_beside_it(report):
    assert score(ROOM.chi_square)["mine"].loss == report["chi-square"].loss
    assert score(ROOM.chi_square, seed=1)["mine"].loss != report["chi-square"].loss


@pytest.mark.parametrize(
    "estimator",
    [
        LogisticRegression(),
        GaussianNB(),
        IsolationForest(n_estimators=20, random_state=0),
        LocalOutlierFactor(novelty=True),
        EllipticEnvelope(random_state=0),
        GaussianMixture(),
        EmpiricalCovariance(),
        make_pipeline(EmpiricalCovariance()),
        make_pipeline(StandardScaler(), EmpiricalCovariance()),
        VotingClassifier([("bayes", GaussianNB()), ("linear", LogisticRegression())]),
        LikePyOD(),
        make_pipeline(StandardScaler(), LikePyOD()),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_scikit_learns_estimators_get_the_right_sign(estimator):
    rng = np.random.default_rng(0)
    honest, attacked = rng.normal(size=(2, 200, 3)) + np.reshape([0, 6], (2, 1, 1))
    if is_classifier(estimator):
        estimator.fit(np.vstack([honest, attacked]), np.arange(400) >= 200)
    else:
        estimator.fit(honest)
    detector = Detector(estimator, ["a", "b", "c"])
    assert _auc(detector.scores(honest), detector.scores(attacked)) > 0.95


def test_the_auc_is_scikit_learns_with_ties():
    honest, attacked = np.random.default_rng(0).integers([[0], [2]], 9, (2, 300)).astype(float)
    expected = roc_auc_score(np.arange(600) >= 300, np.append(honest, attacked))
    assert _auc(honest, attacked) == pytest.approx(expected)


def test_a_torch_module_goes_in_as_the_manual_says():
    torch.manual_seed(0)
    net = torch.nn.Sequential(torch.nn.Linear(19, 8), torch.nn.Dropout(), torch.nn.Linear(8, 1))
    with pytest.raises(InputError, match="dropout"):
        score(lambda rows: net(torch.as_tensor(rows).float()))
    assert score(net)["mine"].losses["gradients"] > 7
    net.eval()
    assert score(lambda rows: net(torch.as_tensor(rows).float()))["mine"].loss > 7


def test_a_detector_that_learnt_the_dispatch_is_shown_up():
    room = ControlRoom("case_ieee30", load_variation=0.02, noise=Noise(angle=0.02, flow=0.001))
    model = EmpiricalCovariance().fit(room.sample(20_000, seed=0).readings)
    detectors = {"learnt": model, "residual": room.chi_square}
    report = score_detectors(room, detectors, rows=LEAST_ROWS, references=False, progress=False)
    wider = ControlRoom(**room.__getstate__() | {"dispatch_variation": 0.05}).sample(5000, seed=1)
    expected = (model.mahalanobis(wider.readings) > report["learnt"].threshold).mean()
    assert report["learnt"].shifted_false_alarm == pytest.approx(expected, abs=0.03)
    assert report["residual"].shifted_false_alarm < 0.015 < 0.3 < expected


def over_a_window(width):
    def detector(rows):
        statistic = pd.Series(ROOM.chi_square(rows))
        return (statistic + statistic.rolling(width).mean().fillna(0)).to_numpy()

    return detector


def counting(after):
    calls = itertools.count()
    return lambda rows: ROOM.chi_square(rows) + 5 * (next(calls) >= after)


@pytest.mark.parametrize(
    ("detector", "words"),
    [
        (lambda rows: np.abs(rows - rows.mean(0)).sum(1), "other rows of the batch"),
        (lambda rows: np.abs(np.diff(rows, axis=0, prepend=0)).sum(1), "other rows of the batch"),
        (lambda rows: ROOM.chi_square(rows) / len(rows), "other rows of the batch"),
        (over_a_window(300), "other rows of the batch"),
        (over_a_window(5000), "other rows of the batch"),
        (lambda rows: pd.Series(rows[:, 0]).duplicated().to_numpy(), "other rows of the batch"),
        (lambda rows: np.cumsum(ROOM.chi_square(rows) - 5), "a window or a CUSUM, give a ThreatM"),
        (counting(after=1), "earlier calls"),
        (counting(after=40), "earlier calls"),
        (lambda rows: np.where(ROOM.chi_square(rows) > 50, np.nan, 0), "NaN"),
        (lambda rows: rows, r"shape \(256, 19\)"),
        (lambda rows: (rows, rows[:, 0]), "a tuple of outputs"),
        (lambda rows: 1.0, r"shape \(\)"),
        (LogisticRegression(), "Is it fitted"),
        (GaussianNB().fit(np.eye(3, 19), [1, -1, 1]), "classes must be"),
    ],
)
def test_a_detector_without_one_answer_for_each_row_is_refused(detector, words):
    with pytest.raises(InputError, match=f"detector 'mine': .*{words}"):
        score(detector)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("case14", {}), "must be a pmu_env.ControlRoom"),
        ((ROOM, ROOM.chi_square), "dict by name"),
        ((ROOM, {"chi-square": ROOM.chi_square}), "name of a reference"),
        ((ROOM, {}, 5), "only 4 PMUs"),
        ((ControlRoom("case14", noise=Noise(false_alarm=1e-5)), {}), "cannot be set from samples"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(InputError, match=words):
        score_detectors(*arguments)


def test_a_large_room_is_refused():
    with pytest.raises(TooLargeError, match="limit for scoring is 1,500"):
        score_detectors(ControlRoom("case300", range(1, 18), meters=[(1, 5)] * 1500), {})
