"""What every kind of game shows to users."""

from __future__ import annotations

from typing import Any, Generic, Self, TypeVar

from ..errors import InputError, one_of
from ..grid.grid import Grid
from ..pickling import Stored
from ..tasks import ONLY_IN_BENCHMARK
from .actions import AGENTS, Mask
from .observations import Seen
from .rules import GridRules, Rules

R = TypeVar("R", bound=Rules)
G = TypeVar("G", bound=GridRules)


class BaseGame(Stored, Generic[R]):
    """The public face of some `Rules`."""

    _rules: R

    @property
    def rounds(self) -> int:
        """How many rounds it lasts."""
        return self._rules.rounds

    def action_mask(self, agent: str, observations: Seen) -> Mask:
        """The legal actions at a player's observation, or at each row of a batch.

        Games of one round on one grid have no illegal ones.
        """
        return self._rules.mask_at(one_of("agent", agent, AGENTS), observations)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes, so copies of an environment share it


class GridGame(BaseGame[G]):
    """The public face of some `GridRules`."""

    @property
    def grid(self) -> Grid:
        """The grid that the game is played on."""
        return self._rules.board.grid

    @property
    def pmus(self) -> tuple[int, ...]:
        """Buses of the base PMUs, ascending."""
        return self._rules.board.pmus

    @property
    def candidates(self) -> tuple[int, ...]:
        """Defender action i adds a PMU at bus `candidates[i]`."""
        return self._rules.board.candidates


def rules_of(game: BaseGame[R]) -> R:
    """What is behind a game, for the rest of the package."""
    return game._rules  # noqa: SLF001 - the only accessor, which keeps the public members few


def grid_rules_of(game: BaseGame[Any]) -> GridRules:
    """The same, for what needs a grid."""
    if not isinstance(rules := rules_of(game), GridRules):
        raise InputError(ONLY_IN_BENCHMARK)
    return rules
