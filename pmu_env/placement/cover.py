"""Least-cost set cover, with ties broken by the largest bonus.

A power grid's cover problem mostly dissolves under three exact reductions, and what is left falls
into small independent pieces, which are solved one at a time.
"""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, incidence
from ..highs import minimise_integer

_log = logging.getLogger(__name__)

_TRY_ALL = 12  # with this few columns, trying every subset is quicker than starting HiGHS
_SAME_COST = 1e-6  # as a share of the cheapest column

_Piece = frozenset[frozenset[int]]


class Cover(NamedTuple):
    chosen: list[int]  # meets every row unless the time ran out
    bound: float  # no cover costs less
    proven: bool  # least cost and, at that cost, most bonus


class CoverSolver:
    """Picks columns so that every row, a set of columns, holds one. Remembers solved pieces."""

    def __init__(self, costs: Floats, bonus: Floats, deadline: float = math.inf) -> None:
        self._costs, self._bonus, self._deadline = costs, bonus, deadline
        self._rank: list[int] = np.lexsort((-bonus, costs)).argsort().tolist()  # low is good
        self._grade = list(zip(costs.tolist(), (-bonus).tolist(), strict=True))
        self._solved: dict[_Piece, Cover] = {}

    def solve(self, rows: Iterable[Iterable[int]]) -> Cover:
        chosen, rest = self._reduce(rows)
        bound, proven = float(self._costs[chosen].sum()), True
        pieces = self._split(rest)
        for done, piece in enumerate(pieces):
            if piece not in self._solved:
                _log.debug("part %d of %d", done + 1, len(pieces))
                self._solved[piece] = self._solve_piece(piece)
            cover = self._solved[piece]
            chosen += cover.chosen
            bound += cover.bound
            proven &= cover.proven
        return Cover(chosen, bound, proven)

    def _reduce(self, given: Iterable[Iterable[int]]) -> tuple[list[int], list[frozenset[int]]]:
        """Take forced columns; drop rows that others imply and columns that others beat."""
        rows = dict(enumerate(map(set, given)))
        columns: dict[int, set[int]] = defaultdict(set)
        for key, row in rows.items():
            for column in row:
                columns[column].add(key)
        forced: list[int] = []
        changed_rows, changed_columns = set(rows), set(columns)

        def drop_row(key: int) -> None:
            for column in rows.pop(key):
                columns[column].remove(key)
                changed_columns.add(column)

        while changed_rows or changed_columns:
            for key in sorted(changed_rows):
                if key in rows:
                    if len(rows[key]) == 1:
                        forced += rows[key]
                    kept = {key} if len(rows[key]) > 1 else set()
                    for implied in set.intersection(*(columns[c] for c in rows[key])) - kept:
                        drop_row(implied)
            changed_rows.clear()
            for column in sorted(changed_columns, key=self._rank.__getitem__, reverse=True):
                if keys := columns[column]:
                    rivals = set.intersection(*(rows[key] for key in keys)) - {column}
                    if any(self._grade[rival] <= self._grade[column] for rival in rivals):
                        for key in keys:
                            rows[key].remove(column)
                        changed_rows |= keys
                        keys.clear()
            changed_columns.clear()
        return forced, [frozenset(row) for row in rows.values()]

    def _split(self, rows: list[frozenset[int]]) -> list[_Piece]:
        """Groups of rows that share no column, smallest first."""
        if not rows:
            return []
        matrix = incidence(rows, len(self._costs))
        graph = sparse.block_array([[None, matrix], [matrix.T, None]])
        groups = defaultdict(list)
        for row, label in zip(rows, connected_components(graph)[1].tolist(), strict=False):
            groups[label].append(row)
        return sorted(map(frozenset, groups.values()), key=len)

    def _solve_piece(self, piece: _Piece) -> Cover:
        matrix = incidence(sorted(map(sorted, piece)), len(self._costs))
        columns = np.unique(matrix.indices)
        matrix = matrix[:, columns].astype(float)
        covering = [(matrix, 1, np.inf)]
        unit = self._costs[columns].min()
        costs, bonus = self._costs[columns] / unit, self._bonus[columns]

        if len(columns) <= _TRY_ALL:
            subsets = np.arange(2 ** len(columns))[:, None] >> np.arange(len(columns)) & 1
            covers = subsets[(matrix @ subsets.T).all(0)]
            cheapest = covers[covers @ costs <= (covers @ costs).min() + _SAME_COST]
            taken = cheapest[(cheapest @ bonus).argmax()] == 1
            return Cover(columns[taken].tolist(), costs[taken].sum() * unit, True)

        least = minimise_integer(costs, covering, seconds=self._deadline - time.monotonic())
        if least.x is None:
            return Cover([], unit, False)
        taken = least.x > 0.5
        if not least.proven:
            return Cover(columns[taken].tolist(), max(least.bound, 1) * unit, False)

        cost = costs[taken].sum()
        at_cost = (costs[None], -np.inf, cost + _SAME_COST)
        best = minimise_integer(
            -bonus, [*covering, at_cost], seconds=self._deadline - time.monotonic()
        )
        if best.x is not None and bonus @ best.x > bonus[taken].sum():
            taken = best.x > 0.5
        return Cover(columns[taken].tolist(), cost * unit, best.proven)
