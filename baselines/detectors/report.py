"""`DetectorReport`: the detectors' scores, as objects, text, JSON, LaTeX and a picture."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from pmu_env import ControlRoom
from pmu_env.arrays import Floats
from pmu_env.drawing.pictures import new_figure
from pmu_env.estimation.control_room import equipment_of
from pmu_env.estimation.sampling import ATTACKS
from pmu_env.pickling import Stored

from ..latex import latex_table
from ..output import COLOURS, as_json, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HONEST_ROWS = 33_000  # a measured rate of false alarms is about as sure as from so many rows


@dataclass(frozen=True, eq=False)
class DetectorScore(Stored):
    """One detector's row.

    Attributes:
        loss: what the best attack found gains, in degrees summed over the observed buses.
        error: three standard errors of that, for this attack and this threshold.
        false_alarm: the share of fresh honest rows on which it raises an alarm.
        auc, detection: by kind of sampled attack; the second is the share that it catches.
        pmus, errors, alarm_probability: that attack's PMUs, its error for each reading in degrees
            or MW, and the chance of an alarm under it.
        attacks: the errors of all attacks that the search climbed to, for `room.sample`.
        threshold: a higher score raises an alarm. None for a detector that gives alarms itself.
        rows, groups: how many rows it was asked about, and groups of PMUs were searched in depth.
    """

    loss: float
    error: float
    false_alarm: float
    auc: dict[str, float]
    detection: dict[str, float]
    pmus: tuple[int, ...]
    errors: Floats
    alarm_probability: float
    attacks: Floats
    threshold: float | None
    rows: int
    groups: int

    def __repr__(self) -> str:
        return f"<loss {self.loss:.3f} ± {self.error:.3f}, at {self.false_alarm:.2%} false alarms>"


@dataclass(frozen=True, eq=False, repr=False)
class DetectorReport(Stored, Mapping[str, DetectorScore]):
    """What `score_detectors` returns. Print it for the table; `report[name]` is one row.

    A row has `loss` with its `error`, `false_alarm`, and by kind of sampled attack `auc` and
    `detection`. Its worst attack is on `pmus`, with `errors` for each reading. That, or the rows of
    all its `attacks`, can go to `room.sample` for retraining.

    Attributes:
        proven: for the χ² test against one PMU, the audit's loss and its bound; else None.
    """

    room: ControlRoom
    holds: int
    seed: int
    scores: dict[str, DetectorScore]
    proven: tuple[float, float] | None

    def __getitem__(self, name: str) -> DetectorScore:
        return self.scores[name]

    def __iter__(self) -> Iterator[str]:
        """The least loss first, but any detector with too many false alarms last."""
        return iter(
            sorted(self.scores, key=lambda name: (self._alarms_too_often(name), self[name].loss))
        )

    def __len__(self) -> int:
        return len(self.scores)

    def to_dict(self) -> dict[str, Any]:
        """Plain data. An attack's `errors` are by the names of its readings."""
        rows = []
        for name, score in self.items():
            row = {f.name: getattr(score, f.name) for f in fields(score) if f.name != "attacks"}
            row |= {"pmus": list(score.pmus), "errors": self._errors(score)}
            if not math.isfinite(row["threshold"] or 0):
                row["threshold"] = str(row["threshold"])
            rows.append({"detector": name, "marks": self._marks(name), **row})
        return {
            "case": self.room.grid.name,
            "pmus": list(self.room.pmus),
            "readings": len(self.room.deviations),
            "false_alarm": self._rate,
            "holds": self.holds,
            "seed": self.seed,
            "proven": self.proven and dict(zip(("loss", "upper_bound"), self.proven, strict=True)),
            "rows": rows,
        }

    def to_json(self) -> str:
        """`to_dict` as text, with a format version."""
        return as_json(self.to_dict(), indent=1)

    def to_latex(self) -> str:
        """The table as a small `tabular`, with a caption as a comment. It needs booktabs."""
        cells = self._cells()
        for name, row in zip(self, cells[1:], strict=True):
            row[0] = name
        tabular = latex_table(cells, list(map(self._marks, self)), f"{self._title()}.")
        return f"% {' '.join(self._notes()[:3])}\n{tabular}"

    def plot(self) -> Figure:
        """Each detector's loss, beside its AUC on each kind of sampled attack."""
        figure = new_figure(dpi=200)
        figure.set(size_inches=(7, 1.5 + 0.4 * len(self)), layout_engine="constrained")
        loss, auc = figure.subplots(1, 2, sharey=True)
        scores, places = list(self.values()), range(len(self))
        colours = ["grey" if self._alarms_too_often(name) else COLOURS[0] for name in self]
        losses, errors = [one.loss for one in scores], [one.error for one in scores]
        bars = loss.barh(places, losses, 0.6, xerr=errors, color=colours)
        loss.bar_label(bars, fmt="%.2f", padding=2)
        loss.set_yticks(places, [self._name(name, "\n") for name in self], parse_math=False)
        loss.set_xlabel("loss, degrees (at least)\nlower is better")
        loss.set(ylim=(len(self) - 0.5, -0.5), xlim=(0, 1.35 * max(losses) or 1))
        for kind, colour, marker in zip(ATTACKS, COLOURS[1:], "os^", strict=False):
            values = [one.auc[kind] for one in scores]
            auc.plot(values, places, marker, color=colour, label=kind, fillstyle="none", mew=1.5)
        auc.set_xlabel("AUC on sampled attacks\nhigher is better")
        auc.set_xlim(min(0.45, auc.get_xlim()[0]), 1.02)
        auc.grid(axis="y", alpha=0.3)
        figure.legend(loc="outside right center", frameon=False, handletextpad=0)
        figure.suptitle(self._title(), fontsize=10, parse_math=False)
        return figure

    def __repr__(self) -> str:
        header, *rows = self._cells()
        attacks = [
            [name, f"{score.alarm_probability:.0%}", self._in_words(score)]
            for name, score in self.items()
        ]
        parts = [
            table(self._title(), [name.replace(" ", "\n") for name in header], rows),
            table("The worst attack found on each", ["detector", "alarm", "errors"], attacks),
            "\n".join(self._notes()),
        ]
        return "\n\n".join(parts)

    @property
    def _rate(self) -> float:
        return equipment_of(self.room).noise.false_alarm

    def _title(self) -> str:
        held = "one PMU" if self.holds == 1 else f"{self.holds} PMUs"
        return f"{self.room.grid.name}: the loss to an adaptive attacker who holds {held}"

    def _alarms_too_often(self, name: str) -> bool:
        margin = 4 * math.sqrt(self._rate * (1 - self._rate) / _HONEST_ROWS)
        return self[name].false_alarm > self._rate + margin

    def _marks(self, name: str) -> list[str]:
        score = self[name]
        if self._alarms_too_often(name):
            return ["too many false alarms"]
        if not score.false_alarm and not any(score.detection.values()):
            return ["never alarms"]
        return ["sign reversed?"] if score.auc["random"] < 0.45 else []

    def _name(self, name: str, separator: str = " ") -> str:
        return name + "".join(f"{separator}[{mark}]" for mark in self._marks(name))

    def _cells(self) -> list[list[str]]:
        header = ["detector", "loss (deg)", "error", "false alarms"]
        lines = [
            header + [f"{measure} {kind}" for measure in ("AUC", "caught") for kind in ATTACKS]
        ]
        for name, score in self.items():
            main = f"{score.loss:.2f}", f"{score.error:.2f}", f"{score.false_alarm:.2%}"
            auc = (f"{score.auc[kind]:.3f}" for kind in ATTACKS)
            caught = (f"{score.detection[kind]:.0%}" for kind in ATTACKS)
            lines.append([self._name(name), *main, *auc, *caught])
        return lines

    def _errors(self, score: DetectorScore) -> dict[str, float]:
        pairs = zip(self.room.readings, score.errors.tolist(), strict=True)
        return {name: error for name, error in pairs if error}

    def _in_words(self, score: DetectorScore) -> str:
        by_pmu: dict[str, list[str]] = {}
        for name, error in self._errors(score).items():
            pmu, _, what = name.rpartition(": ")
            amount = f"{error:+.2f} deg" if what == "angle" else f"{error:+.3g} MW"
            by_pmu.setdefault(pmu, []).append(f"{what.removeprefix('flow ')} {amount}")
        return "\n".join(f"{pmu}: {', '.join(errors)}" for pmu, errors in by_pmu.items())

    def _notes(self) -> list[str]:
        notes = [
            "A loss is an attack's bias, summed over the buses, times its chance to pass.",
            "A search can miss: the true loss is at least this, less the error.",
            "AUC and caught are of the room's sampled attacks, whatever this attacker holds.",
        ]
        if self.proven:
            found, (loss, bound) = self["chi-square"].loss, self.proven
            notes.append(
                f"For chi-square the search found {found:.2f}. The audit finds {loss:.2f}, and "
                f"proves that no attack gains more than {bound:.2f}."
            )
        every = math.comb(len(self.room.pmus), self.holds)
        if (fewest := min(score.groups for score in self.values())) < every:
            what = "PMUs" if self.holds == 1 else "groups"
            notes.append(
                f"{fewest:,} of the {every:,} {what} were searched in depth; more rows= cover more."
            )
        if any(map(self._alarms_too_often, self)):
            notes.append("A row with too many false alarms has a loss that cannot be compared.")
        notes.append(
            "Honest rows follow the room's model of the loads, so a detector that learns from\n"
            "them knows that model. With wider or other loads it can lose more."
        )
        return notes
