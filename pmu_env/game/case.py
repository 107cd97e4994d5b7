"""What every kind of game shows to users, and what stands behind it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Generic, Protocol, Self, TypeAlias, TypeVar

from ..arrays import Observation
from ..grid.grid import Grid
from .attacks import Attacks
from .board import Board
from .exact import ExactModel
from .play import Play
from .strategies import Strategy

Policy: TypeAlias = Strategy | Callable[[Observation], Any]


class Engine(Protocol):
    """A game as the rest of the package uses it. It never changes."""

    @property
    def board(self) -> Board: ...

    @property
    def play(self) -> Play[Any]: ...

    @property
    def model(self) -> ExactModel:
        """The exact model at the game's own operating point."""

    @property
    def scoring_points(self) -> Sequence[Engine]:
        """The game fixed at each of the operating points that a score averages over."""

    @property
    def reward_bound(self) -> float:
        """No episode pays the attacker more at the game's own operating point."""

    def read_out(self, agent: str, policy: Policy) -> list[Any]:
        """What a policy plays at each scoring point, in a form that its `model` takes."""


E = TypeVar("E", bound=Engine)


class Case(Generic[E]):
    """The part of the public face that all kinds of game share."""

    _engine: E

    @property
    def grid(self) -> Grid:
        """The grid that the game is played on."""
        return self._engine.board.grid

    @property
    def pmus(self) -> tuple[int, ...]:
        """Buses of the base PMUs, ascending."""
        return self._engine.board.pmus

    @property
    def candidates(self) -> tuple[int, ...]:
        """Defender action i adds a PMU at bus `candidates[i]`."""
        return self._engine.board.candidates

    @property
    def attacks(self) -> Attacks:
        """Attacker action i is `attacks[i]`; `attacks.index` goes the other way."""
        return self._engine.board.attacks

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so copies of an environment share it


def engine_of(case: Case[E]) -> E:
    """What is behind a game, for the rest of the package."""
    return case._engine  # noqa: SLF001 - the one door, which keeps the games' public members few
