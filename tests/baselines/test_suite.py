"""The suite: ranking among published runs, its files, publishing and tuning."""

import csv
import json
import pickle
import re
import shutil
import subprocess
import sys
import time
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
import torch
from scipy import stats

import pmu_env
from pmu_baselines import latex, leaderboard, networks, suite
from pmu_baselines.harness.results import Results
from pmu_baselines.harness.summary import probability_of_improvement
from pmu_baselines.learners import mmd, nfsp, pg, rnad, self_play_ppo
from pmu_baselines.ranking import protocol, publishing, running
from pmu_env import InputError
from support import DATA, ROOT

RULES = {"pg": pg, "self-play-ppo": self_play_ppo, "mmd": mmd, "rnad": rnad, "nfsp": nfsp}
NEUTRAL = {"average_rate": 1.0, "kl": 0.0}  # a run without such a setting had this
SMALL = {"tasks": ["ieee14", "ieee14-noise"], "steps": 5, "jobs": 1}


def row_of(ranking, label):
    (row,) = (row for row in ranking.rows if row["label"] == label)
    return row


def test_the_published_rows_need_no_torch_and_are_complete():
    code = """
import sys
from pmu_baselines.cli.app import app
app(["suite", "--json"], standalone_mode=False)
from pmu_baselines import suite
str(suite(openspiel=True))
assert not {"torch", "pyspiel"} & set(sys.modules)
"""
    rows = json.loads(subprocess.check_output([sys.executable, "-c", code]))["rows"]
    assert {row["algorithm"] for row in rows} >= set(RULES)
    for row in rows:
        scores = np.array([row["scores"][task] for task in protocol.GRIDS.abilities])
        assert (row["published"], row["marks"], scores.shape) == (True, [], (8, 5))
        assert row["iqm"] == pytest.approx(np.sort(scores, None)[10:30].mean())
        assert scores.mean(1).max() < 0.5  # each clearly beats uniform play on each task
        assert row["mean"] == pytest.approx(scores.mean())
    assert [row["mean"] for row in rows] == sorted(row["mean"] for row in rows)
    assert sum(path.stat().st_size for path in publishing.FOLDER.glob("suite/*")) < 10**6


def test_the_published_runs_had_todays_settings():
    games = {task: pmu_env.make_game(task) for task in protocol.GRIDS.abilities}
    for run in publishing.published_results().runs:
        if rule := RULES.get(run["settings"]["algorithm"]):
            game = games[run["settings"]["task"]]
            today = vars(rule.Settings.for_game(game))
            assert today == {name: NEUTRAL.get(name) for name in today} | run["rule_settings"]
            assert "torch" in run["settings"]["versions"]


def test_the_probability_of_improvement_is_mann_and_whitneys():
    rng = np.random.default_rng(0)
    ours, theirs = rng.integers(6, size=(3, 4)), rng.integers(1, 7, size=(3, 5))  # with ties
    expected = stats.mannwhitneyu(theirs, ours, axis=1).statistic.mean() / 20
    found = probability_of_improvement("p", ours.tolist(), theirs.tolist())
    assert found["p"] == pytest.approx(expected)
    assert 0 < found["p_low"] < expected < found["p_high"] <= 1


