"""The suite's result: a user's rows among the published ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING, Any

from pmu_env.errors import listing
from pmu_env.pickling import Stored

from ..harness.report import Row, cell
from ..harness.results import Results
from ..harness.summary import estimate
from ..latex import latex_table
from ..output import table
from . import pictures
from .rows import compare, finished_runs, planned, row_of
from .search import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cells = list[list[str]]  # a header, and then the rows

_UNIT = "nash_conv in % of uniform play's; 0 is Nash play"
_CHANCE = "Probability in % that a run of the row beats one of the column, on a task that both have"
_COST = "The cost of one seed on all tasks, and the trials that chose each family's settings"


class Ranking(Stored):
    """What `suite` returns. Print it for the tables.

    Attributes:
        rows: a dict for each rule, the best `mean` first. It has the `algorithm`, its `label`,
            whether it is `published`, its `marks`, its `cost`, and its `iqm`. Its `scores` hold, by
            task, each finished seed's share of uniform play's `nash_conv`. Its `improvement` holds,
            by each other row's label, the `probability` that it is better, the `difference` of
            their means, and the `verdict`. With five seeds, each estimate has an interval, such as
            `mean_low` and `mean_high`.
        results: the `Results` of your own runs, or None.
        searches: a dict for each `algorithm` and `family` that was searched. Its `trials` have
            their `settings` and scores, the winner first.
    """

    def __init__(
        self,
        abilities: dict[str, str],
        results: Results | None,
        published: Results | None,
        labels: dict[str, str],
        searches: Sequence[Row] = (),
    ) -> None:
        self._abilities, self._published, self._labels = abilities, published, labels
        self.results, self.searches = results, list(searches)
        ranked = [
            row_of(sweep, name, list(abilities), sweep is published, is_tuning=published is None)
            for sweep in (published, results)
            if sweep is not None
            for name in sweep.settings["algorithms"]
        ]
        self.rows = [row for row, _ in sorted(ranked, key=lambda one: one[1])]
        shown = Counter(labels.get(row["algorithm"], row["algorithm"]) for row in self.rows)
        for row in self.rows:
            label = labels.get(row["algorithm"], row["algorithm"])
            row["label"] = label if row["published"] or shown[label] == 1 else f"{label} (yours)"
        for row in self.rows:
            others = (other for other in self.rows if other is not row)
            row["improvement"] = {other["label"]: compare(row, other) for other in others}

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `pmu-env suite --json` prints it."""
        return {"tasks": self._abilities, "rows": self.rows, "searches": self.searches}

    def records(self) -> list[Row]:
        """A flat dict for each rule and task, with the mean share and its interval; and the IQM.

        Each also has the rule's `mean` over all tasks, and its cost.
        """
        records = []
        for row in self.rows:
            head = {key: row[key] for key in ("label", "algorithm", "published")}
            head["marks"] = "; ".join(row["marks"])
            tail = {key: row[key] for key in ("mean", "mean_low", "mean_high")} | row["cost"]
            for task, ability in self._abilities.items():
                scores = row["scores"][task]
                about = {"task": task, "ability": ability, "runs": len(scores)}
                records.append(head | about | estimate("score", scores) | tail)
            total = {f"score{end}": row[f"iqm{end}"] for end in ("", "_low", "_high")}
            runs = sum(map(len, row["scores"].values()))
            records.append(head | {"task": "IQM", "ability": "", "runs": runs} | total | tail)
        return records

    def cells(self, mean: bool = False) -> Cells:
        """The table as text: a header, and for each rule the IQM and its mean on each task.

        With `mean` it is the table that is printed, which starts with the mean over all tasks.
        """
        totals = {"mean": "mean", "iqm": "IQM"} if mean else {"iqm": "IQM"}
        if self._published is None and not mean:
            totals["mean"] = "mean"
        lines = [["rule", *totals.values(), *self._abilities.values()]]
        for row in self.rows:
            by_task = (f"{100 * fmean(one):.1f}" if one else "-" for one in row["scores"].values())
            lines.append([pictures.name_of(row), *(cell(row, k, 1, 100) for k in totals), *by_task])
        return lines

    def to_latex(self, improvement: bool = False, *, cost: bool = False) -> str:
        """The scores, the probabilities of improvement or the costs, at a page's width."""
        if improvement:
            marks = [row["marks"] for row in self._compared]
            return latex_table(self._chances(), marks, f"{_CHANCE} [95 % interval].")
        marks = [row["marks"] for row in self.rows]
        if cost:
            return latex_table(self._costs(), marks, f"{_COST}.")
        tasks = (
            f"{name}: {task.removeprefix('pmu_env/')}" for task, name in self._abilities.items()
        )
        note = (
            f"{pictures.UNIT} (0 is Nash play). Means over the seeds, ± their 95 % interval. The "
            f"lowest is bold. Tasks: {'; '.join(tasks)}."
        )
        header = ["rule", "mean", "IQM", *self._abilities.values()]
        columns = [[_with_margin(row, key) for row in self.rows] for key in ("mean", "iqm")]
        for task in self._abilities:
            columns.append(
                [_with_margin(estimate("x", row["scores"][task]), "x") for row in self.rows]
            )
        lines = zip([row["label"] for row in self.rows], *columns, strict=True)
        return latex_table([header, *lines], marks, note, bold_lowest=True)

    def plot(self) -> Figure:
        """Each rule's score on each ability, at the width of a paper's column."""
        return pictures.draw_abilities(self._abilities, self.rows)

    def plot_curves(self) -> Figure:
        """The learning curves, at the width of a paper's column."""

        def curves(row: Row, task: str) -> list[list[Row]]:
            sweep: Any = self._published if row["published"] else self.results
            return [run["curve"] for run in finished_runs(sweep, row["algorithm"], task)]

        return pictures.draw_learning(self._abilities, self.rows, curves)

    def __repr__(self) -> str:
        if not self.rows:
            return "This table has no published rows: give an algorithm."
        header, *lines = self.cells(mean=True)
        parts = [table(f"The suite: {_UNIT}", [name.replace(" ", "\n") for name in header], lines)]
        if len(self.rows) > 1:
            header, *lines = self._chances()
            parts.append(table(_CHANCE, header, _with_marks(lines, self._compared)))
        header, *lines = self._costs()
        parts.append(table(_COST, header, lines))
        notes = [
            "Ranked by the mean over tasks and seeds. IQM is the mean of the runs' middle half.",
            "Brackets hold a 95 % interval, which needs five seeds. The IQM's is a little narrow.",
        ]
        for row in planned(self.results) if self.results else ():
            if row["note"]:
                notes.append(f"{row['algorithm']} on {row['task']}: {row['note']}")
        if self.results and self.results.reused:
            notes.append(
                f"{self.results.reused} runs were reused from earlier sweeps: see --fresh."
            )
        verdicts = [self._verdict(row) for row in self.rows if not row["published"]]
        parts += ["\n".join(notes), *filter(None, verdicts), *map(describe, self.searches)]
        return "\n\n".join(parts)

    @property
    def _compared(self) -> list[Row]:
        """The user's rows, or the published ones if there are no others."""
        return [row for row in self.rows if not row["published"]] or self.rows

    def _verdict(self, row: Row) -> str:
        """Against the published rows, in words."""
        rivals: dict[str | None, list[str]] = {}
        for label in (other["label"] for other in self.rows if other["published"]):
            rivals.setdefault(row["improvement"][label]["verdict"], []).append(label)
        if None in rivals:
            return f"{row['label']} has no verdict, which needs five seeds on every task."
        words = [f"{verdict} against {listing(labels)}" for verdict, labels in rivals.items()]
        return f"{pictures.name_of(row)} {'; '.join(words)}." if words else ""

    def _chances(self) -> Cells:
        labels = [row["label"] for row in self.rows]
        lines = [[row["label"], *(_chance(row, one) for one in labels)] for row in self._compared]
        columns = zip(["rule", *labels], *lines, strict=True)
        filled = [column for column in columns if any(column[1:])]  # a lone row's own is empty
        return [list(line) for line in zip(*filled, strict=True)]

    def _costs(self) -> Cells:
        lines = [["rule", "optimiser steps", "CPU seconds", "trials"]]
        for row in self.rows:
            shown = ("-" if value is None else f"{value:,.0f}" for value in row["cost"].values())
            lines.append([row["label"], *shown])
        return lines

    def __getstate__(self) -> dict[str, Any]:
        return {
            "abilities": self._abilities,
            "results": self.results,
            "published": self._published,
            "labels": self._labels,
            "searches": self.searches,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Ranking.__init__(self, **state)


def _with_marks(lines: Cells, rows: list[Row]) -> Cells:
    return [[pictures.name_of(row), *line[1:]] for row, line in zip(rows, lines, strict=True)]


def _with_margin(row: Row, key: str) -> str:
    """An estimate in per cent, with the longer side of its interval."""
    value, low, high = (row[key + end] for end in ("", "_low", "_high"))
    if low is None:
        return cell(row, key, 1, 100)
    return f"{100 * value:.1f} ± {100 * max(high - value, value - low):.1f}"


def _chance(row: Row, rival: str) -> str:
    return "" if row["label"] == rival else cell(row["improvement"][rival], "probability", 0, 100)
