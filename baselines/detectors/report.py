"""`DetectorReport`: the detectors' scores, as objects, text, JSON, LaTeX and a picture."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from pmu_env import ControlRoom
from pmu_env.arrays import Floats
from pmu_env.drawing.pictures import new_figure
from pmu_env.errors import listing
from pmu_env.estimation.control_room import equipment_of
from pmu_env.pickling import Stored

from ..latex import latex_table
from ..output import COLOURS, as_json, table
from .experiment import MORE_DISPATCH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_ERRORS = 12  # of an attack on a user's own columns


@dataclass(frozen=True, eq=False)
class DetectorScore(Stored):
    """One detector's row.

    Attributes:
        loss: what the best attack found gains. In a room: degrees, summed over the buses.
        error: three standard errors of that, for this attack and this threshold.
        false_alarm: the share of fresh honest rows on which it raises an alarm.
        auc, detection: by kind of sampled attack; the second is the share that it catches.
        held, errors, alarm_probability: the names of that attack's groups, its error for each
            reading, and the chance of an alarm under it. In a room, `pmus` has the groups' buses.
        found_by, losses: "search" or "gradients"; and the loss by each of those that was run.
        shifted_false_alarm: in a room, the false alarms with 0.05 more `dispatch_variation`.
        attacks: the errors of all attacks that the search climbed to, for `room.sample`.
        threshold: a higher score raises an alarm. None for a detector that gives alarms itself.
        rows, groups: how many rows it was asked about, and sets of groups were searched in depth.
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
    held: tuple[str, ...] = ()
    found_by: str = "search"
    losses: dict[str, float] | None = None
    shifted_false_alarm: float | None = None

    def __repr__(self) -> str:
        return f"<loss {self.loss:.3f} ± {self.error:.3f}, at {self.false_alarm:.2%} false alarms>"


