"""The commands `audit` and `sample`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pmu_env import ControlRoom, Grid
from pmu_env.errors import InputError
from pmu_env.estimation.equipment import default_noise
from pmu_env.readers.loading import load_network, load_topology

from .. import output
from ..advice import auditing
from ..advice.audit_report import Audit
from ..advice.sample_files import check_sample_path, write_samples
from . import games
from . import options as shared
from .session import compute


class Attacks(StrEnum):
    scaled = "scaled"
    random = "random"
    stealthy = "stealthy"


Installed = Annotated[
    str | None, shared.bus_option("Installed PMUs, as 2,6,7,9 or a file. Default: place's.")
]
Meters = Annotated[
    str | None,
    Option(metavar="KIND|FILE", help="SCADA meters: flows, injections, all, or a table of them."),
]


def audit(
    case: shared.Case,
    pmus: Installed = None,
    meters: Meters = None,
    holds: Annotated[int, Option(metavar="K", help="PMUs that the attacker controls.")] = 1,
    zero_injection: shared.ZeroInjection = False,
    zibs: shared.Zibs = None,
    noise: shared.NoiseLevels = None,
    false_alarm: shared.FalseAlarm = None,
    limits: shared.Limits = None,
    budget: Annotated[int, Option(metavar="K", help="Add up to K PMUs, greedily.")] = 0,
    forbidden: Annotated[str | None, shared.bus_option("Buses that cannot take one.")] = None,
    columns: shared.Columns = None,
    plot: shared.Plot = None,
    json: shared.Json = False,
) -> None:
    """Show how far an attack on the installed PMUs can move the estimate unnoticed."""

    def work() -> Audit:
        if plot:
            output.check_figure_path(plot)
        if forbidden is not None and not budget:
            raise InputError("--forbidden goes with --budget")
        grid = load_network(case, shared.columns_of(columns))
        result = auditing.audit(
            grid,
            **_equipment(grid, pmus, zero_injection, zibs, noise, false_alarm, limits),
            meters=meters,
            holds=holds,
            budget=budget,
            forbidden=shared.buses("--forbidden", forbidden, load_topology(grid)) or (),
        )
        if plot:
            output.write_figure(plot, result.plot())
        return result

    result = compute(f"reading {case}", work)
    words = f"{result}{games.note_of_placement(case, pmus)}"
    print(output.as_json(result.to_dict()) if json else words)


def sample(
    case: shared.Case,
    count: Annotated[int, Option(metavar="N", help="Rows to draw.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .csv, .npz or .mat file.")],
    attacks: Annotated[Attacks, Option(help="The kind of attack.")] = Attacks.random,
    share: Annotated[float, Option(metavar="P", help="Of the rows that are attacked.")] = 0.5,
    seed: Annotated[int, Option(metavar="N", help="Of the loads, the noise and the attacks.")] = 0,
    pmus: Installed = None,
    meters: Meters = None,
    zero_injection: shared.ZeroInjection = False,
    zibs: shared.Zibs = None,
    noise: shared.NoiseLevels = None,
    limits: shared.Limits = None,
    load_variation: Annotated[
        float, Option(metavar="SHARE", help="Each load varies by up to this, in each row.")
    ] = 0.2,
    loads: Annotated[
        str | None, Option(metavar="FILE", help="A factor for each hour, or MW by hour and bus.")
    ] = None,
    dispatch_variation: Annotated[
        float, Option(metavar="SHARE", help="Each generator deviates by up to this, in each row.")
    ] = 0.0,
    json: shared.Json = False,
) -> None:
    """Write labelled readings, with and without attacks."""

    def work() -> tuple[str, list[Path]]:
        check_sample_path(out)
        grid = load_network(case)
        equipment = _equipment(grid, pmus, zero_injection, zibs, noise, None, limits)
        varying: dict[str, Any] = {"load_variation": load_variation, "loads": loads}
        varying["dispatch_variation"] = dispatch_variation
        drawing: dict[str, Any] = {
            "count": count,
            "attacks": attacks.value,
            "share": share,
            "seed": seed,
        }
        room = ControlRoom(grid, **equipment, meters=meters, **varying)
        data = room.sample(**drawing)
        return repr(data).strip("<>"), write_samples(out, room, data, varying | drawing)

    words, files = compute(f"sampling {case}", work)
    names = list(map(str, files))
    print(output.as_json({"files": names}) if json else f"{words}, in {' and '.join(names)}")


def _equipment(
    grid: Grid,
    pmus: str | None,
    zero_injection: bool,
    zibs: str | None,
    noise: str | None,
    false_alarm: float | None,
    limits: str | None,
) -> dict[str, Any]:
    topology = load_topology(grid)
    return {
        "pmus": shared.buses("--pmus", pmus, topology),
        "zero_injection": shared.zero_injection_buses(zero_injection, zibs, topology),
        "noise": games.noise_of(grid, default_noise(grid), noise, false_alarm),
        "limits": limits or None,
    }
