"""From a command's options to the game that it works on."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

from pmu_env import Grid, Noise, TooLargeError, load_grid, make_game
from pmu_env.errors import InputError
from pmu_env.estimation.limits import angle_and_flow
from pmu_env.grid.grid import power_flow_of
from pmu_env.one_shot.game import derive
from pmu_env.readers.loading import load_network
from pmu_env.tasks import expand_task

from .options import Norms, Readings, buses, zero_injection_buses


def build_game(
    case: str,
    *,
    pmus: str | None,
    candidates: str | None,
    zero_injection: bool,
    zibs: str | None,
    noise: str | None,
    false_alarm: float | None,
    norm: Norms,
    affected: Readings,
    limits: str | None = None,
    **more: Any,
) -> Any:
    """A game from options. Those that were not given leave a task's own in place."""
    source, own = expand_task(case, {})
    if "districts" in own:
        values = pmus, candidates, zibs, noise, false_alarm, limits
        has_default_model = norm is Norms.one and affected is Readings.far_end
        if zero_injection or not has_default_model or any(one is not None for one in values):
            raise InputError(
                "districts have the paper's game with its defaults: give no options of it"
            )
        return make_game(case, **{name: v for name, v in more.items() if v is not None})
    is_continuous = bool(more.get("continuous") or own.get("continuous") or limits)
    grid = (
        load_network(source) if is_continuous and more["magnitude"] is None else load_grid(source)
    )
    topology = power_flow_of(grid).topology
    passive = zero_injection_buses(zero_injection, zibs, topology)
    given = {
        "pmus": buses("--pmus", pmus, topology),
        "candidates": "all" if candidates == "all" else buses("--candidates", candidates, topology),
        "zero_injection": None if passive is False else passive,
        "noise": noise_of(grid, Noise() if is_continuous else own.get("noise"), noise, false_alarm),
        "norm": None if norm is Norms.one else float(norm.value),
        "affected": None if affected is Readings.far_end else affected.value,
        "limits": limits and angle_and_flow("--limits", limits, grid),
        **more,
    }
    options = own | {name: value for name, value in given.items() if value is not None}
    if is_continuous or "rounds" in options or not considers_every_bus(case, candidates, noise):
        return make_game(grid, **options)

    # Built without the noise first, so that the PMUs are placed once.
    perfect = make_game(grid, **options | {"noise": None, "candidates": "all"})
    try:
        return derive(perfect, noise=options["noise"])
    except TooLargeError:
        game = derive(perfect, noise=options["noise"], candidates=None)
    warnings.warn(
        "with every bus as a candidate this game is past the size limit, so it has Algorithm 2's "
        "candidates, which can leave out the best buses",
        stacklevel=2,
    )
    return game


def considers_every_bus(case: str, candidates: str | None, noise: str | None) -> bool:
    """Algorithm 2's pruning is harmless only with perfect meters. A task keeps its own actions."""
    is_task = bool(expand_task(case, {})[1])
    return noise is not None and candidates is None and not is_task


def note_of_placement(case: str, pmus: str | None) -> str:
    """A last paragraph for a report, if neither the user nor a task has said where the PMUs are."""
    if pmus is not None or expand_task(case, {})[0] != case:
        return ""
    return (
        "\n\nThe base PMUs are one optimal placement, which this command chose. Others can be as "
        "good, and give quite other figures: give yours as --pmus."
    )


def noise_of(
    grid: Grid, own: Noise | None, levels: str | None, false_alarm: float | None
) -> Noise | None:
    """The noise that the options ask for. What they leave open is the task's, or the default."""
    if levels is None and false_alarm is None:
        return None
    if levels is None and own is None:
        raise InputError("--false-alarm goes with --noise: perfect meters raise no false alarms")
    given = {} if false_alarm is None else {"false_alarm": false_alarm}
    if levels is not None:
        given["angle"], given["flow"] = angle_and_flow("--noise", levels, grid)
    return replace(own or Noise(), **given)