@dataclass(frozen=True, eq=False, repr=False)
class DetectorReport(Stored, Mapping[str, DetectorScore]):
    """What `score_detectors` returns. Print it for the table; `report[name]` is one row.

    A row has `loss` with its `error`, `false_alarm`, and by kind of sampled attack `auc` and
    `detection`. Its worst attack is on the groups `held`, with `errors` for each reading. That, or
    the rows of all its `attacks`, can go to `room.sample` for retraining.

    Attributes:
        proven: for the χ² test against one PMU, the audit's loss and its bound; else None.
        floor: no detector with this rate of false alarms loses less, if honest rows are Gaussian.
            None for windows.
        ceiling: the loss with no detector.
        settings: of the experiment, as plain data. A report of 0.5.0 has None for these three.
    """

    room: ControlRoom | None
    holds: int
    seed: int
    scores: dict[str, DetectorScore]
    proven: tuple[float, float] | None
    floor: float | None = None
    ceiling: float | None = None
    settings: dict[str, Any] | None = None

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
            row |= {"pmus": list(score.pmus), "held": list(score.held)}
            row["errors"] = self._errors(score)
            if not math.isfinite(row["threshold"] or 0):
                row["threshold"] = str(row["threshold"])
            rows.append({"detector": name, "marks": self._marks(name), **row})
        return {
            "case": self.room and self.room.grid.name,
            "pmus": list(self.room.pmus) if self.room else [],
            "readings": len(self._settings["names"]),
            "false_alarm": self._settings["false_alarm"],
            "holds": self.holds,
            "seed": self.seed,
            "proven": self.proven and dict(zip(("loss", "upper_bound"), self.proven, strict=True)),
            "floor": self.floor,
            "ceiling": self.ceiling,
            "settings": self.settings,
            "rows": rows,
        }

    def to_json(self) -> str:
        """`to_dict` as text, with a format version."""
        return as_json(self.to_dict(), indent=1)

    def to_latex(self) -> str:
        """The table as a small `tabular`. Its first line names the packages that it needs."""
        cells, marks = self._cells(list(self)), list(map(self._marks, self))
        if self.ceiling is not None:
            marks.insert(0, [])
        if self.floor is not None:
            marks.append([])
        note = " ".join([f"{self._title()}.", *self._terms(), *self._scale()])
        return latex_table(cells, marks, note)

    def plot(self) -> Figure:
        """Each detector's loss between the floor and the ceiling, and its AUC beside that."""
        scores, places, kinds = list(self.values()), range(len(self)), self._kinds
        footer = textwrap.fill(" ".join(self._terms()), 125)
        figure = new_figure(dpi=200)
        figure.set(size_inches=(7, 2.1 + 0.4 * len(self)), layout_engine="constrained")
        loss, *others = figure.subplots(1, 2 if kinds else 1, sharey=True, squeeze=False)[0]
        colours = ["grey" if self._alarms_too_often(name) else COLOURS[0] for name in self]
        losses, errors = [one.loss for one in scores], [one.error for one in scores]
        bars = loss.barh(places, losses, 0.6, xerr=errors, color=colours)
        loss.bar_label(bars, fmt=self._number, padding=2, bbox={"color": "white", "pad": 0.5})
        loss.set_yticks(places, [self._name(name, "\n") for name in self], parse_math=False)
        loss.set_xlabel(f"loss{', degrees' if self.room else ''} (at least)\nlower is better")
        widest = max(*losses, self.ceiling or 0)
        loss.set(ylim=(len(self) - 0.5, -0.5), xlim=(0, 1.25 * widest or 1))
        lines = (
            ("floor, if rows\nare Gaussian", self.floor, ":"),
            ("ceiling:\nno detector", self.ceiling, "--"),
        )
        for label, value, dashes in lines:
            if value is not None:
                loss.axvline(value, color="black", linestyle=dashes, linewidth=1, label=label)
        for auc in others:
            for number, kind in enumerate(kinds, 1):
                look = {"color": COLOURS[number % len(COLOURS)], "marker": "os^vDP"[number % 6 - 1]}
                values = [one.auc[kind] for one in scores]
                auc.plot(values, places, ls="", label=kind, fillstyle="none", mew=1.5, **look)
            auc.set_xlabel("AUC on sampled attacks\nhigher is better")
            auc.set_xlim(min(0.45, auc.get_xlim()[0]), 1.02)
            auc.grid(axis="y", alpha=0.3)
        for text in figure.legend(
            loc="outside right center", frameon=False, fontsize=8
        ).get_texts():
            text.set_parse_math(False)
        figure.suptitle(self._title(), fontsize=10, parse_math=False)
        figure.supxlabel(footer, fontsize=7, parse_math=False)
        return figure

    def __repr__(self) -> str:
        header, *rows = self._cells(list(map(self._name, self)))
        attacks = [
            [name, score.found_by, f"{score.alarm_probability:.0%}", self._in_words(score)]
            for name, score in self.items()
        ]
        about = ["detector", "found by", "alarm", "errors"]
        parts = [
            table(self._title(), [name.replace(" ", "\n") for name in header], rows),
            table("The worst attack found on each", about, attacks),
            "\n".join(textwrap.fill(note, 100) for note in self._notes()),
        ]
        return "\n\n".join(parts)

    @property
    def _settings(self) -> dict[str, Any]:
        if self.settings is not None or self.room is None:
            return self.settings or {}
        return {  # what a report of 0.5.0 had
            "names": self.room.readings,
            "false_alarm": equipment_of(self.room).noise.false_alarm,
            "sets_of_groups": math.comb(len(self.room.pmus), self.holds),
            "rows": {"threshold": 100_000, "false alarms": 50_000},
        }

    @property
    def _kinds(self) -> list[str]:
        return list(next(iter(self.scores.values())).auc)

    def _title(self) -> str:
        name, unit = (self.room.grid.name, "PMU") if self.room else ("Your data", "group")
        held = f"one {unit}" if self.holds == 1 else f"{self.holds} {unit}s"
        return f"{name}: the loss to an adaptive attacker who holds {held}"

    def _alarms_too_often(self, name: str) -> bool:
        """By four standard errors, from the rows that set the threshold and those that test it."""
        rate, rows = self._settings["false_alarm"], self._settings["rows"]
        variance = rate * (1 - rate) / rows["false alarms"]
        if self[name].threshold is not None:
            variance += rate * (1 - rate) / rows["threshold"]
        return bool(self[name].false_alarm > rate + 4 * math.sqrt(variance))

    def _marks(self, name: str) -> list[str]:
        score = self[name]
        if self._alarms_too_often(name):
            return ["too many false alarms"]
        if not any([score.false_alarm, score.alarm_probability, *score.detection.values()]):
            return ["never alarms"]
        if not score.loss:
            return ["no attack passed"]
        if score.loss + score.error < (self.floor or 0):
            return ["below the floor"]
        auc = score.auc.get("random", max(score.auc.values(), default=0.5))
        return ["sign reversed?"] if auc < 0.45 else []

    def _name(self, name: str, separator: str = " ") -> str:
        return name + "".join(f"{separator}[{mark}]" for mark in self._marks(name))

    def _number(self, loss: float) -> str:
        """With three digits or more of the ceiling, whatever the unit is."""
        return f"{loss:.{max(2, 2 - math.floor(math.log10(self.ceiling or 1)))}f}"

    def _cells(self, names: list[str]) -> list[list[str]]:
        """The detectors under these names, between a row for the ceiling and one for the floor."""
        lines, kinds = [], self._kinds
        for name, score in zip(names, self.values(), strict=True):
            line = {
                "detector": name,
                "loss (deg)" if self.room else "loss": self._number(score.loss),
            }
            line |= {"error": self._number(score.error), "false alarms": f"{score.false_alarm:.2%}"}
            if score.shifted_false_alarm is not None:
                line[f"alarms, dispatch +{MORE_DISPATCH:.0%}"] = f"{score.shifted_false_alarm:.1%}"
            line |= {f"AUC {kind}": f"{score.auc[kind]:.3f}" for kind in kinds}
            line |= {f"caught {kind}": f"{score.detection[kind]:.0%}" for kind in kinds}
            lines.append(list(line.values()))
        blanks = [""] * (len(line) - 2)
        if self.ceiling is not None:
            lines.insert(0, ["ceiling: no detector", self._number(self.ceiling), *blanks])
        if self.floor is not None:
            lines.append(["floor, if Gaussian", self._number(self.floor), *blanks])
        return [list(line), *lines]

    def _errors(self, score: DetectorScore) -> dict[str, float]:
        pairs = zip(self._settings["names"], score.errors.tolist(), strict=True)
        return {name: error for name, error in pairs if error}

    def _in_words(self, score: DetectorScore) -> str:
        if self.room is None:
            errors = (f"{name} {error:+.3g}" for name, error in self._errors(score).items())
            return f"{' and '.join(score.held)}: {listing(errors, _SHOWN_ERRORS)}"
        by_pmu: dict[str, list[str]] = {}
        for name, error in self._errors(score).items():
            pmu, _, what = name.rpartition(": ")
            amount = f"{error:+.2f} deg" if what == "angle" else f"{error:+.3g} MW"
            by_pmu.setdefault(pmu, []).append(f"{what.removeprefix('flow ')} {amount}")
        return "\n".join(f"{pmu}: {', '.join(errors)}" for pmu, errors in by_pmu.items())

    def _terms(self) -> list[str]:
        """The experiment's settings, and how much was searched."""
        settings, scores = self._settings, self.values()
        rate = f"thresholds for {100 * settings['false_alarm']:g} % false alarms; seed {self.seed}"
        by_gradients = [name for name in self if "gradients" in (self[name].losses or ())]
        return [
            f"Settings: {'; '.join(filter(None, [settings.get('description'), rate]))}.",
            f"Search: up to {max(score.rows for score in scores):,} rows for each detector, and at "
            f"least {min(score.groups for score in scores):,} of the attacker's "
            f"{settings['sets_of_groups']:,} choices in depth. Gradients: "
            f"{listing(by_gradients) or 'none'}.",
        ]

    def _scale(self) -> list[str]:
        notes = ["A search can miss: the true loss is at least this, less the error."]
        if any("gradients" not in (score.losses or ()) for score in self.values()):
            notes.append(
                "Without gradients, the error is only that of the attack found, and a network's "
                "holes can lose far more."
            )
        if self.floor is not None:
            notes.append("No detector gets below the floor if honest rows are Gaussian.")
        return notes

    def _notes(self) -> list[str]:
        notes = ["A loss is an attack's impact on the estimate, times its chance to pass."]
        notes += self._scale()
        marks = {mark for name in self for mark in self._marks(name)}
        if "below the floor" in marks:
            notes.append("A row below it uses that they are not, or has a hole that was missed.")
        if "no attack passed" in marks:
            notes.append("Where none passed, the detector may check the readings' rounding.")
        if "too many false alarms" in marks:
            notes.append("A row with too many false alarms has a loss that cannot be compared.")
        if self._kinds:
            notes.append("AUC and caught are of sampled attacks, whatever this attacker holds.")
        for name, count in self._settings.get("starts_from_attacks", {}).items():
            notes.append(f"{count:,} of the attacks {name!r} kept to the threat model, as starts.")
        if self.proven:
            found, (loss, bound) = self["chi-square"].loss, self.proven
            notes.append(
                f"For chi-square the search found {found:.2f}. The audit finds {loss:.2f}, and "
                f"proves that no attack gains more than {bound:.2f}. That says nothing of the "
                "search's strength on a network."
            )
        if self.room:
            notes.append(
                "Honest rows follow the room's model of loads and dispatch, so a detector that "
                "learns from them knows that model. On other rows it can do far worse."
            )
        elif len(self._settings["shape"]) == 3:
            notes.append("Windows have no floor. If they overlap, the error can be too small.")
        return notes + self._terms()
