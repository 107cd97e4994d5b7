"""The columns of the table of kinds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

from pmu_env.core.strategies import Policy
from pmu_env.errors import TooLargeError

from ..solvers.solution import Request, Solution

Plain = dict[str, Any]  # what JSON can hold

TOO_LARGE = "too large"  # what is stored in place of such a policy


def refuse_too_large(limit: str) -> NoReturn:
    raise TooLargeError(
        f"the run was scored, but its policies were too large to save: tables hold {limit}. A run "
        "keeps them if the sweep has `out`, and its function saves them in current_run().folder, "
        "as the built-in learners do"
    )


@dataclass(frozen=True)
class Reference:
    """A row that a sweep adds for comparison. It is computed from the rules, and not learnt."""

    policies: Callable[[Any], tuple[Policy, Policy]]  # from the game
    applies: Callable[[Any], bool] = lambda game: True


UNIFORM = Reference(lambda game: (None, None))


class Kept(NamedTuple):
    """Two snapshots to score, and what gives them as plain data once they have been scored."""

    snapshots: Sequence[Any]
    stored: Callable[[], Plain]


@dataclass(frozen=True, kw_only=True)
class Kind:
    """What the benchmark must know of a kind. Its functions take a game of this kind first.

    Attributes:
        references: by name.
        keep, restore: from snapshots to stored policies, and from those to policies.
        is_partial: whether a player's stored policy lacks some of its observations.
        curve_points: for a kind whose policies are too expensive to query often: in how many parts
            of a budget a run can afford a score, and with 0 or less only the last pair's.
            With None, policies are queried into tables as the run goes on.
        needs_proof: its best attack is found by a search. A run's last score then proves it.
        held_out: the names of the grids that a fair run does not play on.
    """

    references: Mapping[str, Reference]
    keep: Callable[[Any, Sequence[Any]], Kept]
    restore: Callable[[Any, Plain, str], Policy]
    is_partial: Callable[[Plain, str], bool] = lambda stored, agent: False
    curve_points: Callable[[Any, int], int] | None = None
    needs_proof: bool = False
    held_out: Callable[[Any], set[str]] = lambda game: set()


@dataclass(frozen=True, kw_only=True)
class GridKind(Kind):
    """A kind of our own games.

    Attributes:
        heading, tasks, describe: the list of `pmu-env tasks`, and a task's row in it.
        solve, report: its solver; and a solution as text and as plain data.
    """

    heading: str
    tasks: Sequence[str]
    describe: Callable[[Any], Plain]
    solve: Callable[[Any, Request], Solution]
    report: Callable[[Any], tuple[str, Plain]]