def test_rows_that_differ_from_the_protocol_are_marked():
    def picky(env, steps, seed):
        if env.game.noise:
            raise NotImplementedError("it needs exact rewards")
        return pg.train(env, steps, seed)

    def distilled(env, steps, seed):
        run = networks.SelfPlay(env, 1, seed, networks.Settings(hidden=8))
        run.play(run.new_network())
        yield from run.report(networks.standard_network(env.game, run.rng))

    wide = partial(pg.train, hidden=65)
    rules = {"pg": "pg", "wide": wide, "picky": picky, "distilled": distilled, "exp3": "exp3"}
    ranking = suite(rules, [3], **SMALL)
    marks = {row["label"]: row["marks"] for row in ranking.rows}
    assert marks["pg"] == []
    assert marks["pg (yours)"] == ["seed 3", "5 rounds", "2 of 8 tasks"]
    assert marks["picky"] == ["seed 3", "5 rounds", "1 of 8 tasks"]
    assert all("own network" in marks[name] for name in ("wide", "distilled", "exp3"))
    assert [row["published"] for row in ranking.rows[-5:]] == [False] * 5
    picky = row_of(ranking, "picky")
    assert (picky["iqm"], len(picky["scores"]["pmu_env/ieee14-v0"])) == (None, 1)
    assert picky["improvement"]["mmd"]["probability"] == 0
    assert "unsupported: it needs exact rewards" in str(ranking)
    assert str(pickle.loads(pickle.dumps(ranking))) == str(ranking)


def test_the_command_writes_what_a_paper_needs_and_resumes(command, data, tmp_path):
    name, label = "pg(lr=0.1)", "[η=1] 50% & a_b"
    options = "--algorithm", name, "--task", "ieee14", "--steps", 5, "--seeds", 2, "--jobs", 1
    labels = "--label", f"{name}={label}", "--label", "mmd=MMD"
    rows = data("suite", *options, *labels, "--out", tmp_path)["rows"]
    assert {label, "MMD"} <= {row["label"] for row in rows}
    assert json.loads((tmp_path / "suite.json").read_text())["rows"] == rows
    records = list(csv.DictReader((tmp_path / "suite.csv").read_text("utf-8-sig").splitlines()))
    assert set(Counter(record["label"] for record in records).values()) == {9}
    assert float(records[-9]["score"]) == np.mean(rows[-1]["scores"]["pmu_env/ieee14-v0"])
    assert r"{}[$\eta$=1] 50\% \& a\_b" in (tmp_path / "suite.tex").read_text()
    for picture in ("abilities", "learning"):
        assert (tmp_path / f"{picture}.png").read_bytes().startswith(b"\x89PNG")
        assert b"/Type3" not in (tmp_path / f"{picture}.pdf").read_bytes()
    assert "2 runs were reused" in command("suite", *options, "--out", tmp_path).stdout


