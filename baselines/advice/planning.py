"""The planner's question: what does each further PMU buy?"""

from __future__ import annotations

import logging
import warnings
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pmu_env import Game, make_game
from pmu_env.arrays import row_lists
from pmu_env.core.game import rules_of
from pmu_env.drawing.pictures import new_figure
from pmu_env.errors import InputError, listing, whole_number
from pmu_env.one_shot.coverage.model import CoverageModel
from pmu_env.one_shot.game import derive, game_of
from pmu_env.one_shot.matrix_model import MatrixModel
from pmu_env.one_shot.residual.tables import fits
from pmu_env.one_shot.rules import OneShotRules
from pmu_env.pickling import Stored

from ..output import COLOURS, table
from ..solvers.one_shot.double_oracle import double_oracle
from ..solvers.one_shot.fixed import best_fixed_defence
from ..solvers.solution import assumptions, assumptions_note, defended_buses, describe_attack
from .legend import legend_data, star_point_lines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_EXPOSED = 10


@dataclass(frozen=True)
class PlanRow(Stored):
    """What a number of extra PMUs achieves. Losses are worst-case, in degrees."""

    extra_pmus: int
    mixed_loss: float  # of the equilibrium mix
    detection_rate: float  # at that equilibrium
    nash_conv: float  # its certificate
    fixed_loss: float  # of the best fixed placement
    fixed_buses: list[int]
    pruned: bool = False  # only Algorithm 2's candidates were tried, since all would be too many


@dataclass(frozen=True)
class Plan(Stored):
    """The result of `plan`. Print it for a table.

    Attributes:
        game: the game that was planned for.
        rows: one for each number of extra PMUs from 0.
        exposed: the single measurements whose falsification does most harm unseen by the base
            PMUs, each with its `impact` and the candidates that would catch it. With noise
            the impact is the expected one, and to catch is to detect at least half of the time.
        cut_short: the rows end before the budget, since with noise more defences cannot be listed.
    """

    game: Game = field(repr=False)
    rows: list[PlanRow]
    exposed: list[dict[str, Any]]
    cut_short: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `pmu-env plan --json` prints it."""
        return {
            "case": self.game.grid.name,
            "pmus": list(self.game.pmus),
            "candidates": list(self.game.candidates),
            **assumptions(self.game),
            "cut_short": self.cut_short,
            "rows": [asdict(row) for row in self.rows],
            "exposed": self.exposed,
            **legend_data(rules_of(self.game).board.topology),
        }

    def __str__(self) -> str:
        options = table(
            f"{self.game.grid.name}, {len(self.game.pmus):,} base PMUs: worst-case loss in degrees",
            ["extra PMUs", "equilibrium mix", "its detection rate", "best fixed", "fixed at buses"],
            [
                [
                    r.extra_pmus,
                    f"{r.mixed_loss:.4f}",
                    f"{r.detection_rate:.1%}",
                    f"{r.fixed_loss:.4f}",
                    listing(r.fixed_buses, 100) or "-",
                ]
                for r in self.rows
            ],
        )
        exposed = table(
            "Most exposed measurements",
            ["measurement", "impact", "caught from bus"],
            [
                [m["label"], f"{m['impact']:.4f}", listing(m["caught_from"]) or "no candidate"]
                for m in self.exposed
            ],
        )
        notes = ["Each fixed placement is the best for its own budget, and may drop earlier buses."]
        if self.game.load_variation:
            notes.append("These figures hold at the nominal loads.")
        if len(self.rows) > len(self.game.candidates):
            notes.append("The last row takes every candidate, so the table ends there.")
        if self.cut_short:
            notes.append("The table ends here: with noise, larger defences are too many to list.")
        if pruned := [row.extra_pmus for row in self.rows if row.pruned]:
            notes.append(
                f"From {pruned[0]} extra PMUs on, every bus as a candidate is past the size limit: "
                "those rows have Algorithm 2's candidates, which can leave out the best buses."
            )
        notes.append(assumptions_note(self.game))
        notes += star_point_lines(
            rules_of(self.game).board.topology, (m["pmu"] for m in self.exposed)
        )
        return "\n\n".join([options, "\n".join(notes), exposed])

    def plot(self) -> Figure:
        """Loss and detection rate against the number of extra PMUs."""
        figure = new_figure()
        figure.set_size_inches(9, 3.8)
        figure.set_layout_engine("constrained")
        loss, rate = figure.subplots(1, 2)
        counts = [row.extra_pmus for row in self.rows]
        loss.plot(
            counts,
            [row.fixed_loss for row in self.rows],
            "s--",
            color=COLOURS[1],
            label="best fixed placement",
            clip_on=False,
        )
        loss.plot(
            counts,
            [row.mixed_loss for row in self.rows],
            "o-",
            color=COLOURS[0],
            label="equilibrium mix",
            clip_on=False,
        )
        loss.set(ylabel="worst-case loss (degrees)", ylim=(0, None))
        loss.legend()
        rate.plot(
            counts,
            [100 * row.detection_rate for row in self.rows],
            "o-",
            color=COLOURS[0],
            clip_on=False,
        )
        rate.set(ylabel="detection rate at the equilibrium (%)", ylim=(0, 100))
        for axes in (loss, rate):
            axes.set_xlabel("extra PMUs")
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
            axes.grid(alpha=0.3)
        noise = " with noise" if self.game.noise else ""
        figure.suptitle(f"{self.game.grid.name}{noise}: what extra PMUs buy", parse_math=False)
        return figure


def plan(case: Any, budget: int) -> Plan:
    """The equilibrium mix and the best fixed placement for 0 to `budget` extra PMUs.

    `case` is a `Game`, a task id, or anything that `load_grid` takes. The rows end early if the
    budget is above the number of candidates, or with noise if the defences are too many to list.

    >>> [(row.fixed_buses, round(row.fixed_loss, 4)) for row in plan("case14", 1).rows]
    [([], 1.2954), ([3], 0.5012)]
    """
    return make_plan(make_game(case), budget, may_prune=False)


def make_plan(game: Any, budget: int, may_prune: bool) -> Plan:
    """See `plan`. With `may_prune`, rows past the size limit take Algorithm 2's candidates."""
    budget = whole_number("budget", budget, 0)
    if not isinstance(game, Game):
        raise InputError("a plan is for the one-shot game; the other kinds have one extra PMU")
    attack, loss = game.best_attack({(): 1})
    _warn_if_amplified(game, loss)
    rows = [PlanRow(0, loss, game.detection_rate({attack: 1}, {(): 1}), 0.0, loss, [])]
    current = game
    for count in range(1, min(budget, len(game.candidates)) + 1):
        _log.info("planning for %d of %d extra PMUs", count, budget)
        if may_prune and current is game and not _fits(game, count):
            current = derive(game, candidates=None)
        if not _fits(current, count):
            return Plan(game, rows, _most_exposed(game), cut_short=True)
        rules = rules_of(current)
        variant = game_of(OneShotRules(rules.payoff, rules.effects, count, rules.angles))
        rows.append(_row(variant, pruned=current is not game))
    return Plan(game, rows, _most_exposed(game))


