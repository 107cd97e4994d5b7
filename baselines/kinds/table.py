"""The table of the kinds of game. Nothing else in this package asks which kind a game is."""

from __future__ import annotations

from functools import partial
from typing import Any

from pmu_env import (
    CAMPAIGNS,
    CONTINUOUS,
    DISTRICTS,
    TASKS,
    Campaign,
    ContinuousGame,
    Districts,
    Game,
    InputError,
)
from pmu_env.tasks import ONLY_IN_BENCHMARK

from ..openspiel.game import SpielGame
from ..solvers.campaign.methods import solve_campaign
from ..solvers.continuous.double_oracle import solve_continuous
from ..solvers.districts.methods import solve_districts
from ..solvers.one_shot.methods import solve_one_shot
from . import campaign, continuous, districts, one_shot, openspiel
from .kind import UNIFORM, GridKind, Kind

GRID_KINDS: dict[type, GridKind] = {
    Game: GridKind(
        heading="tasks",
        tasks=TASKS,
        describe=one_shot.describe,
        solve=solve_one_shot,
        report=one_shot.report,
        references=one_shot.REFERENCES,
        keep=one_shot.keep,
        restore=one_shot.restore,
        is_partial=one_shot.is_partial,
    ),
    Campaign: GridKind(
        heading="campaigns",
        tasks=CAMPAIGNS,
        describe=campaign.describe,
        solve=solve_campaign,
        report=campaign.report,
        references=campaign.REFERENCES,
        keep=campaign.keep,
        restore=campaign.restore,
        is_partial=campaign.is_partial,
        curve_points=campaign.curve_points,
    ),
    ContinuousGame: GridKind(
        heading="continuous",
        tasks=CONTINUOUS,
        describe=continuous.describe,
        solve=solve_continuous,
        report=continuous.report,
        references=continuous.REFERENCES,
        keep=continuous.keep,
        restore=continuous.restore,
        curve_points=continuous.curve_points,
        needs_proof=True,
    ),
    Districts: GridKind(
        heading="districts",
        tasks=DISTRICTS,
        describe=districts.describe,
        solve=solve_districts,
        report=districts.report,
        references=districts.REFERENCES,
        keep=districts.keep,
        restore=districts.restore,
        is_partial=districts.is_partial,
        curve_points=districts.curve_points,
        held_out=districts.held_out,
    ),
}
KINDS: dict[type, Kind] = {
    **GRID_KINDS,
    SpielGame: Kind(
        references={"uniform": UNIFORM},
        keep=openspiel.keep,
        restore=openspiel.restore,
        is_partial=campaign.is_partial,
        curve_points=openspiel.curve_points,
    ),
}


def _play_reference(name: str, env: Any, steps: int, seed: int) -> tuple[Any, Any]:
    return kind_of(env.game).references[name].policies(env.game)


# Each as a training function. Kinds can share a name.
REFERENCES = {
    name: partial(_play_reference, name) for kind in KINDS.values() for name in kind.references
}


def kind_of(game: Any) -> Kind:
    return next(kind for cls, kind in KINDS.items() if isinstance(game, cls))


def grid_kind_of(game: Any) -> GridKind:
    if not isinstance(kind := kind_of(game), GridKind):
        raise InputError(ONLY_IN_BENCHMARK)
    return kind


def references_for(game: Any) -> list[str]:
    return [name for name, one in kind_of(game).references.items() if one.applies(game)]
