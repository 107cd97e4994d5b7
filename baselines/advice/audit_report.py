"""`Audit`: what an audit found, as objects, text, JSON and a picture."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from pmu_env import Grid, Noise
from pmu_env.drawing.pictures import plot_exposure
from pmu_env.errors import counted
from pmu_env.estimation.equipment import Meter
from pmu_env.grid.grid import power_flow_of
from pmu_env.grid.topology import Topology
from pmu_env.pickling import Stored
from pmu_env.proofs.exposure import TOLERANCE

from ..output import table
from .findings import Addition, Exposure, Group
from .legend import legend_data, meter_data, reactance_data, reactance_lines, star_point_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANKED = 10  # so many of the most exposed PMUs are proven, and printed


@dataclass(frozen=True, repr=False)
class Audit(Stored):
    """The result of `audit`. Print it, or use `to_dict` and `plot`.

    Attributes:
        grid: the grid that was audited.
        pmus: its installed PMUs.
        zero_injection: the buses whose balance may count.
        noise: the PMUs' noise, and the test.
        limits: the largest errors, in degrees and per unit.
        exposed: every PMU alone, the worst first. Past the tenth, or with `holds` past the first,
            a bound can be far above its loss.
        unobserved: the buses that no figure covers.
        error_without_attack: the estimate's mean error from noise alone, summed like a loss.
        budget: the most PMUs to add.
        added: the further PMUs, in order. They are fewer than `budget` if no more help.
        needed: further PMUs that would observe every bus: the fewest that a bounded search finds.
        meters: each SCADA meter's bus, its far bus or None for an injection, and its noise in MW.
        holds: how many PMUs the attacker controls together.
        several, several_bound: with more than one, what `groups` and `upper_bound` give.
    """

    grid: Grid
    pmus: tuple[int, ...]
    zero_injection: tuple[int, ...]
    noise: Noise
    limits: tuple[float, float]
    exposed: tuple[Exposure, ...]
    unobserved: tuple[int, ...]
    error_without_attack: float
    budget: int
    added: tuple[Addition, ...]
    needed: tuple[int, ...] = ()
    meters: tuple[Meter, ...] = ()
    holds: int = 1
    several: tuple[Group, ...] = ()
    several_bound: float | None = None

    @property
    def groups(self) -> tuple[Group, ...]:
        """Up to ten groups of `holds` PMUs, the worst first, each with its `pmus` and `loss`."""
        return self.several or tuple(map(Group.of_one, self.exposed[:RANKED]))

    @property
    def loss(self) -> float:
        """What the best attack found gains."""
        return self.groups[0].loss

    @property
    def upper_bound(self) -> float | None:
        """No attack on `holds` PMUs gains more. None if the groups were too many to bound."""
        if self.holds > 1:
            return self.several_bound
        return max(exposure.upper_bound for exposure in self.exposed)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `pmu-env audit --json` prints it."""
        return {
            "case": self.grid.name,
            "pmus": list(self.pmus),
            "zero_injection": list(self.zero_injection),
            "noise": asdict(self.noise),
            "limits": list(self.limits),
            "base_mva": power_flow_of(self.grid).base_mva,
            "loss": self.loss,
            "upper_bound": self.upper_bound,
            "error_without_attack": self.error_without_attack,
            "unobserved": list(self.unobserved),
            "exposed": [exposure.to_dict() for exposure in self.exposed],
            "added": [asdict(addition) for addition in self.added],
            "needed": list(self.needed),
            "meters": meter_data(self.meters),
            "holds": self.holds,
            "groups": [group.to_dict() for group in self.groups],
            **legend_data(self._topology),
            **reactance_data(self.grid),
        }

    def plot(self) -> Figure:
        """The exposure on the grid; of over 150 buses, around the four most exposed PMUs."""
        title = (
            f"{self.grid.name}: expected unnoticed error from an attack on each PMU\n"
            f"worst {self.exposed[0].loss:.3g}°, summed over the observed buses"
        )
        if self.holds > 1:
            title += f"\nPMUs {self._held(self.groups[0].pmus)} together: {self.loss:.3g}°"
        if self.added:
            title += f"; {self.added[-1].loss:.3g}° with {len(self.added)} more"
        if self.unobserved:
            title = f"{self._not_observed()}\n{title}"
        losses = {exposure.pmu: exposure.loss for exposure in self.exposed}
        added = [addition.bus for addition in self.added]
        return plot_exposure(self._topology, losses, self.unobserved, added, title)

    def __repr__(self) -> str:
        worst = self._held(self.groups[0].pmus)
        return f"<Audit of {self.grid.name}: PMU {worst} loses {self.loss:.3f}>"

    def __str__(self) -> str:
        parts = [self._summary(), self._ranking() if self.holds == 1 else self._worst_groups()]
        if self.unobserved:
            parts.insert(0, self._what_would_observe())
        if self.budget:
            parts.append(self._additions())
        mentioned = [bus for one in self.groups for bus in (*one.pmus, one.most_moved_bus)]
        notes = [*star_point_lines(self._topology, mentioned), self._assumptions()]
        return "\n\n".join([*parts, "\n".join(notes)])

    @property
    def _topology(self) -> Topology:
        return power_flow_of(self.grid).topology

    def _held(self, pmus: tuple[int, ...]) -> str:
        return " + ".join(map(self._topology.label, pmus))

    def _not_observed(self) -> str:
        return (
            f"The grid is not observed: the figures leave out {len(self.unobserved):,} of its "
            f"{self._topology.size:,} buses."
        )

    def _what_would_observe(self) -> str:
        if not self.needed:  # release 0.3.0 did not store them
            return self._not_observed()
        more = counted(len(self.needed), "more PMU")
        return (
            f"{self._not_observed()}\n{more} would observe them, at "
            f"bus {self._topology.listed(self.needed, 20)}; see place --installed."
        )

    def _summary(self) -> str:
        buses, worst = self._topology.size, self._held(self.groups[0].pmus)
        bound, loss = self.upper_bound, f"{self.loss:.3f}"
        proof = "the groups are too many to bound, so only the likely ones were searched"
        if bound is not None:
            target = "PMU" if self.holds == 1 else f"{self.holds} PMUs"
            proof = f"proven: no attack on any {target} gains more than {bound:.3f}"
            if bound > self.loss * (1 + TOLERANCE):
                proof += f"; the work ran out, and left a gap of {bound / self.loss - 1:.1%}"
        if bound is None or bound > self.loss * (1 + TOLERANCE):
            loss = f"at least {loss}"
        lines = [
            f"{self.grid.name}: {counted(len(self.pmus), 'PMU')}, with "
            f"{buses - len(self.unobserved):,} of {buses:,} buses observed",
            f"unobserved:     {self._topology.listed(self.unobserved, 20) or 'none'}",
            f"worst exposure: {loss} degrees, at PMU {worst}; {proof}",
            f"with no attack: {self.error_without_attack:.3f} degrees of mean error, from noise",
            "Both are sums over the observed buses. A loss is an attack's bias times its chance "
            "to pass the test.",
        ]
        return "\n".join(lines)

    def _ranking(self) -> str:
        label = self._topology.label
        header = ["PMU", "loss", "bound", "alarm", "moves most", "angle error", "flow errors, MW"]
        rows = [
            [
                label(exposure.pmu) + (" *" if exposure.unchecked else ""),
                f"{exposure.loss:.3f}",
                f"{exposure.upper_bound:.3f}",
                f"{exposure.alarm_probability:.0%}",
                f"bus {label(exposure.most_moved_bus)}: {exposure.most_moved_by:+.2f} deg",
                f"{exposure.angle_error:+.2f} deg",
                ", ".join(f"to {label(to)}: {mw:+.1f}" for to, mw in exposure.flow_errors.items()),
            ]
            for exposure in self.exposed[:RANKED]
        ]
        text = table("The most exposed PMUs, and the best attack on each", header, rows)
        if unchecked := sum(bool(exposure.unchecked) for exposure in self.exposed):
            text += (
                f"\n* has readings that no test can check ({unchecked:,} of {len(self.pmus):,} "
                "PMUs). Only --limits bounds such a PMU's loss: wider limits give a larger one."
            )
        others = max((exposure.upper_bound for exposure in self.exposed[RANKED:]), default=0)
        if others > self.exposed[:RANKED][-1].loss * (1 + TOLERANCE):
            text += f"\nAnother PMU may reach {others:.3f}, so the ranking is not proven."
        return text

    def _worst_groups(self) -> str:
        label = self._topology.label
        header = ["PMUs", "loss", "alarm", "moves most", "at PMU", "angle error", "flow errors, MW"]
        rows = []
        for group in self.groups:
            moved = f"bus {label(group.most_moved_bus)}: {group.most_moved_by:+.2f} deg"
            alarm = f"{group.alarm_probability:.0%}"
            about = [self._held(group.pmus), f"{group.loss:.3f}", alarm, moved]
            for pmu, flows in group.flow_errors.items():
                errors = ", ".join(f"to {label(to)}: {mw:+.1f}" for to, mw in flows.items())
                rows.append([*about, label(pmu), f"{group.angle_errors[pmu]:+.2f} deg", errors])
                about = [""] * len(about)
        title = "The worst groups found, and the best attack on each. A loss is at least this."
        return table(title, header, rows)

    def _additions(self) -> str:
        title = "Further PMUs, each the best near the worst PMU. This is greedy, not the best set."
        header = ["add bus", "worst loss", "bound", "at PMU", "unobserved"]
        rows = [
            [
                self._topology.label(step.bus),
                f"{step.loss:.3f}",
                "none" if step.upper_bound is None else f"{step.upper_bound:.3f}",
                self._held((step.worst_pmu, *step.held_with)),
                step.unobserved,
            ]
            for step in self.added
        ]
        lines = [table(title, header, rows) if rows else title]
        if self.added and self.added[-1].unobserved:
            lines.append(
                "These lower the loss at the observed buses, and leave "
                f"{self.added[-1].unobserved:,} unobserved."
            )
        if len(self.added) < self.budget:
            lines.append("Stopped: no bus near the worst PMU lowers the worst loss.")
        return "\n".join(lines)

    def _assumptions(self) -> str:
        noise, base = self.noise, power_flow_of(self.grid).base_mva
        sources = f"PMUs and {len(self.meters):,} SCADA meters" if self.meters else "PMUs alone"
        held = "one PMU" if self.holds == 1 else f"{self.holds} PMUs"
        lines = [
            f"Assumed: a DC least-squares estimate from {sources}, PMU noise of "
            f"{noise.angle:g} deg and {noise.flow * base:g} MW ({base:g} MVA base), one "
            f"chi-square test with {100 * noise.false_alarm:g} % false alarms.",
            f"The attacker knows all this, controls {held}, and moves each reading by up "
            f"to {self.limits[0]:g} deg or {self.limits[1] * base:g} MW.",
            *reactance_lines(self.grid),
        ]
        if not self.meters and self.holds == 1:
            lines.append(
                "SCADA meters (--meters) or a second attacked PMU (--holds 2) can change these "
                "figures severalfold."
            )
        return "\n".join(lines)
