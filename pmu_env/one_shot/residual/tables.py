"""Every attack against every set of extra PMUs, at one operating point."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations

import numpy as np

from ...arrays import Floats, row_lists
from ...core.strategies import DefenceMix
from ...errors import TooLargeError, readable
from ..payoff import Payoff
from .effects import Effects

MAX_BUSES = 2_000
MAX_SETS = 20_000
MAX_ENTRIES = 20_000_000  # attacks times defences
MAX_WORK = 4_000_000_000  # entries times buses

_CHUNK_ENTRIES = 2**18  # attacks times buses


def fits(payoff: Payoff, extra_pmus: int, points: int = 1) -> bool:
    """Whether a game's tables at this many operating points are within the limits."""
    buses, defences = payoff.board.topology.size, _count_defences(payoff, extra_pmus)
    entries = payoff.numbering.size * defences * points
    small = buses <= MAX_BUSES and defences <= MAX_SETS
    return small and entries <= MAX_ENTRIES and entries * buses <= MAX_WORK


def _count_defences(payoff: Payoff, extra_pmus: int) -> int:
    return sum(math.comb(len(payoff.board.candidates), size) for size in range(extra_pmus + 1))


def check_size(payoff: Payoff, extra_pmus: int, points: int) -> None:
    if not fits(payoff, extra_pmus, points):
        buses, attacks = payoff.board.topology.size, payoff.numbering.size
        defences = _count_defences(payoff, extra_pmus)
        at_points = f" at {points} operating points" if points > 1 else ""
        raise TooLargeError(
            f"with noise every attack is tabled against every defence, and this game has "
            f"{readable(attacks)} attacks, {readable(defences)} defences and {buses:,} buses"
            f"{at_points}. The limits are {MAX_BUSES:,} buses, {MAX_SETS:,} defences, "
            f"{MAX_ENTRIES:,} entries, and {MAX_WORK:,} for entries times buses; give fewer "
            "candidates or extra PMUs"
        )


class RewardTables:
    """Arrays of defences by attacks, which are computed when they are first used.

    Attributes:
        defences: all sets of at most `extra_pmus` candidates, since a repeated PMU counts once.
        full: the rows of those with `extra_pmus` different ones, which are the matrix's columns.
    """

    def __init__(self, effects: Effects, angles: Floats, extra_pmus: int) -> None:
        self._effects, self._payoff, self._angles = effects, effects.payoff, angles
        candidates = range(len(self._payoff.board.candidates))
        self.defences = [
            d for size in range(extra_pmus + 1) for d in combinations(candidates, size)
        ]
        self.full = slice(len(self.defences) - math.comb(len(candidates), extra_pmus), None)
        self._rows = {defence: row for row, defence in enumerate(self.defences)}

    def row(self, picks: Iterable[int]) -> int:
        return self._rows[tuple(sorted(set(picks)))]

    def distribution(self, defence: DefenceMix) -> Floats:
        """The probability of each row, where the defence is the union of independent draws."""
        so_far: dict[frozenset[int], float] = {frozenset(): 1.0}
        for draw in defence:
            following: dict[frozenset[int], float] = defaultdict(float)
            for picks, p in zip(row_lists(draw.sets), draw.probabilities.tolist(), strict=True):
                for held, q in so_far.items() if p else ():
                    following[held.union(picks)] += p * q
            so_far = following
        rows = [self.row(held) for held in so_far]
        return np.bincount(rows, list(so_far.values()), len(self.defences)).astype(float)

    @property
    def impacts(self) -> Floats:
        return self._computed[0]

    @property
    def missed(self) -> Floats:
        """The probability that the test raises no alarm."""
        return self._computed[1]

    @cached_property
    def rewards(self) -> Floats:
        return self.impacts * self.missed

    @cached_property
    def _computed(self) -> tuple[Floats, Floats]:
        count = self._payoff.numbering.size
        impacts, missed = np.empty((2, len(self.defences), count))
        step = max(_CHUNK_ENTRIES // self._payoff.board.topology.size, 1)
        for first in range(0, count, step):
            part = slice(first, first + step)
            falsified = self._effects.falsify(np.arange(count)[part], self._angles)
            for row, defence in enumerate(self.defences):
                impacts[row, part], missed[row, part] = self._effects.judge(falsified, defence)
        return impacts, missed
