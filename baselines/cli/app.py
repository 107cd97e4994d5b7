"""The commands."""

from __future__ import annotations

import io
import sys
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import pmu_env
from pmu_env import Placement
from pmu_env.errors import InputError, MissingExtraError, SolverError, counted
from pmu_env.grid.topology import Topology
from pmu_env.readers.loading import load_topology

from .. import output
from ..advice import planning
from ..advice.legend import legend_data, reactance_data, reactance_lines, star_point_lines
from ..kinds import solving
from ..kinds.table import GRID_KINDS, grid_kind_of
from ..output import table
from ..paper import report
from ..solvers.campaign.methods import CFR_TOLERANCE
from ..solvers.one_shot.methods import EXP3_ROUNDS
from . import games
from . import options as shared
from .benchmark import benchmark, suite
from .control_room import audit, sample
from .play import play
from .session import compute

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Methods(StrEnum):
    lp = "lp"
    lemke_howson = "lemke-howson"
    exp3 = "exp3"
    cfr = "cfr"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pmu-env {pmu_env.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """A zero-sum game on a power grid: an attacker falsifies the readings of a phasor measurement
    unit (PMU), and a defender adds PMUs to catch it."""


@app.command()
def reproduce(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write JSON, CSV and a plot here.")
    ] = None,
    seed: shared.Seed = 0,
    rounds: Annotated[int, Option(help="EXP3's rounds.")] = EXP3_ROUNDS,
    json: shared.Json = False,
) -> None:
    """Compute the paper's tables and compare them with print."""
    result = compute("reproducing", lambda: report.reproduce(out, seed=seed, rounds=rounds))
    print(output.as_json(result.to_dict()) if json else result)


@app.command()
def solve(
    context: typer.Context,
    case: shared.Case,
    method: Annotated[
        Methods, Option(help="lp is exact; on a large campaign cfr takes over.")
    ] = Methods.lp,
    pmus: shared.Pmus = None,
    candidates: shared.Candidates = None,
    zero_injection: shared.ZeroInjection = False,
    zibs: shared.Zibs = None,
    extra_pmus: Annotated[
        int | None, Option(metavar="K", help="PMUs that the defender adds. Default: 1.")
    ] = None,
    norm: shared.Norm = shared.Norms.one,
    affected: shared.Affected = shared.Readings.far_end,
    noise: shared.NoiseLevels = None,
    false_alarm: shared.FalseAlarm = None,
    magnitude: shared.Magnitude = None,
    seed: shared.Seed = 0,
    rounds: Annotated[int | None, Option(help=f"EXP3's rounds. Default: {EXP3_ROUNDS}.")] = None,
    campaign: Annotated[
        int | None, Option(metavar="ROUNDS", help="Solve a campaign of this many rounds.")
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(
            help="CFR's nash_conv, in degrees and as a share of a value below 1. "
            f"Default: {CFR_TOLERANCE}, or 0.1 % of the value on the largest campaigns. "
            "With --continuous, the gap to prove. Default: 0.01."
        ),
    ] = None,
    continuous: Annotated[
        bool, Option("--continuous", help="The attacker chooses each error, within limits.")
    ] = False,
    limits: shared.Limits = None,
    plot: shared.Plot = None,
    json: shared.Json = False,
) -> None:
    """Find the equilibrium of one game of any kind. CASE can also be a task."""

    def work() -> tuple[str, dict[str, Any]]:
        if plot:
            output.check_figure_path(plot)
        game = games.build_game(
            case,
            pmus=pmus,
            candidates=candidates,
            zero_injection=zero_injection,
            zibs=zibs,
            noise=noise,
            false_alarm=false_alarm,
            magnitude=magnitude,
            norm=norm,
            affected=affected,
            extra_pmus=extra_pmus,
            rounds=campaign,
            continuous=continuous or None,
            limits=limits,
        )
        is_given = getattr(context.get_parameter_source("method"), "name", "") != "DEFAULT"
        asked = method.value if is_given else solving.DEFAULT_METHOD
        solution = solving.solve(game, asked, seed=seed, rounds=rounds, tolerance=tolerance)
        if plot:
            output.write_figure(
                plot, pmu_env.plot_strategies(game, solution.attacker, solution.defender)
            )
        words, data = _with_legend(game, *grid_kind_of(game).report(solution))
        return words + games.note_of_placement(case, pmus), data

    words, data = compute(f"reading {case}", work)
    print(output.as_json(data) if json else words)


