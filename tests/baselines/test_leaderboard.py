"""The leaderboard's overview, added rows, and the measure of what generalises."""

import re

import pytest

import pmu_env
from pmu_baselines import benchmark, leaderboard
from pmu_baselines.leaderboard import exact_training, generalisation
from pmu_baselines.leaderboard.markdown import read_table
from pmu_env import Districts
from support import ROOT

PAGE = """<!-- table: overview -->
<!-- end -->
<!-- table: entry -->
| algorithm | ieee14 | seconds | general | tuning |
| --- | --- | --- | --- | --- |
| *lp* | 0.0 | 0 | | |
| cheat [exact model] | 0.1 | 0 | yes | none |
| lucky [1 of 5 runs] | 0.2 | 0 | yes | none |
| table | 0.9 [0.1, 1.7] | 0 | no | 3 runs |
| a\\|b\\[0] | 30.0 | 0 | yes | none |
| exp3 | 999.0 | 0 | yes | 7 runs |
<!-- end -->
<!-- table: mine -->
| algorithm | ieee30 | ieee57 | IQM | seconds |
| --- | --- | --- | --- | --- |
| one | 1.0 | 5.0 | 3.0 | 0 |
| two [takes 1 of 2 tasks] | 4.9 | unsupported | - | 0 |
<!-- end -->
"""


@pytest.fixture
def page(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    return tmp_path / "page.md"


def sweep(folder, task="ieee14"):
    names = ["exp3", "lookup"]
    benchmark(task, names, seeds=1, steps=1000, jobs=1, out=folder, references=False)
    return str(folder)


def test_the_overview_has_the_best_fair_rows(page):
    leaderboard.main([str(page)])
    assert read_table(page.read_text("utf-8"), "overview")[1:] == [
        ["ieee14", "table", "0.9 [0.1,\xa01.7]", "solved"],
        ["ieee30", "one", "1.0", "nearly solved"],
        ["ieee57", "one", "5.0", "**open**"],
    ]
    page.write_text(PAGE.replace("| 5.0 |", "| 5.0 [4.4, 5.7] |"))
    leaderboard.main([str(page)])
    assert read_table(page.read_text("utf-8"), "overview")[-1][-1] == "undecided"


@pytest.mark.parametrize("terms", ["steps=200000 seeds=1", "steps=1000 seeds=5"])
def test_a_row_with_another_budget_or_other_seeds_is_refused(page, tmp_path, capsys, terms):
    page.write_text(before := PAGE.replace("entry", f"entry {terms}"))
    with pytest.raises(SystemExit, match="2"):
        leaderboard.main(["--add", str(page), sweep(tmp_path / "any")])
    assert "but this sweep had 1,000 and the seeds 0" in capsys.readouterr().err
    assert page.read_text() == before
    page.write_text(PAGE.replace("entry", "entry steps=1000 seeds=1"))
    leaderboard.main(["--add", str(page), str(tmp_path / "any")])
    assert "| lookup |" in page.read_text("utf-8")


def test_added_rows_find_their_place_and_notes_stay(page, tmp_path, capsys):
    folder = sweep(tmp_path / "any")
    leaderboard.main(["--add", str(page), folder])
    _, *rows = read_table(page.read_text("utf-8"), "entry")
    assert [row[0][:5] for row in rows] == [
        "*lp*",
        "looku",
        "cheat",
        "lucky",
        "table",
        "a\\|b\\",
        "exp3",
    ]
    assert (rows[1][3:], rows[-1][3:]) == (["?", "?"], ["yes", "7 runs"])
    assert float(rows[-1][1]) < 999

    before = page.read_bytes()
    with pytest.raises(SystemExit, match="2"):
        leaderboard.main(["--add", str(page), str((tmp_path / "any").rename(tmp_path / "mine"))])
    assert "needs the table's tasks, in order: ieee30, ieee57" in capsys.readouterr().err
    assert page.read_bytes() == before

    leaderboard.main([str(page), str(tmp_path / "mine")])
    assert [row[0] for row in read_table(page.read_text("utf-8"), "mine")[1:]] == ["lookup", "exp3"]


def test_the_published_overview_is_current_and_has_every_task(page):
    published = (ROOT / "docs/leaderboard.md").read_text("utf-8")
    page.write_text(published, "utf-8")
    leaderboard.main([str(page)])
    assert page.read_text("utf-8") == published
    tasks = *pmu_env.TASKS, *pmu_env.CAMPAIGNS, *pmu_env.CONTINUOUS, *pmu_env.DISTRICTS
    listed = [f"pmu_env/{row[0]}-v0" for row in read_table(published, "overview")[1:]]
    assert sorted(listed) == sorted(tasks)
    assert not re.search(r"\[[\d.]+, |\| \? \|", published)


@pytest.mark.slow
def test_few_districts_are_learnt_by_heart(page, tmp_path):
    page.write_text("<!-- table: generalisation -->\n<!-- end -->\n")
    game = pmu_env.Districts(["case300"], ["case57"], size=10)
    options = ["--steps", "40000", "--seeds", "1", "--jobs", "1"]
    generalisation.main([str(page), str(tmp_path / "lines.png"), *options], game)
    header, few, _, many = read_table(page.read_text("utf-8"), "generalisation")
    assert header[1:4] == ["its own", "test", "test, 20 buses"]
    assert float(few[1]) < float(few[2]) > float(many[2])
    assert (tmp_path / "lines.png").exists()


def test_a_page_without_its_place_is_refused_before_any_training(page, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        generalisation.main([str(page), str(tmp_path / "lines.png")])
    assert "needs a line <!-- table: generalisation -->" in capsys.readouterr().err


@pytest.mark.parametrize("method", exact_training.METHODS)
def test_training_on_the_exact_model_nears_nash_play(method):
    game = Districts(["case39"], None, size=8, num_train=3)
    assert exact_training.train_and_score(method, game, 192 * 200, 0) < 0.6


def test_exact_training_resumes_and_fills_its_table(tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(exact_training, "train_and_score", lambda *a: calls.append(a) or a[3] / 10)
    (page := tmp_path / "page.md").write_text("<!-- table: exact -->\n<!-- end -->")
    for _ in range(2):
        exact_training.main([str(page), str(tmp_path / "runs")])
    header, *rows = read_table(page.read_text("utf-8"), "exact")
    assert (len(calls), "[exact model]" in header[0]) == (6, True)
    assert [row[1].split()[0] for row in rows] == ["10.0", "10.0"]
