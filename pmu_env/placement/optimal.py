"""Optimal PMU placement."""

from __future__ import annotations

import logging
import math
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, finite_number, listing
from ..grid.grid import Grid
from ..grid.loading import load_grid
from .costs import bus_costs
from .cover import CoverSolver
from .forts import minimal_forts, small_forts
from .observability import Kirchhoff, ZeroInjection, find_zero_injection, unseen

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Placement:
    """PMUs that observe a whole grid.

    Attributes:
        pmus: bus numbers, ascending, installed PMUs included.
        cost: total cost of the PMUs that were not installed already.
        redundancy: the number of buses that each PMU sees directly, summed.
        optimal: it is proven that no placement costs less, or as much with more redundancy.
        lower_bound: no placement costs less than this.
    """

    pmus: tuple[int, ...]
    cost: float
    redundancy: int
    optimal: bool
    lower_bound: float


def place_pmus(
    grid: Any,
    *,
    zero_injection: ZeroInjection = False,
    costs: Mapping[int, float] | Iterable[float] | str | os.PathLike[str] | None = None,
    installed: Iterable[int] = (),
    forbidden: Iterable[int] = (),
    time_limit: float | None = None,
) -> Placement:
    """The cheapest PMUs that observe every bus; among those, the most redundant.

    Args:
        grid: anything that `load_grid` takes.
        zero_injection: use Kirchhoff's rule at the grid's zero-injection buses, or at these buses.
        costs: a dict by bus, a list in the order of `grid.buses`, or the path of a CSV file of
            buses and costs. A bus without a cost costs 1.
        installed: buses that have a PMU already, at no cost.
        forbidden: buses that cannot take one.
        time_limit: seconds of search. When they run out, the result still observes every bus, but
            is not called optimal, and can differ from run to run.

    >>> place_pmus("case14").pmus, place_pmus("case14", zero_injection=True).pmus
    ((2, 6, 7, 9), (2, 6, 9))
    """
    grid = load_grid(grid)
    seconds = math.inf if time_limit is None else finite_number("time_limit", time_limit)
    if seconds <= 0:
        raise InputError(f"time_limit must be positive, not {time_limit}")
    rule = Kirchhoff(grid, find_zero_injection(grid, zero_injection))
    prices = bus_costs(grid, costs)
    present = grid._find_buses("installed", installed)
    barred = grid._find_buses("forbidden", forbidden)
    if len(both := np.intersect1d(present, barred)):
        raise InputError(f"both installed and forbidden: bus {listing(grid._name_buses(both))}")
    prices[present] = 0

    search = _Search(grid, rule, prices, barred, time.monotonic() + seconds)
    if blind := search.unobserved(search.allowed):
        raise InputError(
            "no placement outside the forbidden buses observes bus "
            + listing(grid._name_buses(sorted(blind)))
        )
    pmus, bound, optimal = search.run()
    if search.unobserved(pmus):
        raise RuntimeError("the solver's placement leaves buses unobserved")
    cost = float(prices[pmus].sum())
    if (prices % 1 == 0).all():
        bound = math.ceil(bound - 1e-6)
    redundancy = int(search.sees[pmus].sum())
    bound = cost if optimal else min(float(bound), cost)
    return Placement(grid._name_buses(sorted(pmus)), cost, redundancy, optimal, bound)


class _Search:
    """Covers the forts found so far, and looks for more in what that cover leaves unobserved."""

    def __init__(
        self, grid: Grid, rule: Kirchhoff, prices: Floats, barred: Ints, deadline: float
    ) -> None:
        self._grid, self._rule, self._prices, self._deadline = grid, rule, prices, deadline
        self.allowed = set(range(len(prices))).difference(barred.tolist())
        self.sees = np.diff(grid._sight.indptr).astype(float)
        # A PMU that costs nothing only adds redundancy.
        self._free = self.allowed.intersection((prices == 0).nonzero()[0].tolist())

    def unobserved(self, pmus: Iterable[int]) -> set[int]:
        return self._rule.remaining(unseen(self._grid, np.fromiter(pmus, np.int64)))

    def run(self) -> tuple[list[int], float, bool]:
        """The PMUs, a lower bound on the cost, and whether they are proven optimal."""
        solver = CoverSolver(self._prices, self.sees, self._deadline)
        rows = self._rows(small_forts(self._rule))
        bound = 0.0
        tried: list[list[int]] = []  # the last two covers: a cut-off solve can be the worse one
        while True:
            _log.info("placing PMUs: %d constraints, cost at least %g", len(rows), bound)
            cover = solver.solve(rows)
            pmus, bound = [*self._free, *cover.chosen], max(bound, cover.bound)
            blind = self.unobserved(pmus)
            if cover.proven and not blind:
                return pmus, bound, True
            tried = [*tried[-1:], pmus]
            rows += self._rows(minimal_forts(self._rule, blind, self._deadline))
            if not cover.proven or time.monotonic() >= self._deadline:
                return (
                    min(map(self._complete, tried), key=lambda p: self._prices[p].sum()),
                    bound,
                    False,
                )

    def _rows(self, forts: Iterable[frozenset[int]]) -> list[set[int]]:
        """For each fort that no free PMU sees into, the buses from which a PMU would."""
        rows = ({near for bus in fort for near in self._rule.near[bus]} for fort in forts)
        return [row & self.allowed for row in rows if row.isdisjoint(self._free)]

    def _complete(self, pmus: list[int]) -> list[int]:
        """Add PMUs greedily until every bus is observed."""
        near, pmus = self._rule.near, list(pmus)
        while blind := self.unobserved(pmus):
            settled: set[int] = set()  # buses that this pass's new PMUs may already reveal
            for bus in sorted(blind, key=lambda bus: (len(near[bus]), bus)):
                hosts = [host for host in near[bus] if host in self.allowed]
                if hosts and bus in blind and bus not in settled:
                    host = max(
                        hosts, key=lambda h: len(blind.intersection(near[h])) / self._prices[h]
                    )
                    pmus.append(host)
                    blind.difference_update(near[host])
                    for seen in near[host]:
                        settled.update(*(near[z] for z in self._rule.balances.get(seen, ())))
        return pmus