def compiled(folder, *tables):
    """The log of pdflatex, which gets only the packages that the tables name."""
    packages = "".join(re.findall(r"\\usepackage\S*}", tables[0].partition("\n")[0]))
    head = rf"\documentclass{{article}}{packages}\textwidth=6.5in\begin{{document}}"
    body = "".join(f"\n\\noindent{table}\n" for table in tables)
    (folder / "paper.tex").write_text(rf"{head}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "paper.tex"]
    return subprocess.check_output(command, cwd=folder, stdin=subprocess.DEVNULL, timeout=120)


needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs LaTeX")


@needs_latex
def test_the_tables_compile_and_fit_a_page(tmp_path):
    labels = {
        "mmd": "[η] & % $ # _ {x} \\ ~ ^ <|>",
        "pg": "*",
        "exp3": r"Anchor_PG (δ=5, $\tau_k$)",
    }
    ranking = suite("exp3", 2, labels=labels, **SMALL)
    assert r"Anchor\_PG ($\delta$=5, $\tau_k$)$^a$" in ranking.to_latex()
    assert b"Overfull" not in compiled(
        tmp_path, ranking.to_latex(), ranking.to_latex(True), ranking.to_latex(cost=True)
    )


ODD_NAMES = ["MMD [Sokota 2023]", "MMD *", r"$\text{KL}$", "$1%$", "$η_#$", "two\n\nlines"]


def test_odd_names_are_made_safe_for_latex():
    table = latex.latex_table([ODD_NAMES, ODD_NAMES], [[]], "note")
    assert table.startswith(r"% It needs \usepackage{booktabs,amsmath,amssymb}.")
    assert r"{MMD\\{}[Sokota\\{}2023]} & \shortstack{MMD\\{}*}" in table
    assert r"$1\%$ & $\eta _\#$ & two  lines" in table
    for broken in ("$x^{2$", "$a_b_c$"):
        with pytest.raises(InputError, match="cannot draw the formula"):
            latex.latex_table([["name"], [broken]], [[]], "note")


@needs_latex
@pytest.mark.filterwarnings("error")
def test_all_that_gets_no_warning_compiles(tmp_path):
    fenced = {"left": r"$\left(x\right)$", "right": "", "frac": r"$\frac{1}{2}$"}
    formulas = [fenced.get(name, rf"$\{name}{{X}}$") for name in latex._COMMANDS.split()]
    letters = latex._UNSAFE.sub("", "".join(map(chr, range(32, 0x200))))
    cells = [*ODD_NAMES, *formulas, letters]
    assert b"Output written" in compiled(tmp_path, latex.latex_table([cells, cells], [[]], ""))


@pytest.mark.parametrize(("label", "named"), [("ε ≤ 1", "≤"), (r"$5\degree$", r"\\degree")])
def test_a_symbol_that_latex_may_lack_gets_a_warning(label, named):
    with pytest.warns(UserWarning, match=f"may refuse the '{named}'"):
        suite(labels={"pg": label}).to_latex()


def test_a_folder_keeps_no_table_of_an_earlier_ranking(tmp_path):
    options = {"tune": True, "tasks": "mixing", "steps": 5, "jobs": 1, "out": tmp_path}
    suite(["exp3", "lookup"], 1, **options)
    assert (tmp_path / "improvement.tex").exists()
    results = suite("exp3", 1, labels={"exp3": "Ours"}, **options).results
    assert not (tmp_path / "improvement.tex").exists()
    with pytest.raises(InputError, match=r"no row is called 'Ours'.* the algorithms 'exp3'"):
        results.policies("ieee14", "Ours")


def test_one_task_with_another_network_marks_the_row():
    def mixed(env, steps, seed):
        return pg.train(env, steps, seed, hidden=8 if env.game.noise else 64)

    marks = {row["label"]: row["marks"] for row in suite(mixed, 1, **SMALL).rows}
    assert "own network" in marks["mixed"]


@pytest.mark.filterwarnings("error:constrained_layout not applied")
def test_an_ablation_on_few_tasks_joins_a_rules_finished_runs(tmp_path):
    suite("exp3", 2, **SMALL, out=tmp_path)
    ranking = suite(
        {"exp3": "exp3", "ablation": "exp3"}, 2, tasks="mixing", steps=5, jobs=1, out=tmp_path
    )
    whole, ablation = row_of(ranking, "exp3"), row_of(ranking, "ablation")
    assert (whole["marks"][-1], ablation["marks"][-1]) == ("2 of 8 tasks", "1 of 8 tasks")
    assert not any("runs" in mark for mark in whole["marks"] + ablation["marks"])
    chances = whole["improvement"]["ablation"], ablation["improvement"]["exp3"]
    assert sum(chance["probability"] for chance in chances) == 1
    assert str(ranking).count("ablation [seeds 0, 1;") == 2  # in both tables
    assert "not run" not in str(ranking)
    with pytest.raises(InputError, match="holds your runs"):
        suite(out=tmp_path)


def test_intervals_need_five_seeds():
    for seeds in (4, 5):
        row = row_of(suite("exp3", seeds, tasks="mixing", steps=5, jobs=1), "exp3")
        assert (row["improvement"]["pg"]["probability_low"] is None) == (seeds == 4)
        (row,) = suite("exp3", seeds, tune=True, **SMALL).rows
        assert (row["iqm_low"] is None) == (seeds == 4)


def test_tuning_shows_the_chosen_tasks_and_their_mean():
    ranking = suite("exp3", 1, tune=True, **SMALL)
    header, (_, _, mean, *cells) = ranking.cells()
    assert header == ["rule", "IQM", "mean", "mixing", "random rewards"]
    assert float(mean) == pytest.approx(np.mean(list(map(float, cells))), abs=0.1)
    assert len(ranking.plot_curves().axes) == 2


def test_a_broken_rule_leaves_a_papers_files_alone(command, own_modules, tmp_path):
    source = (ROOT / "baselines/learners/mmd.py").read_text("utf-8")
    (tmp_path / "copied.py").write_text(source)
    (tmp_path / "renamed.py").write_text(
        source.replace("    kl: float = 0.1", "    pull: float = 1")
    )
    (tmp_path / "broken.py").write_text("def train(env, steps, seed): 1 / 0")
    (tmp_path / "suite.tex").write_text("earlier")
    for name, status, message in [
        ("copied:train(lk=1)", 2, "it has no setting 'lk'"),
        ("copied:train(kl=-1)", 2, "kl must be from 0"),
        ("renamed:train", 2, "Settings.CAMPAIGNS: it has no setting 'kl'"),
        ("broken:train", 1, "ZeroDivisionError"),
    ]:
        options = "--task", "mixing", "--seeds", 1, "--jobs", 1, "--out", tmp_path
        done = command("suite", "--algorithm", name, *options)
        assert (done.returncode, message in done.stderr) == (status, True), done.stderr
    assert (tmp_path / "suite.tex").read_text() == "earlier"


def test_tuning_sees_neither_the_reported_seeds_nor_the_test_grids():
    ranking = suite("pg(hidden=2)", 1, tune=True, tasks="districts", steps=1, jobs=1)
    (run,) = ranking.results.runs
    assert run["settings"]["seed"] == 100
    game, task = pmu_env.make_game(run["settings"]["task"]), pmu_env.make_game("districts")
    assert ([grid.name for grid in game.test], game.train) == (["case1888rte"], task.train)
    assert [row["marks"][0] for row in ranking.rows] == ["tuning"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--tune"], "tuning needs an algorithm"),
        (["--tune", "--first-seed", 4], "seeds from 100, not 4"),
        (["--search", 3, "--algorithm", "pg"], "give --tune too"),
        (["--tune", "--search", 3, "--algorithm", "exp3"], "one subclass of Settings"),
        (["--openspiel", "--task", "ieee14"], "ieee14-v0 is not in the suite"),
        (["--task", "ieee30"], "ieee30-v0 is not in the suite"),
        (["--label", "mine=Ours"], "no row is called 'mine'"),
        (["--label", "pg=mmd"], "two rows would have the same label"),
        (["--label", r"pg=$\nosuch$"], "cannot draw the formula"),
        (["--label", "Ours"], "as in mmd=MMD"),
    ],
)
def test_bad_input(command, own_modules, arguments, message):
    done = command("suite", *arguments)
    assert done.returncode == 2
    assert message in done.stderr


