"""Least-cost set cover, with ties broken by the largest bonus.

A power grid's cover problem mostly dissolves under three exact reductions, and what is left falls
into small independent pieces, which are solved one at a time.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, incidence
from .effort import Effort
from .exact_cover import Cover, best_cover

_log = logging.getLogger(__name__)

_Piece = frozenset[frozenset[int]]


class CoverSolver:
    """Picks columns so that every row, a set of columns, holds one. Remembers solved pieces."""

    def __init__(self, costs: Sequence[int], bonus: Floats, effort: Effort) -> None:
        self._costs, self._bonus, self._effort = costs, bonus, effort
        self._grade = list(zip(costs, (-bonus).tolist(), strict=True))  # low is good
        self._solved: dict[_Piece, Cover] = {}

    def solve(self, rows: Iterable[Iterable[int]]) -> Cover:
        chosen, rest = self._reduce(rows)
        bound, proven = sum(self._costs[column] for column in chosen), True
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
            for column in sorted(changed_columns, key=lambda c: (self._grade[c], c), reverse=True):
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
        costs = [self._costs[column] for column in columns]
        cover = best_cover(
            matrix[:, columns].astype(float), costs, self._bonus[columns], self._effort
        )
        return cover._replace(chosen=columns[cover.chosen].tolist())
