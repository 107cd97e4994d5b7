"""`Audit`: what an audit found, as objects, text, JSON and a picture."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from pmu_env import Grid, Noise
from pmu_env.continuous.exposure import TOLERANCE
from pmu_env.drawing.pictures import plot_exposure
from pmu_env.grid.grid import power_flow_of
from pmu_env.grid.topology import Topology
from pmu_env.pickling import Stored

from ..output import table
from .legend import legend_data, star_point_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANKED = 10  # so many of the most exposed PMUs are proven, and printed


@dataclass(frozen=True)
class Exposure(Stored):
    """The best attack found on one PMU.

    Attributes:
        loss: its error, summed over the observed buses, times its chance to pass; in degrees.
        upper_bound: it is proven that no attack on this PMU gains more.
        angle_error: what it adds to the PMU's angle, in degrees.
        flow_errors: what it adds to the flow out of the PMU's bus, in MW, by the far bus.
        alarm_probability: the chance that the test raises an alarm under it.
        most_moved_bus, most_moved_by: the bus whose estimate it moves most, and the degrees.
        unchecked: some of its readings, alone or together, can be falsified without any residual.
            Then only the limits bound its loss. None in an audit that release 0.3.0 stored.
    """

    pmu: int
    loss: float
    upper_bound: float
    angle_error: float
    flow_errors: dict[int, float]
    alarm_probability: float
    most_moved_bus: int
    most_moved_by: float
    unchecked: bool | None = None

    def to_dict(self) -> dict[str, Any]:
        flows = [{"to": bus, "mw": mw} for bus, mw in self.flow_errors.items()]
        return asdict(self) | {"flow_errors": flows}


@dataclass(frozen=True)
class Addition(Stored):
    """A further PMU, and the worst exposure once it and those before it are installed.

    Attributes:
        loss, upper_bound: the best attack found on any PMU, and the bound over all of them.
        worst_pmu: where that attack is.
        unobserved: how many buses are still unobserved.
    """

    bus: int
    loss: float
    upper_bound: float
    worst_pmu: int
    unobserved: int


@dataclass(frozen=True, repr=False)
class Audit(Stored):
    """The result of `audit`. Print it, or use `to_dict` and `plot`.

    Attributes:
        grid: the grid that was audited.
        pmus: its installed PMUs.
        zero_injection: the buses whose balance may count.
        noise: the meters and the test.
        limits: the largest errors, in degrees and per unit.
        exposed: every PMU, the worst first. Past the tenth, a bound can be far above its loss.
        unobserved: the buses that no figure covers.
        error_without_attack: the estimate's mean error from noise alone, summed like a loss.
        budget: the most PMUs to add.
        added: the further PMUs, in order. They are fewer than `budget` if no more help.
        needed: further PMUs that would observe every bus: the fewest that a bounded search finds.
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

    @property
    def loss(self) -> float:
        """What the best attack found on any PMU gains."""
        return self.exposed[0].loss

    @property
    def upper_bound(self) -> float:
        """No attack on any one PMU gains more."""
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
            **legend_data(self._topology),
        }

    def plot(self) -> Figure:
        """The exposure on the grid; of over 150 buses, around the four most exposed PMUs."""
        title = (
            f"{self.grid.name}: expected unnoticed error from an attack on each PMU\n"
            f"worst {self.loss:.3g}°, summed over the observed buses"
        )
        if self.added:
            title += f"; {self.added[-1].loss:.3g}° with {len(self.added)} more"
        if self.unobserved:
            title = f"{self._not_observed()}\n{title}"
        losses = {exposure.pmu: exposure.loss for exposure in self.exposed}
        added = [addition.bus for addition in self.added]
        return plot_exposure(self._topology, losses, self.unobserved, added, title)

    def __repr__(self) -> str:
        worst = self._topology.label(self.exposed[0].pmu)
        return f"<Audit of {self.grid.name}: PMU {worst} loses {self.loss:.3f}>"

    def __str__(self) -> str:
        parts = [self._summary(), self._ranking()]
        if self.unobserved:
            parts.insert(0, self._what_would_observe())
        if self.budget:
            parts.append(self._additions())
        mentioned = [bus for one in self.exposed[:RANKED] for bus in (one.pmu, one.most_moved_bus)]
        notes = [*star_point_lines(self._topology, mentioned), self._assumptions()]
        return "\n\n".join([*parts, "\n".join(notes)])

    @property
    def _topology(self) -> Topology:
        return power_flow_of(self.grid).topology

    def _not_observed(self) -> str:
        return (
            f"The grid is not observed: the figures leave out {len(self.unobserved):,} of its "
            f"{self._topology.size:,} buses."
        )

    def _what_would_observe(self) -> str:
        if not self.needed:  # release 0.3.0 did not store them
            return self._not_observed()
        count = len(self.needed)
        return (
            f"{self._not_observed()}\n{count:,} more PMU{'s' * (count > 1)} would observe them, at "
            f"bus {self._topology.listed(self.needed, 20)}; see place --installed."
        )

    def _summary(self) -> str:
        buses, worst = self._topology.size, self._topology.label(self.exposed[0].pmu)
        proof = f"proven: no attack on any PMU gains more than {self.upper_bound:.3f}"
        if self.upper_bound > self.loss * (1 + TOLERANCE):
            gap = self.upper_bound / self.loss - 1
            proof += f"; the work ran out, and left a gap of {gap:.1%}"
        lines = [
            f"{self.grid.name}: {len(self.pmus):,} PMU{'s' * (len(self.pmus) > 1)}, with "
            f"{buses - len(self.unobserved):,} of {buses:,} buses observed",
            f"unobserved:     {self._topology.listed(self.unobserved, 20) or 'none'}",
            f"worst exposure: {self.loss:.3f} degrees, at PMU {worst}; {proof}",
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
                label(exposure.pmu) + " *" * bool(exposure.unchecked),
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

    def _additions(self) -> str:
        title = "Further PMUs, each the best near the worst PMU. This is greedy, not the best set."
        header = ["add bus", "worst loss", "bound", "at PMU", "unobserved"]
        rows = [
            [
                self._topology.label(step.bus),
                f"{step.loss:.3f}",
                f"{step.upper_bound:.3f}",
                self._topology.label(step.worst_pmu),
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
        return (
            f"Assumed: a DC least-squares estimate from PMUs alone, noise of {noise.angle:g} deg "
            f"and {noise.flow * base:g} MW ({base:g} MVA base), one chi-square test with "
            f"{100 * noise.false_alarm:g} % false alarms.\n"
            "The attacker knows all this, controls one PMU, and moves each of its readings by up "
            f"to {self.limits[0]:g} deg or {self.limits[1] * base:g} MW."
        )
