"""What a sweep plays on: named tasks, or the user's own games."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from pmu_env import make_game
from pmu_env.core.game import rules_of
from pmu_env.errors import InputError, located
from pmu_env.tasks import task_id

from .fingerprint import fingerprint
from .run import OwnGame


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
        found = dict.fromkeys(map(task_id, names))
    if not found:
        raise InputError("tasks is empty")
    return found


def digest_of(game: Any) -> str:
    """A hash of what it pickles as, which is its arguments."""
    digest, doubt, _ = fingerprint(game)
    if digest is None:
        raise InputError(f"a game must be one that can be pickled ({doubt})")
    return digest[:16]


def _own_game(name: Any, case: Any) -> OwnGame:
    if not isinstance(name, str) or not name or name.startswith("pmu_env/"):
        raise InputError(f"a game's name must be text that is no task's id, not {name!r}")
    with located(name):
        game = make_game(case)
        if not rules_of(game).uniform_nash_conv > 0:
            raise InputError(
                "scores are shares of uniform play's nash_conv, and here that is 0, or the game "
                "is too large to compute it"
            )
        return OwnGame(game, digest_of(game))
