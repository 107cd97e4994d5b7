"""An OpenSpiel game as a game of ours, from its string or a `pyspiel.Game`."""

from __future__ import annotations

import difflib
import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from pmu_env import make_game
from pmu_env.core.game import BaseGame
from pmu_env.errors import InputError, listing, located, require_extra
from pmu_env.tasks import OPENSPIEL, is_of_openspiel

from .rules import SpielRules


class SpielGame(BaseGame[SpielRules]):
    """`env.game` on a task of OpenSpiel. A simultaneous game is made turn-based."""

    def __init__(self, game: Any) -> None:
        import pyspiel

        _check_kind(game)
        self._given = game
        if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
            game = pyspiel.convert_to_turn_based(game)
        try:
            with _catching_standard_error():
                self._rules = SpielRules(game)
        except pyspiel.SpielError as error:
            raise InputError(f"OpenSpiel fails in it: {_first_line(error)}") from None

    def __repr__(self) -> str:
        return f"<OpenSpiel's {self._given}: {self._rules.tree.size:,} histories>"

    def __getstate__(self) -> dict[str, Any]:
        """Games that were made from data have one string, so the digest tells them apart."""
        return {"game": self._given, "digest": self._rules.tree.digest()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        SpielGame.__init__(self, state["game"])


def game_of(case: Any) -> Any:
    """As `make_game`, but it also takes "openspiel:" with a game's string, or a `pyspiel.Game`."""
    if not is_of_openspiel(case):
        return make_game(case)
    return _game_named(case) if isinstance(case, str) else SpielGame(case)


@lru_cache(maxsize=4)
def _game_named(task: str) -> SpielGame:
    require_extra("pyspiel", "openspiel")
    import pyspiel

    text = task.removeprefix(OPENSPIEL)
    name = text.partition("(")[0]
    if name.startswith("python_"):
        import open_spiel.python.games  # noqa: F401 - importing it registers them
    with located(task):
        if name not in pyspiel.registered_names():
            close = difflib.get_close_matches(name, pyspiel.registered_names())
            hint = f"did you mean {listing(close)}?" if close else "see pyspiel.registered_names()"
            raise InputError(f"OpenSpiel has no game {name!r}; {hint}")
        try:
            with _catching_standard_error():
                game = pyspiel.load_game(text)
        except (pyspiel.SpielError, ValueError, IndexError, TypeError) as error:
            raise InputError(f"OpenSpiel cannot load it: {_first_line(error)}") from None
        return SpielGame(game)


def _check_kind(game: Any) -> None:
    kind = game.get_type()
    if game.num_players() != 2:
        raise InputError(f"a game needs two players, and this has {game.num_players()}")
    if kind.utility.name not in ("ZERO_SUM", "CONSTANT_SUM"):
        raise InputError("a game must be zero-sum, and this is not")
    if kind.chance_mode.name == "SAMPLED_STOCHASTIC":
        raise InputError("a game must list its chance outcomes, and this samples them")
    if not (kind.provides_information_state_tensor and kind.provides_information_state_string):
        raise InputError("a game needs information-state tensors and strings, and this lacks them")


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0][:200]


@contextmanager
def _catching_standard_error() -> Iterator[None]:
    """OpenSpiel's C++ prints each error before it raises it. What else it prints is a warning."""
    with tempfile.TemporaryFile() as file:
        standard_error = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(standard_error, 2)
            os.close(standard_error)
        file.seek(0)
        if printed := file.read().decode(errors="replace").strip():
            warnings.warn(printed, stacklevel=3)
