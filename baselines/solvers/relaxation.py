"""The game in which the defender keeps to its number of PMUs only on average.

That game falls apart into regions: groups of candidates that catch the same attacks. Each region
mixes its own small sets of candidates, and the budget is all that ties the regions together. Its
value is a lower bound on the real one. The regions' mixes can nearly always be coupled so that
every defence keeps to the budget, and then the bound is met.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pmu_env.arrays import Floats, Ints, incidence
from pmu_env.game.best_response import max_coverage, padded
from pmu_env.highs import minimise_linear

from .matrix import distribution
from .pool import AttackPool

Mix = dict[tuple[int, ...], float]

_NEGLIGIBLE = 1e-12


class Relaxation:
    """Solves the relaxed game over a pool of attacks, by column generation."""

    def __init__(self, pool: AttackPool, count: int) -> None:
        self._pool, self._count = pool, count
        self._sets: dict[tuple[int, ...], None] = {}  # each lies within one region
        self._mix: Mix = {}

    def solve(self) -> tuple[Floats, Mix, float]:
        """The attacker's mix, a coupled defence, and the value with the sets known so far."""
        pool = self._pool
        self._region: Ints = connected_components(pool.catchers.T @ pool.catchers)[1]
        self._sets.update(
            dict.fromkeys((pick,) for pick in np.unique(pool.catchers.indices).tolist())
        )
        for defence in self._mix:  # where new attacks have joined regions, keep their joint play
            self._sets.update(dict.fromkeys(self._by_region(defence).values()))
        sets = list(self._sets)
        regions = self._region[[picks[0] for picks in sets]]
        members = incidence(sets, len(self._region))
        scale = pool.impacts.max()
        impacts = pool.impacts[:, None] / scale

        # Minimise v: no attack pays more than v, no region plays more than one set, and the budget.
        one_set = incidence(regions[:, None].tolist(), self._region.max() + 1).T.astype(float)
        rows = sparse.block_array(
            [
                [(pool.catchers @ members.T) * -impacts, sparse.csr_array(-np.ones_like(impacts))],
                [one_set, None],
                [sparse.csr_array(np.diff(members.indptr)[None].astype(float)), None],
            ]
        )
        limits = np.concatenate([-impacts[:, 0], np.ones(one_set.shape[0]), [self._count]])
        is_value = np.arange(len(sets) + 1) == len(sets)
        solution, prices = minimise_linear(is_value.astype(float), A_ub=rows, b_ub=limits)
        x = prices[: len(impacts)].clip(0)
        self._stakes, self._rents, self._price = x * impacts[:, 0], prices[len(x) : -1], prices[-1]

        mixes: dict[int, Mix] = defaultdict(dict)
        for column in (solution[:-1] > _NEGLIGIBLE).nonzero()[0]:
            mixes[regions[column]][sets[column]] = solution[column]
        if not x.any():  # at a value of 0 every attack is as good as any other
            x[0] = 1
        self._mix = _couple(mixes.values(), self._count)
        return distribution(x), self._mix, max(solution[-1], 0) * scale

    def improve(self) -> bool:
        """Add each region's best set if it would lower the last value, and say whether any did."""
        played = self._stakes.nonzero()[0]
        if self._count == 1 or not len(played):
            return False
        catchers, stakes = self._pool.catchers[played], self._stakes[played]
        picks = max_coverage(catchers, stakes, self._count, self._region, self._price)
        sets = self._by_region(picks.tolist())
        gains = stakes @ (catchers @ incidence([*sets.values()], len(self._region)).T)
        known = len(self._sets)
        for (region, found), gain in zip(sets.items(), gains, strict=True):
            if gain - self._price * len(found) - self._rents[region] > _NEGLIGIBLE:
                self._sets[found] = None
        return len(self._sets) > known

    def _by_region(self, picks: Iterable[int]) -> dict[int, tuple[int, ...]]:
        sets: dict[int, tuple[int, ...]] = defaultdict(tuple)
        for pick in picks:
            sets[self._region[pick]] += (pick,)
        return sets


def _couple(mixes: Iterable[Mix], count: int) -> Mix:
    """One mix of whole defences, in which each region keeps its own mix.

    Region by region, the largest sets join the defences that are smallest so far, which evens out
    the sizes. A defence that still ends above the budget is cut short.
    """
    full = [{**mix, (): 1 - sum(mix.values())} for mix in mixes]
    full = [{picks: p for picks, p in mix.items() if p > _NEGLIGIBLE} for mix in full]
    full.sort(key=lambda mix: min(map(len, mix)) - max(map(len, mix)))
    cells: list[tuple[tuple[int, ...], float]] = [((), 1.0)]
    for mix in full:
        cells.sort(key=lambda cell: len(cell[0]))
        options = sorted(mix, key=len, reverse=True)
        cell_ends = np.cumsum([p for _, p in cells])[:-1]
        option_ends = np.cumsum([mix[picks] for picks in options])[:-1]
        cuts = np.unique(np.concatenate([[0, 1], cell_ends, option_ends]))
        middles = (cuts[:-1] + cuts[1:]) / 2
        pieces = cell_ends.searchsorted(middles), option_ends.searchsorted(middles), np.diff(cuts)
        cells = [
            (cells[cell][0] + options[option], width)
            for cell, option, width in zip(*(part.tolist() for part in pieces), strict=True)
            if width > _NEGLIGIBLE
        ]
    coupled: Mix = defaultdict(float)
    for picks, probability in cells:
        coupled[padded(list(picks), count)] += probability
    return coupled
