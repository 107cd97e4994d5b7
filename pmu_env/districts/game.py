"""`Districts`: the public face of the game with a new grid in every episode."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np

from .. import usage
from ..campaign.campaign import Campaign, campaign_of
from ..campaign.model import MAX_SCORED_SEQUENCES
from ..core.game import GridGame
from ..errors import InputError, TooLargeError, counted, listing, located, whole_number
from ..grid.grid import Grid, require_operating_point
from ..readers.loading import load_grid
from .cutting import ATTACKS_PER_BUS, LEAST_IMPACT, DistrictTables, cut, joined
from .district import District
from .rules import DistrictRules
from .views import read

SCORED = 100
MAX_SIZE = 128
MAX_ENTRIES = 200_000_000  # buses of all grids times the square of the size; each takes 7 bytes

_SAME_ANGLES = 0.01  # as a share of a district's largest


class Districts(GridGame[DistrictRules]):
    """Each episode is a campaign in another district of a large grid, shown as a graph.

    The score is the mean over 100 districts of other grids, so a policy has to read the graph. With
    n = `size`, the attacker's action i < 3n is row i of the observation's `attacks`, and 3n waits.
    The defender's is a bus's position. A policy maps a batch of observations, which is a dict of
    arrays, to a row of probabilities for each. Districts never change.

    Args:
        train: the grids that episodes draw from: a list of anything that `load_grid` takes.
        test: the grids that are scored. None scores the training districts themselves.
        size: the buses in a district.
        rounds: how many rounds an episode lasts.
        num_train: use only so many training districts, evenly spaced.

    >>> Districts(["case300"], ["case118"])
    <Districts of 24 buses, 1 round: 157 from case300, and 60 scored from case118>
    """

    def __init__(
        self,
        train: Iterable[Any],
        test: Iterable[Any] | None,
        size: int = 24,
        rounds: int = 1,
        num_train: int | None = None,
    ) -> None:
        size, rounds = whole_number("size", size, 3), whole_number("rounds", rounds, 1)
        self._num_train = None if num_train is None else whole_number("num_train", num_train, 1)
        _check_size(size, rounds)
        self._train = _load("train", train)
        self._test = None if test is None else _load("test", test)
        _check_memory([*self._train, *(self._test or ())], size)
        known = _districts("train", self._train, size)
        played = known.spread(self._num_train)
        if self._test is None:
            scored = played.spread(SCORED)
        else:
            scored = _districts("test", self._test, size).spread(SCORED)
            _warn_of_overlap(self._train, self._test, known, scored)
        self._rules = DistrictRules(played, scored, rounds)

    @property
    def train(self) -> tuple[Grid, ...]:
        """The grids that episodes draw from."""
        return self._train

    @property
    def test(self) -> tuple[Grid, ...] | None:
        """The grids that are scored, unless those are the training districts."""
        return self._test

    @property
    def size(self) -> int:
        """The number of buses in a district."""
        return self._rules.size

    def at(self, observation: Mapping[str, Any]) -> Campaign:
        """The district that one observation shows, as a campaign.

        Its bus numbers are the positions, and its grid's `names` the numbers in the whole grid. Its
        actions are the legal ones, in order. It has the district's angles, but not its reactances.
        In the benchmark this counts as a use of the exact model.
        """
        usage.report_exact_model()
        seen, is_batch = read(observation)
        if is_batch:
            raise InputError("at takes one observation, and not a batch")
        for tables in (self._rules.train, self._rules.scored):
            if seen["angles"].shape[1] == self.size:
                for row in (tables.angles == seen["angles"]).all(1).nonzero()[0]:
                    if (tables.lines[row] == seen["lines"]).all():
                        return campaign_of(District.of(tables, row, self.rounds).rules)
        return campaign_of(District({key: seen[key][0] for key in seen}, self.rounds).rules)

    def _has_none(self) -> NoReturn:
        raise AttributeError("each district has its own grid, PMUs and candidates: see at()")

    grid = pmus = candidates = property(_has_none)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "train": self._train,
            "test": self._test,
            "size": self.size,
            "rounds": self.rounds,
            "num_train": self._num_train,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Districts.__init__(self, **state)

    def __repr__(self) -> str:
        train, scored = self._rules.train.grids, self._rules.scored.grids
        return (
            f"<Districts of {self.size} buses, {counted(self.rounds, 'round')}: "
            f"{len(train):,} from {listing(dict.fromkeys(train))}, and {len(scored)} scored from "
            f"{listing(dict.fromkeys(scored))}>"
        )


def _check_size(size: int, rounds: int) -> None:
    if size > MAX_SIZE:
        raise TooLargeError(f"size is {size:,}; the limit is {MAX_SIZE}")
    most = int(np.log(MAX_SCORED_SEQUENCES) / np.log(ATTACKS_PER_BUS * size + 1))
    if rounds > most:
        raise TooLargeError(
            f"{rounds:,} rounds are too many to score in districts of {size} buses: "
            f"the limit is {most}"
        )


def _check_memory(grids: list[Grid], size: int) -> None:
    buses = sum(len(grid.buses) for grid in grids)
    if buses * size**2 > MAX_ENTRIES:
        raise TooLargeError(
            f"the grids have {buses:,} buses, and with districts of {size} the limit is "
            f"{MAX_ENTRIES // size**2:,}"
        )


def _load(argument: str, sources: Any) -> tuple[Grid, ...]:
    is_unordered = isinstance(sources, set | frozenset)
    is_one = isinstance(sources, str | os.PathLike | Mapping) or hasattr(sources, "nodes")
    if is_one or not isinstance(sources, Iterable) or not (sources := list(sources)):
        raise InputError(f"{argument} must be a list of one or more grids, such as ['case300']")
    with located(argument):
        grids = tuple(map(load_grid, sources))
        for grid in grids:
            require_operating_point(grid, "a district")
    if is_unordered:  # the order decides which districts are picked
        return tuple(sorted(grids, key=lambda grid: (grid.name, grid.lines, list(grid.angles))))
    return grids


def _warn_of_overlap(
    train: tuple[Grid, ...], test: tuple[Grid, ...], known: DistrictTables, scored: DistrictTables
) -> None:
    """Districts are compared too, since a grid can come with other numbers or a line less."""
    causes = []
    if both := [grid.name for grid in test if any(_same(grid, other) for other in train)]:
        causes.append(f"{listing(both)} is in both train and test")
    if count := _count_known(known, scored):
        causes.append(
            f"{count} of the {len(scored.buses)} scored districts are in the training grids too, "
            f"with the same lines and with angles within {_SAME_ANGLES:.0%}"
        )
    if causes:
        warnings.warn(f"{', and '.join(causes)}, so the score is not of unseen grids", stacklevel=3)


def _count_known(known: DistrictTables, scored: DistrictTables) -> int:
    count = 0
    for lines, angles in zip(scored.lines, scored.angles, strict=True):
        gaps = np.abs(known.angles - angles).max(1)
        similar = known.lines[gaps <= _SAME_ANGLES * np.abs(angles).max()]
        count += bool((similar == lines).all((1, 2)).any())
    return count


def _same(one: Grid, other: Grid) -> bool:
    return len(one.buses) == len(other.buses) and one.lines == other.lines


def _districts(argument: str, grids: tuple[Grid, ...], size: int) -> DistrictTables:
    parts = [cut(grid, size) for grid in grids]
    for grid, part in zip(grids, parts, strict=True):
        if not len(part.buses):
            cause = (
                f"each has fewer buses, a phase shift, a star point, over {ATTACKS_PER_BUS * size} "
                f"attacks, under two candidates, or no attack of {LEAST_IMPACT} degrees"
            )
            if len(grid.buses) < size:
                cause = f"it has only {len(grid.buses)}"
            raise InputError(f"{argument}: {grid.name} has no district of {size} buses: {cause}")
    return joined(parts)
