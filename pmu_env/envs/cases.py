"""The named tasks. A task never changes: new behaviour gets a new version in its id."""

from __future__ import annotations

import difflib
import json
import re
from importlib.resources import files
from typing import Any

from ..errors import InputError, listing
from ..game.game import Game

# Each task's PMUs are pinned in tasks.json, so that a solver update cannot renumber its actions.
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "pmu_env/ieee14-v0": ("case14", {}),
    "pmu_env/ieee14-zib-v0": ("case14", {"zero_injection": True}),
    "pmu_env/ieee30-v0": ("case_ieee30", {}),
    "pmu_env/ieee57-v0": ("case57", {}),
    "pmu_env/ieee118-v0": ("case118", {}),
    "pmu_env/ieee300-v0": ("case300", {}),
    "pmu_env/ieee14-k2-v0": ("case14", {"extra_pmus": 2}),
    "pmu_env/ieee118-k3-v0": ("case118", {"extra_pmus": 3}),
    "pmu_env/ieee14-loads-v0": ("case14", {"load_variation": 0.8}),
    "pmu_env/ieee30-loads-v0": ("case_ieee30", {"load_variation": 0.8}),
    "pmu_env/polish2383-v0": ("case2383wp", {}),
}

TASKS = tuple(_OPTIONS)


def find_task(name: str) -> str | None:
    """The full id for a name that may lack "pmu_env/", or the version (then the latest)."""
    stem = "pmu_env/" + name.removeprefix("pmu_env/")
    matches = [task for task in TASKS if stem in (task, re.sub(r"-v\d+$", "", task))]
    return matches[-1] if matches else None


def task_id(name: str) -> str:
    """As `find_task`, for a name that must be a task."""
    if task := find_task(name):
        return task
    short = [task.removeprefix("pmu_env/") for task in TASKS]
    close = difflib.get_close_matches(name.removeprefix("pmu_env/"), short)
    hint = f"did you mean {listing(close)}?" if close else f"the tasks are {listing(short)}"
    raise InputError(f"unknown task {name!r}; {hint}")


def make_game(case: Any = "case14", **options: Any) -> Game:
    """The game that the environments build from their `case` argument and game options.

    Args:
        case: a task id, a `Game` or its environment, or anything that `load_grid` takes.
        options: arguments of `Game`. They replace a task's own.

    >>> make_game("ieee14-zib-v0")
    <Game on case14: 3 PMUs, 93 attacks, 1 of 5 candidates>
    """
    if "max_cycles" in options:
        raise InputError("max_cycles is for the PettingZoo forms; here an episode is one round")
    case = _game_of(case) or case
    if isinstance(case, Game):
        if options:
            raise InputError(f"case is a Game already, so it cannot take {listing(options)}")
        return case
    if isinstance(case, str) and (
        find_task(case) or re.fullmatch(r"pmu_env/[\w-]*|\w[\w-]*-v\d+", case)
    ):
        case, own = _OPTIONS[task_id(case)]
        pinned = json.loads(files(__package__).joinpath("tasks.json").read_text("utf-8"))
        options = {"pmus": pinned[case + "-zib" * ("zero_injection" in own)], **own, **options}
    return Game(case, **options)


def _game_of(env: Any) -> Game | None:
    """The game that an environment plays, in any of its forms. None for anything else."""
    env = getattr(env, "unwrapped", env)
    game = getattr(env, "game", None)
    if game is None and hasattr(env, "get_attr"):  # a library's vector of single environments
        game = env.get_attr("game")[0]
    return game if isinstance(game, Game) else None
