"""What a sweep plays on: named tasks, or the user's own games."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pmu_env.core.game import rules_of
from pmu_env.errors import InputError, located
from pmu_env.tasks import OPENSPIEL, is_of_openspiel, task_id

from ..openspiel.game import game_of
from .fingerprint import fingerprint
from .run import OwnGame

_ROUNDING = 1e-12


def find_games(tasks: Any) -> dict[str, OwnGame | None]:
    """Each task's id, with None; or each of the user's names, with its game."""
    if isinstance(tasks, Mapping):
        found: dict[str, OwnGame | None] = {name: _own_game(name, tasks[name]) for name in tasks}
    else:
        is_several = isinstance(tasks, Iterable) and not isinstance(tasks, str)
        names = list(tasks) if is_several else [tasks]
        if games := [name for name in names if not isinstance(name, str)]:
            raise InputError(
                f"tasks takes ids, not {games[0]!r:.60}. Give your own games by name, as in "
                "{'mine': game}"
            )
        found = dict.fromkeys(map(_task_named, names))
    if not found:
        raise InputError("tasks is empty")
    return found


def digest_of(game: Any) -> str:
    """A hash of what it pickles as, which is its arguments."""
    digest, doubt, _ = fingerprint(game)
    if digest is None:
        raise InputError(f"a game must be one that can be pickled ({doubt})")
    return digest[:16]


def _task_named(name: str) -> str:
    if not is_of_openspiel(name):
        return task_id(name)
    _check_scale(name, game_of(name))
    return name


def _own_game(name: Any, case: Any) -> OwnGame:
    if not isinstance(name, str) or not name or name.startswith(("pmu_env/", OPENSPIEL)):
        raise InputError(f"a game's name must be text that is no task's id, not {name!r}")
    with located(name):
        game = game_of(case)
        digest = digest_of(game)
    _check_scale(name, game)
    return OwnGame(game, digest)


def _check_scale(name: str, game: Any) -> None:
    with located(name):
        if not rules_of(game).uniform_nash_conv > _ROUNDING:
            raise InputError(
                "scores are shares of uniform play's nash_conv, and here that is 0, or the game "
                "is too large to compute it"
            )
