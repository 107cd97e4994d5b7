"""The suite's result: a user's rows among the published ones."""

from __future__ import annotations

from collections import Counter
from statistics import fmean
from typing import TYPE_CHECKING, Any

from pmu_env.errors import listing
from pmu_env.pickling import Stored

from ..harness.report import Row, cell, list_marks, rank
from ..harness.results import Results
from ..harness.summary import NOT_RUN, estimate, interquartile_mean, probability_of_improvement
from ..latex import latex_table
from ..output import table
from . import pictures
from .protocol import DECIMALS, SEEDS, STEPS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNIT = "nash_conv in % of uniform play's; 0 is Nash play"
_CHANCE = "Probability in % that a run of the row beats one of the column, on a task that both have"


class Ranking(Stored):
    """What `suite` returns. Print it for the tables.

    Attributes:
        rows: a dict for each rule, the best first. It has the `algorithm`, its `label`, whether it
            is `published`, its `marks`, and its `iqm` with `iqm_low` and `iqm_high`. Its `scores`
            hold, by task, each finished seed's share of uniform play's `nash_conv`. Its
            `improvement` holds, by each other row's label, the `probability` that it is better.
            With fewer than five seeds these have no intervals.
        results: the `Results` of your own runs, or None.
    """

    def __init__(
        self,
        abilities: dict[str, str],
        results: Results | None,
        published: Results | None,
        labels: dict[str, str],
    ) -> None:
        self._arguments = abilities, results, published, labels
        self._abilities, self.results = abilities, results
        self._is_tuning = published is None
        ranked = [
            (*_row_of(sweep, name, list(abilities), sweep is published, self._is_tuning), sweep)
            for sweep in (published, results)
            if sweep is not None
            for name in sweep.settings["algorithms"]
        ]
        shown = Counter(labels.get(row["algorithm"], row["algorithm"]) for row, _, _ in ranked)
        self._curves: dict[str, list[Row]] = {}
        for row, _, sweep in ranked:
            label = labels.get(row["algorithm"], row["algorithm"])
            row["label"] = label if row["published"] or shown[label] == 1 else f"{label} (yours)"
            points = [point for point in sweep.curves if point["algorithm"] == row["algorithm"]]
            self._curves[row["label"]] = points
        self.rows = [row for row, _, _ in sorted(ranked, key=lambda one: one[1])]
        for row in self.rows:
            others = (other for other in self.rows if other is not row)
            row["improvement"] = {other["label"]: _improvement(row, other) for other in others}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `pmu-env suite --json` prints it."""
        return {"tasks": self._abilities, "rows": self.rows}

    def records(self) -> list[Row]:
        """A flat dict for each rule and task, with the mean share and its interval; and the IQM."""
        records = []
        for row in self.rows:
            head = {key: row[key] for key in ("label", "algorithm", "published")}
            head["marks"] = "; ".join(row["marks"])
            for task, ability in self._abilities.items():
                scores = row["scores"][task]
                about = {"task": task, "ability": ability, "runs": len(scores)}
                records.append(head | about | estimate("score", scores))
            total = {f"score{end}": row[f"iqm{end}"] for end in ("", "_low", "_high")}
            runs = sum(map(len, row["scores"].values()))
            records.append(head | {"task": "IQM", "ability": "", "runs": runs} | total)
        return records

    def cells(self) -> list[list[str]]:
        """The table as text: a header, and for each rule the IQM and its mean on each task."""
        header, *lines = self._scores()
        return [header, *_with_marks(lines, self.rows)]

    def to_latex(self, improvement: bool = False) -> str:
        """That table, or the probabilities of improvement, at a page's width with booktabs."""
        if improvement:
            marks = [row["marks"] for row in self._compared]
            return latex_table(self._chances(), marks, f"{_CHANCE} [95 % interval].")
        note = f"{pictures.UNIT} (0 is Nash play). Means over seeds; IQM [95 % interval]."
        return latex_table(self._scores(), [row["marks"] for row in self.rows], note)

    def plot(self) -> Figure:
        """Each rule's score on each ability, at the width of a paper's column."""
        return pictures.draw_abilities(self._abilities, self.rows)

    def plot_curves(self) -> Figure:
        """The learning curves, at the width of a paper's column."""
        return pictures.draw_learning(self._abilities, self.rows, self._curves)

    def __repr__(self) -> str:
        header, *lines = self.cells()
        parts = [table(f"The suite: {_UNIT}", [name.replace(" ", "\n") for name in header], lines)]
        if len(self.rows) > 1:
            header, *lines = self._chances()
            parts.append(table(_CHANCE, header, _with_marks(lines, self._compared)))
        notes = [
            "Means over seeds. IQM is the mean of the middle half of all runs.",
            "Brackets hold a 95 % interval, which needs five seeds: fewer make it too narrow.",
        ]
        for row in _planned(self.results) if self.results else ():
            if row["note"]:
                notes.append(f"{row['algorithm']} on {row['task']}: {row['note']}")
        if self.results and self.results.reused:
            notes.append(
                f"{self.results.reused} runs were reused from earlier sweeps: see --fresh."
            )
        return "\n\n".join([*parts, "\n".join(notes)])

    @property
    def _compared(self) -> list[Row]:
        """The user's rows, or the published ones if there are no others."""
        return [row for row in self.rows if not row["published"]] or self.rows

    def _scores(self) -> list[list[str]]:
        """When tuning it has the mean too, by which the published rules were tuned."""
        lines = [["rule", "IQM", *(["mean"] if self._is_tuning else []), *self._abilities.values()]]
        for row in self.rows:
            means = [fmean(scores) if scores else None for scores in row["scores"].values()]
            if self._is_tuning:
                means.insert(
                    0, None if None in means else fmean(map(fmean, row["scores"].values()))
                )
            shown = ["-" if mean is None else f"{100 * mean:.1f}" for mean in means]
            lines.append([row["label"], cell(row, "iqm", 1, 100), *shown])
        return lines

    def _chances(self) -> list[list[str]]:
        labels = [row["label"] for row in self.rows]
        lines = [[row["label"], *(_chance(row, one) for one in labels)] for row in self._compared]
        columns = zip(["rule", *labels], *lines, strict=True)
        filled = [column for column in columns if any(column[1:])]  # a lone row's own is empty
        return [list(line) for line in zip(*filled, strict=True)]

    def __getstate__(self) -> dict[str, Any]:
        return dict(
            zip(("abilities", "results", "published", "labels"), self._arguments, strict=True)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        Ranking.__init__(self, **state)


def _planned(sweep: Results) -> list[Row]:
    """Its summary, without the tasks that a rule was not asked to run."""
    return [row for row in sweep.summary if row["note"] != NOT_RUN]


def _if_enough_seeds(found: Row, by_task: list[list[float]]) -> Row:
    """A bootstrap of two or three runs would look surer than one of five."""
    if min(map(len, by_task)) >= len(SEEDS):
        return found
    return {name: None if name.endswith(("_low", "_high")) else found[name] for name in found}


def _with_marks(lines: list[list[str]], rows: list[Row]) -> list[list[str]]:
    return [[pictures.name_of(row), *line[1:]] for row, line in zip(rows, lines, strict=True)]


def _row_of(
    sweep: Results, name: str, tasks: list[str], published: bool, is_tuning: bool
) -> tuple[Row, Any]:
    """A rule's row, and a key to sort it by."""
    runs = [r for r in sweep.runs if r["settings"]["algorithm"] == name and r["status"] == "ok"]
    summary = [row for row in _planned(sweep) if row["algorithm"] == name]
    seeds, steps = sweep.settings["seeds"], sweep.settings["steps"]
    scores: dict[str, list[float]] = {task: [] for task in tasks}
    for run in runs:
        scores[run["settings"]["task"]].append(run["curve"][-1]["relative_nash_conv"])

    marks = [mark for mark in list_marks(summary, len(seeds)) if not mark.startswith("takes ")]
    if is_tuning:
        marks.append("tuning")
    elif sorted(seeds) != SEEDS:
        marks.append(f"seed{'s' if len(seeds) > 1 else ''} {listing(seeds, 5)}")
    if steps != STEPS:
        marks.append(f"{steps:,} rounds")
    if not all(run.get("standard_network") for run in runs):
        marks.append("own network")
    if (taken := sum(map(bool, scores.values()))) < len(tasks):
        marks.append(f"{taken} of {len(tasks)} tasks")

    by_task = list(scores.values())
    total = _if_enough_seeds(interquartile_mean("iqm", by_task), by_task)
    row = {"algorithm": name, "published": published, "marks": marks, **total, "scores": scores}
    # Without the harder tasks, a mean would flatter it.
    return row, (total["iqm"] is None, *rank(summary, len(seeds), total["iqm"]))


def _improvement(row: Row, other: Row) -> Row:
    """Over the tasks that both have."""
    shared = [task for task, scores in row["scores"].items() if scores and other["scores"][task]]
    if not shared:
        return estimate("probability", [])
    # Rounded as the published runs are, so that equal runs tie.
    ours, theirs = (
        [[round(score, DECIMALS) for score in one["scores"][task]] for task in shared]
        for one in (row, other)
    )
    return _if_enough_seeds(probability_of_improvement("probability", ours, theirs), ours + theirs)


def _chance(row: Row, rival: str) -> str:
    return "" if row["label"] == rival else cell(row["improvement"][rival], "probability", 0, 100)
