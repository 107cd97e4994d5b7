"""`diagnose`: why two policies are not at an equilibrium."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pmu_env import Score, make_game, plot_strategies, usage
from pmu_env.core.actions import AGENTS
from pmu_env.core.explanation import Mistake, Part
from pmu_env.core.game import grid_rules_of
from pmu_env.core.score import as_score
from pmu_env.core.strategies import Policy
from pmu_env.errors import InputError, whole_number
from pmu_env.pickling import Stored

from ..output import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROUNDING = 1e-9  # degrees; a smaller cost is no mistake


@dataclass(frozen=True, repr=False)
class Diagnosis(Stored):
    """The result of `diagnose`. It prints as a report.

    Attributes:
        score: the two policies' `Score`.
        responses: for each player, what its best response does, in words.
        mistakes: for each player, the information states that cost it most. Each has the `state`
            in words, its `cost`, what the policy `plays` there, and the `better` move.
        districts: of `Districts`, those furthest from Nash play. Each has a `name`, its own
            `nash_conv`, its campaign as `game`, and the `attacker` and `defender` in that.
        district_scores: of `Districts`, the name and the `Score` of every scored one, in order.
    """

    score: Score
    responses: dict[str, str]
    mistakes: dict[str, tuple[Mistake, ...]]
    districts: tuple[Part, ...] = ()
    district_scores: tuple[tuple[str, Score], ...] = ()

    def plot(self, rank: int = 0) -> Figure:
        """Draw `districts[rank]` with both policies' first moves."""
        if whole_number("rank", rank, 0) >= len(self.districts):
            raise InputError(
                f"this diagnosis has {len(self.districts)} districts to draw; for a game on one "
                "grid, see pmu_env.plot_strategies"
            )
        part = self.districts[rank]
        return plot_strategies(part.game, part.attacker, part.defender)

    def __repr__(self) -> str:
        score = self.score
        within = f", to within {score.error:.4f}" if score.error else ""
        summary = (
            f"nash_conv is {score.nash_conv:.4f} degrees{within}, and the attacker's expected "
            f"reward {score.payoff:.4f}.\n"
            "A gain is what a player passes up against the other's present policy. So it also "
            "shows where that policy is open."
        )
        gains = {"attacker": score.attacker_gain, "defender": score.defender_gain}
        sections = [self._section(agent, gains[agent]) for agent in AGENTS]
        if rows := [[f"{part.nash_conv:.4f}", part.name] for part in self.districts]:
            title = "The districts that cost most. Within a district, buses go by their positions."
            sections.insert(0, table(title, ["nash_conv", "district"], rows))
        return "\n\n".join([summary, *sections])

    def _section(self, agent: str, gain: float) -> str:
        if not self.mistakes[agent]:
            return f"The {agent} responds best already."
        title = f"The {agent} could gain {gain:.4f}. Its best response: {self.responses[agent]}."
        rows = [
            [
                f"{mistake.cost:.4f}",
                mistake.state,
                "; ".join(f"{move} ({p:.1%})" for move, p in mistake.plays.items()),
                mistake.better,
            ]
            for mistake in self.mistakes[agent]
        ]
        return table(title, ["cost", "information state", "it plays most", "better"], rows)


def diagnose(case: Any, attacker: Policy, defender: Policy) -> Diagnosis:
    """Score two policies, and say where each falls short of a best response.

    The arguments are those of `pmu_env.score`.

    >>> diagnose("ieee14-v0", None, None).responses["defender"]
    'bus 3'
    """
    usage.report_exact_model()
    rules = grid_rules_of(make_game(case))
    snapshots = rules.snapshot("attacker", attacker), rules.snapshot("defender", defender)
    result, explanations, districts, scores = rules.explain(*snapshots)
    return Diagnosis(
        score=as_score(rules, result),
        responses={agent: found.response for agent, found in explanations.items()},
        mistakes={
            agent: tuple(mistake for mistake in found.mistakes if mistake.cost > _ROUNDING)
            for agent, found in explanations.items()
        },
        districts=districts,
        district_scores=scores,
    )