def test_publishing_takes_only_complete_rows_on_the_suites_terms(tmp_path, monkeypatch):
    real = publishing.published_results()
    runs = [run for run in real.runs if run["settings"]["algorithm"] == "mmd"]
    monkeypatch.setattr(publishing, "FOLDER", tmp_path)

    def publish(runs, **changes):
        publishing.publish(Results(real.settings | {"algorithms": ["mmd"]} | changes, runs))

    for bad, changes, message in [
        (runs, {"steps": 2000}, "needs 500,000 rounds"),
        (runs, {"seeds": [1, 2, 3, 4, 5]}, "the seeds 0, 1, 2, 3, 4, but"),
        (runs[:5], {"tasks": ["pmu_env/ieee14-v0"]}, "needs the suite's tasks"),
        (runs[1:], {}, "39 of 40 runs"),
        ([run | {"used_exact_model": True} for run in runs], {}, "exact model"),
    ]:
        with pytest.raises(InputError, match=message):
            publish(bad, **changes)
    assert not list(tmp_path.iterdir())
    publish(runs)
    assert running.published_results().runs == runs
    (page := tmp_path / "page.md").write_text("<!-- table: suite -->\n<!-- end -->")
    leaderboard.main([str(page)])
    assert page.read_text("utf-8").count("| mmd |") == 1


