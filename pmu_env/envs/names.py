"""A word that identifies a game, from which any process can build it again.

A task's word is its id. Any other game's holds its grid and arguments as compressed JSON, which,
unlike a pickle, runs no code when it is read.
"""

from __future__ import annotations

import base64
import json
import zlib
from dataclasses import asdict
from functools import cache
from typing import Any

from ..campaign.campaign import Campaign
from ..errors import InputError
from ..game.case import engine_of
from ..game.game import Game, arguments_of, game_of, rebuild
from ..grid.grid import Grid, power_flow_of
from ..grid.tables import Tables
from ..noise import Noise
from ..tasks import CAMPAIGNS, TASKS, expand_task
from .cases import make_game

_PREFIX = "data1:"  # with the format's version


def name_of(game: Game | Campaign) -> str:
    text = _as_json(game)
    for task in (*TASKS, *CAMPAIGNS):
        if expand_task(task, {})[0] == game.grid.name and _task_as_json(task) == text:
            return task.removeprefix("pmu_env/")
    packed = base64.urlsafe_b64encode(zlib.compress(text.encode()))
    return _PREFIX + packed.decode().rstrip("=")


def game_named(name: str) -> Any:
    """The inverse of `name_of`. It also takes the name or the file of a grid."""
    if not name.startswith(_PREFIX):
        return make_game(name)
    try:
        packed = base64.urlsafe_b64decode(name.removeprefix(_PREFIX) + "==")
        arguments = json.loads(zlib.decompress(packed))
    except (ValueError, zlib.error):
        raise InputError("the data in the game's name is damaged or cut short") from None
    tables, rounds = Tables.from_plain(arguments.pop("grid")), arguments.pop("rounds")
    grid = Grid(tables.name, tables.buses, tables.branches, tables.base_mva, tables.fused)
    noise = arguments["noise"] and Noise(**arguments["noise"])
    return make_game(rebuild(grid, arguments | {"noise": noise}), rounds=rounds)


def _as_json(game: Game | Campaign) -> str:
    stage = game_of(engine_of(game).stage) if isinstance(game, Campaign) else game
    plain = arguments_of(stage)
    plain["noise"] = stage.noise and asdict(stage.noise)
    plain["grid"] = power_flow_of(game.grid).tables.to_plain()
    plain["rounds"] = getattr(game, "rounds", None)
    return json.dumps(plain, default=list)


@cache
def _task_as_json(task: str) -> str:
    return _as_json(make_game(task))