def _with_legend(game: Any, words: str, data: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if not hasattr(game, "grid"):
        return words, data
    topology = load_topology(game)
    attacked = [attack["pmu"] for attack in data["attacker"] if attack["pmu"] is not None]
    lines = [words, *star_point_lines(topology, attacked), *reactance_lines(game.grid)]
    return "\n".join(lines), data | legend_data(topology) | reactance_data(game.grid)


@app.command()
def place(
    case: shared.Case,
    zero_injection: shared.ZeroInjection = False,
    zibs: shared.Zibs = None,
    costs: Annotated[
        Path | None, Option(metavar="CSV", help="Columns bus and cost. Default: 1 a bus.")
    ] = None,
    installed: Annotated[
        str | None, shared.bus_option("Buses that have a PMU, as 2,6 or a file.")
    ] = None,
    forbidden: Annotated[str | None, shared.bus_option("Buses that cannot take one.")] = None,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Then give the best so far, with a bound.")
    ] = None,
    n_minus_1: Annotated[
        bool, Option("--n-minus-1", help="Keep the grid observed when any one PMU fails.")
    ] = False,
    columns: shared.Columns = None,
    json: shared.Json = False,
) -> None:
    """Find the cheapest PMUs that observe the whole grid."""

    def work() -> tuple[Topology, pmu_env.Placement]:
        grid = load_topology(case, shared.columns_of(columns))
        return grid, pmu_env.place_pmus(
            grid,
            zero_injection=shared.zero_injection_buses(zero_injection, zibs, grid),
            costs=costs,
            installed=shared.buses("--installed", installed, grid) or (),
            forbidden=shared.buses("--forbidden", forbidden, grid) or (),
            time_limit=time_limit,
            n_minus_1=n_minus_1,
        )

    grid, placement = compute(f"reading {case}", work)
    print(
        output.as_json({"case": grid.name, **asdict(placement), **legend_data(grid)})
        if json
        else placement_text(grid, placement, n_minus_1)
    )


@app.command()
def plan(
    case: shared.Case,
    budget: Annotated[int, Option(metavar="K", help="The most extra PMUs to consider.")],
    pmus: shared.Pmus = None,
    candidates: shared.Candidates = None,
    zero_injection: shared.ZeroInjection = False,
    zibs: shared.Zibs = None,
    norm: shared.Norm = shared.Norms.one,
    affected: shared.Affected = shared.Readings.far_end,
    noise: shared.NoiseLevels = None,
    false_alarm: shared.FalseAlarm = None,
    magnitude: shared.Magnitude = None,
    plot: shared.Plot = None,
    json: shared.Json = False,
) -> None:
    """Show what 0 to K extra PMUs buy, and where to install them."""

    def work() -> planning.Plan:
        if plot:
            output.check_figure_path(plot)
        game = games.build_game(
            case,
            pmus=pmus,
            candidates=candidates,
            zero_injection=zero_injection,
            zibs=zibs,
            noise=noise,
            false_alarm=false_alarm,
            magnitude=magnitude,
            norm=norm,
            affected=affected,
        )
        may_prune = games.considers_every_bus(case, candidates, noise)
        result = planning.make_plan(game, budget, may_prune)
        if plot:
            output.write_figure(plot, result.plot())
        return result

    result = compute(f"reading {case}", work)
    words = f"{result}{games.note_of_placement(case, pmus)}"
    print(output.as_json(result.to_dict()) if json else words)


@app.command()
def tasks(json: shared.Json = False) -> None:
    """List the benchmark's tasks and their sizes."""
    lists = {
        kind.heading: [
            {"id": task, **kind.describe(pmu_env.make_game(task))} for task in kind.tasks
        ]
        for kind in GRID_KINDS.values()
    }
    tables = (rows_table(name.title(), rows) for name, rows in lists.items())
    print(output.as_json(lists) if json else "\n\n".join(tables))


app.command()(audit)
app.command()(sample)
app.command()(suite)
app.command()(benchmark)
app.command()(play)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the console cannot show
    try:
        app()
    except (InputError, MissingExtraError, SolverError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError) else 2)
    except MemoryError:
        print("error: the memory ran out", file=sys.stderr)
        sys.exit(1)


def placement_text(grid: Topology, placement: Placement, n_minus_1: bool) -> str:
    spare = ", also when any one fails" if n_minus_1 else ""
    proof = "proven optimal"
    if not placement.optimal:
        proof = f"not proven optimal: no placement costs less than {placement.lower_bound:,.15g}"
    stars = len(grid.star_points)
    observed = f"{grid.size - stars:,} buses"
    if stars:
        observed += f" and {counted(stars, 'star point')}"
    lines = [
        f"{grid.name}: {len(placement.pmus):,} PMUs observe all {observed}{spare}",
        f"cost {placement.cost:,.15g}, redundancy {placement.redundancy:,}, {proof}",
        f"PMUs: {','.join(map(grid.label, placement.pmus))}",
    ]
    return "\n".join(lines + star_point_lines(grid))


def rows_table(title: str, rows: list[dict[str, Any]]) -> str:
    header = [name.replace("_", " ").replace("pmus", "PMUs") for name in rows[0]]
    return table(title, header, [list(map(_cell, row.values())) for row in rows])


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value['angle']:g},{value['flow']:g}"
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