def _warn_if_amplified(game: Game, loss: float) -> None:
    """Zero-injection buses can carry an error on, and multiply it at each step."""
    board, span = rules_of(game).board, float(np.ptp(game.grid.angles))
    factors = abs(board.carried).max(axis=0).toarray().ravel()
    if loss > span and factors.max() > 1:
        bus = board.topology.label(int(board.topology.numbers[factors.argmax()]))
        warnings.warn(
            f"the worst loss, {loss:.3g} degrees, is more than the {span:.3g} that the grid's "
            f"angles span. Zero-injection buses amplify errors, up to {factors.max():.3g} times at "
            f"bus {bus}. A control room would notice such an estimate: give that bus a PMU",
            stacklevel=4,
        )


def _fits(game: Game, count: int) -> bool:
    return count <= len(game.candidates) and (not game.noise or fits(rules_of(game).payoff, count))


def _row(game: Game, pruned: bool) -> PlanRow:
    mix = double_oracle(game)
    defence, loss = best_fixed_defence(game)
    return PlanRow(
        extra_pmus=game.extra_pmus,
        mixed_loss=mix.worst_case_loss,
        detection_rate=mix.detection_rate,
        nash_conv=mix.nash_conv,
        fixed_loss=loss,
        fixed_buses=defended_buses(game, defence),
        pruned=pruned,
    )


def _most_exposed(game: Game) -> list[dict[str, Any]]:
    payoff, model = rules_of(game).payoff, rules_of(game).model
    # With noise, any measurement that the attacker may falsify can go undetected.
    live = payoff.numbering.bits if game.noise else payoff.exposed
    attacks = payoff.numbering.singles(live.nonzero()[0])
    impacts = model.rewards(attacks, [()])[:, 0]
    top = np.argsort(-impacts, kind="stable")[:_EXPOSED]
    top = top[impacts[top] > 1e-12 * impacts.max(initial=0)]  # without flow, there is only rounding
    return [
        {
            **describe_attack(game, attack),
            "impact": impact,
            "caught_from": defended_buses(game, _catchers(model, attack)),
        }
        for attack, impact in zip(attacks[top].tolist(), impacts[top].tolist(), strict=True)
    ]


def _catchers(model: MatrixModel, attack: int) -> list[int]:
    if isinstance(model, CoverageModel):
        return row_lists(model.catchers(np.array([attack])))[0]
    candidates = range(len(model.board.candidates))
    return [c for c in candidates if model.matchup({attack: 1}, {c: 1}).detection_rate >= 0.5]
