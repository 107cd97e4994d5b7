"""Campaigns as tasks of the benchmark."""

import json
from functools import partial

import numpy as np
import pytest

from pmu_baselines import benchmark, load_results
from pmu_baselines.harness import sweep
from pmu_baselines.kinds import campaign
from pmu_baselines.kinds.table import references_for
from pmu_baselines.leaderboard.scores import table_of
from pmu_env import CAMPAIGNS, BatchEnv, InputError, TooLargeError, make_game, score
from support import DATA

TASK = "ieee14-campaign3"


def play(game, rounds):
    batch = BatchEnv(rounds, game)
    batch.reset(0)
    batch.step(np.zeros(rounds, int), np.zeros(rounds, int))


def network(actions, seen):
    weights = np.exp(seen @ np.random.default_rng(0).normal(size=(seen.shape[1], actions)))
    return weights / weights.sum(1, keepdims=True)


def networks(env, steps, seed):
    play(env.game, steps)
    return partial(network, len(env.game.attacks) + 1), partial(network, len(env.game.candidates))


def leaning(rounds):
    return [rounds / 2000, 1 - rounds / 2000, 0, 0, 0]


def live(strides, after, openings, env, steps, seed):
    """Its one policy shows how many rounds it has learnt from."""
    learnt = 0

    def defender(seen):
        if not seen.any() and learnt not in openings:
            openings.append(learnt)
        return np.tile(leaning(learnt), (len(seen), 1))

    for stride in strides:
        play(env.game, stride)
        learnt += stride
        yield None, defender
    for stride in after:
        play(env.game, stride)
        learnt += stride


@pytest.mark.parametrize(
    ("strides", "after", "counted"),
    [
        ([10] * 100, [], 1000),
        ([30] * 40, [], 990),
        ([10] * 95, [], 950),
        ([10] * 95 + [500], [], 950),
        ([10] * 95, [500], 950),
        ([10] * 95, [20], 970),
        ([10] * 95, [20, 500], 970),
    ],
)
def test_a_live_policy_counts_as_it_last_was_within_the_budget(
    one_reference, strides, after, counted
):
    openings = []
    train = {"live": partial(live, strides, after, openings)}
    results = benchmark(TASK, train, seeds=1, steps=1000, jobs=1)
    expected = score(TASK, None, leaning(counted)).nash_conv
    assert results.summary[0]["steps"] == counted
    assert results.summary[0]["nash_conv"] == pytest.approx(expected)
    assert score(TASK, *results.policies(TASK, "live")).nash_conv == pytest.approx(expected)
    assert len(openings) <= 11
    assert max(openings) == counted


@pytest.mark.parametrize(("affordable", "scored"), [(20_000, [10, 500, 1000]), (1, [10, 1000])])
def test_a_larger_campaign_is_scored_less_often(one_reference, monkeypatch, affordable, scored):
    monkeypatch.setattr(campaign, "SCORED_SEQUENCES", affordable)  # the task has 9,045
    openings = []
    benchmark(TASK, {"live": partial(live, [10] * 100, [], openings)}, seeds=1, steps=1000, jobs=1)
    assert openings == scored


def test_policies_are_saved_up_to_a_size_and_stay_on_disk(one_reference, tmp_path):
    tasks = ["ieee14-campaign4", "ieee30-campaign4"]
    for reused in (0, 4):
        results = benchmark(tasks, networks, seeds=1, steps=10, jobs=1, out=tmp_path)
        assert results.reused == reused
        assert "strategies" not in results.runs[0]
    assert max(path.stat().st_size for path in tmp_path.glob("runs/*")) < 2_500_000

    loaded = load_results(tmp_path)
    assert "strategies" not in loaded.runs[0]
    original = score(tasks[0], partial(network, 15), partial(network, 5)).nash_conv
    assert loaded.summary[0]["nash_conv"] == pytest.approx(original)
    saved = score(tasks[0], *loaded.policies(tasks[0], "networks")).nash_conv
    assert saved == pytest.approx(original, abs=1e-5)
    with pytest.raises(TooLargeError, match=r"networks on .*too large to save.*250,000"):
        loaded.policies(tasks[1], "networks")
    assert loaded.policies(tasks[1], "uniform") == (None, None)


def test_references_apply_by_kind():
    assert references_for(make_game("ieee14")) == ["lp", "lemke-howson", "uniform"]
    for task in CAMPAIGNS:
        assert references_for(make_game(task)) == ["cfr", "one-shot", "uniform"]


def test_the_references_of_a_campaign(monkeypatch):
    cfr, _, uniform = benchmark(TASK, [], jobs=1).summary
    assert cfr["nash_conv"] <= 1e-4
    assert uniform["relative_nash_conv"] == pytest.approx(1)
    monkeypatch.setattr(sweep, "references_for", lambda game: ["one-shot"])
    (one_shot,) = benchmark("ieee14-campaign4", [], jobs=1).summary
    assert one_shot["relative_nash_conv"] == pytest.approx(0.27, abs=0.005)


def test_a_references_name_is_free_where_it_does_not_apply():
    mine = dict.fromkeys(["cfr", "one-shot"], lambda *_: (None, {1: 1}))
    results = benchmark("ieee14", mine, seeds=1, jobs=1)
    assert results.policies("ieee14", "cfr")[1] == {1: 1}
    assert [line.get_marker() for line in results.plot().axes[0].lines] == ["o", "s", "None"]
    with pytest.raises(InputError, match="two algorithms are called"):
        benchmark(TASK, mine)


def test_results_of_format_2_open_whole():
    folder = DATA / "results-v2"
    results = load_results(folder)
    stored = json.loads((folder / "results.json").read_text())
    assert results.summary == [pytest.approx(row) for row in stored["summary"]]
    assert results.aggregate == [pytest.approx(row) for row in stored["aggregate"]]
    for row in results.summary:
        if "ieee30" in row["task"] and row["algorithm"].startswith("sample"):
            with pytest.raises(TooLargeError):
                results.policies(row["task"], row["algorithm"])
        else:
            saved = score(row["task"], *results.policies(row["task"], row["algorithm"]))
            assert saved.nash_conv == pytest.approx(row["nash_conv"], abs=1e-5)
    assert table_of(results)[1][:4] == ["*cfr*", "0.0", "-", "-"]