def test_the_second_table_has_its_own_budget_files_and_published_rows(data, tmp_path, monkeypatch):
    terms = protocol.OPENSPIEL
    small = terms._replace(steps=6, families={"openspiel": {"openspiel:kuhn_poker": "Kuhn"}})
    for module in (protocol, running):
        monkeypatch.setattr(module, "OPENSPIEL", small)
    monkeypatch.setattr(publishing, "FOLDER", tmp_path / "published")
    options = "suite", "--openspiel", "--algorithm", "pg", "--jobs", 1
    (row,) = data(*options, "--out", tmp_path / "o")["rows"]
    assert (row["marks"], row["cost"]["optimiser_steps"]) == ([], 2)
    assert "openspiel:kuhn\\_poker" in (tmp_path / "o/suite.tex").read_text()

    (page := tmp_path / "page.md").write_text("<!-- table: openspiel -->\n<!-- end -->")
    leaderboard.main(["--publish", str(page), str(tmp_path / "o")])
    assert "| rule | mean | IQM | Kuhn |" in page.read_text("utf-8")
    (published,) = suite(openspiel=True).rows
    assert (published["published"], published["cost"]) == (True, row["cost"])
    assert (terms.steps, len(terms.abilities)) == (10**6, 4)


def test_an_explicit_budget_counts_on_the_second_table(command, own_modules, monkeypatch):
    asked = []

    def benchmark(*arguments, steps, **options):
        asked.append(steps)
        raise InputError("enough")

    monkeypatch.setattr(running, "benchmark", benchmark)
    for more in ([], ["--steps", 500_000]):
        command("suite", "--openspiel", "--algorithm", "exp3", *more)
    assert asked == [10**6, 500_000]


def test_published_runs_of_format_1_open(monkeypatch):
    monkeypatch.setattr(publishing, "FOLDER", DATA / "published-v1")
    (row,) = suite().rows
    assert row["scores"]["pmu_env/ieee14-v0"] == [pytest.approx(0.0093, abs=0.005)]
    assert set(row["cost"].values()) == {None}


def test_a_row_shows_its_cost_and_says_if_it_learnt_a_model():
    @dataclass(frozen=True)
    class Mine(networks.Settings):
        TRIALS, LEARNT_MODEL = 12, True

    def train(env, steps, seed):
        run = networks.SelfPlay(env, steps, seed, Mine())
        network = run.new_network()
        optimiser = torch.optim.SGD(network.parameters())
        for _ in range(run.updates):
            run.play(network)
            for _ in range(3):
                optimiser.step()
            time.sleep(0.1)
            yield from run.report(network)

    ranking = suite({"mine": train, "lookup": "lookup", "pg": "pg"}, 1, **SMALL | {"steps": 4})
    cost = row_of(ranking, "mine")["cost"]
    assert (cost["optimiser_steps"], cost["trials"]) == (2 * 4 * 3, 12)
    seconds = sum(run["seconds"] for run in ranking.results.runs if run.get("trials"))
    assert 0 < cost["cpu_seconds"] < seconds - 0.7  # sleep is no work
    marked = {row["label"] for row in ranking.rows if "learnt model" in row["marks"]}
    assert "mine" in marked <= {"mine", "lookup"}


def test_latex_has_each_cells_margin_the_best_in_bold_and_the_task_ids():
    ranking = suite()
    text = ranking.to_latex()
    for task in protocol.GRIDS.abilities:
        scores = np.array([row["scores"][task] for row in ranking.rows])
        best = 100 * scores[scores.mean(1).argmin()]
        margin = stats.ttest_1samp(best, 0).confidence_interval().high - best.mean()
        assert rf"\textbf{{{best.mean():.1f}}}{{\tiny$\pm${margin:.1f}}}" in text
        assert task.removeprefix("pmu_env/") in text
    assert (text.count("tiny"), text.count("textbf")) == (10 * len(ranking.rows), 10)
