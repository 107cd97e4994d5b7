"""What the suite's intervals and verdicts are worth, and its random search."""

import copy
import csv
import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from scipy import stats

from pmu_baselines import Ranking, networks, suite
from pmu_baselines.harness.algorithms import find_algorithm
from pmu_baselines.harness.results import Results
from pmu_baselines.harness.summary import sum_of_means
from pmu_baselines.learners import mmd
from pmu_baselines.ranking.protocol import GRIDS
from pmu_baselines.ranking.publishing import published_results
from pmu_baselines.ranking.search import draw_trials
from pmu_env import Campaign, InputError, score

PUBLISHED = published_results()


def test_the_means_interval_covers_log_normals_like_the_published_runs():
    rng = np.random.default_rng(0)
    for row in suite().rows + suite(openspiel=True).rows:
        logs = np.log(list(row["scores"].values()))
        centres, spreads = logs.mean(1, keepdims=True), logs.std(1, ddof=1, keepdims=True)
        truth = np.exp(centres + spreads**2 / 2).mean()
        covered = 0
        for scores in np.exp(rng.normal(centres, spreads, (2000, *logs.shape))):
            found = sum_of_means("mean", scores, 1 / len(logs))
            covered += found["mean_low"] <= truth <= found["mean_high"]
        assert 0.93 <= covered / 2000 < 0.995, row["label"]


def test_on_one_task_the_interval_is_students():
    scores = [0.1, 0.4, 0.2, 0.25, 0.3]
    found = sum_of_means("mean", [scores], 1)
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    assert (found["mean_low"], found["mean_high"]) == pytest.approx(tuple(expected))


def ranked(change, seeds=range(5)):
    """The published rows, and a copy of mmd's whose final scores are changed."""
    runs = [run for run in PUBLISHED.runs if run["settings"]["algorithm"] == "mmd"]
    runs = copy.deepcopy([run for run in runs if run["settings"]["seed"] in seeds])
    for run in runs:
        run["settings"]["algorithm"], last = "mine", run["curve"][-1]
        last["relative_nash_conv"] = change(run["settings"]["task"], last["relative_nash_conv"])
    results = Results(PUBLISHED.settings | {"algorithms": ["mine"], "seeds": [*seeds]}, runs)
    ranking = Ranking(GRIDS.abilities, results, PUBLISHED, {})
    (row,) = (row for row in ranking.rows if row["label"] == "mine")
    return ranking, {label: one["verdict"] for label, one in row["improvement"].items()}


def test_a_copy_that_plays_uniformly_on_districts_loses_to_all():
    ranking, verdicts = ranked(lambda task, share: 1.0 if "districts" in task else share)
    assert set(verdicts.values()) == {"loses"}
    assert ranking.rows[-1]["label"] == "mine"
    assert "mine loses against mmd, " in str(ranking)


def test_a_plain_copy_is_undecided_against_its_original():
    ranking, verdicts = ranked(lambda task, share: share)
    assert (verdicts["mmd"], verdicts["pg"]) == ("is undecided", "wins")
    assert "mine is undecided against mmd; wins against " in str(ranking)


def test_a_win_needs_both_measures():
    """A far better mean from two tasks, with slightly worse runs on six, is no win."""
    assert ranked(lambda task, share: share / 2)[1]["mmd"] == "wins"
    ranking, verdicts = ranked(lambda task, share: 0.0 if "districts" in task else share + 0.01)
    comparison = ranking.rows[0]["improvement"]["mmd"]
    assert (comparison["difference_high"] < 0, verdicts["mmd"]) == (True, "is undecided")


def test_fewer_seeds_get_no_verdict():
    ranking, verdicts = ranked(lambda task, share: 0.0, range(4))
    assert set(verdicts.values()) == {None}
    assert "mine has no verdict" in str(ranking)


def test_the_curves_have_bands_apart_markers_and_a_label_where_they_are_clipped():
    ranking, _ = ranked(lambda task, share: 0.0)
    figure = ranking.plot_curves()
    figure.canvas.draw()
    axes = figure.axes[0]
    markers = [line.get_xdata()[0] for line in axes.lines if line.get_marker() not in ("None", "")]
    assert len(set(markers)) == len(ranking.rows) == len(axes.collections) / 2
    assert axes.get_yticklabels()[0].get_text() == "≤0.1"


def test_trials_scale_each_float_by_its_own_power_of_2_within_its_range():
    rule = find_algorithm("mmd(magnet_rate=0.5, kl=0.0, batch=64)")
    first, *others = draw_trials(rule, "ieee14-campaign3", 1000, 200, 100)
    campaign = mmd.Settings.for_game(Campaign("case14", 3))
    names = ["lr", "last_lr_share", "first_entropy", "last_entropy"]
    assert first == {name: getattr(campaign, name) for name in names} | {"magnet_rate": 0.5}
    powers = np.log2([[trial[name] / first[name] for name in names] for trial in others])
    assert all(set(column) == {-2, -1, 0, 1, 2} for column in powers.T)
    assert abs(np.corrcoef(powers.T) - np.eye(4)).max() < 0.25
    assert {trial["magnet_rate"] for trial in others} == {0.125, 0.25, 0.5, 1}
    assert len({str(trial) for trial in others}) == 199
    assert draw_trials(rule, "ieee14-campaign3", 1000, 5, 100) == [first, *others[:4]]


@dataclass(frozen=True)
class Settings(networks.Settings):
    weight: float = 0.1
    kind: str = "plain"

    CAMPAIGNS = {"weight": 0.05, "kind": "long"}  # noqa: RUF012


def defence(weight):
    return [weight, 1 - weight, 0, 0, 0]


def train(env, steps, seed, **given):
    """0.4 is best on the first seed, but only 0.2 holds on the others. 0.025 fails."""
    weight = Settings.for_game(env.game, **given).weight
    if weight == 0.025:
        raise FloatingPointError("it diverged")
    return None, defence(0 if weight == 0.4 and seed > 100 else weight)


def test_the_better_mean_of_the_best_two_wins_and_the_search_resumes(tmp_path):
    options = {"tune": True, "search": 9, "tasks": "mixing", "jobs": 1, "out": tmp_path}
    ranking = suite(train, **options)
    (search,) = ranking.searches
    weights = [trial["settings"]["weight"] for trial in search["trials"]]
    assert weights == [0.2, 0.4, 0.1, 0.05, 0.025]  # there are no more than five
    share = score("ieee14", None, defence(0.2)).relative_nash_conv
    assert [trial["all_seeds"] for trial in search["trials"]][::2] == [
        pytest.approx(share),
        None,
        None,
    ]
    assert ranking.rows[0]["scores"] == {"pmu_env/ieee14-v0": pytest.approx([share] * 3)}
    assert ", and 1 failed." in str(ranking)
    assert str(ranking).endswith("    weight: float = 0.2\n    TRIALS = 5")
    rows = list(csv.DictReader((tmp_path / "trials.csv").read_text().splitlines()))
    assert math.isclose(float(rows[0]["all_seeds"]), share)

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*_*_*_*_*.json")}

    before = finished()
    assert suite(train, **options).searches == ranking.searches
    assert (len(before), finished()) == (4 + 4, before)


def test_a_familys_line_can_be_pasted_whole():
    ranking = suite(train, tune=True, search=1, tasks="memory", jobs=1)
    assert "    CAMPAIGNS = {'weight': 0.05, 'kind': 'long'}" in str(ranking)
    with pytest.raises(InputError, match="a float, and not 0"):
        suite(partial(train, weight=0.0), tune=True, search=2)
