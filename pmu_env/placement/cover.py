"""Least-cost set cover, with ties broken by the largest bonus.

A power grid's cover problem mostly dissolves under three exact reductions, and what is left falls
into small independent pieces, which are solved one at a time. Where rows demand two columns, only
the first reduction holds.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, incidence
from .effort import Effort
from .exact_cover import Cover, best_cover

_log = logging.getLogger(__name__)


class Row(NamedTuple):
    columns: frozenset[int]
    demand: int = 1  # so many of them must be picked


_Piece = frozenset[Row]


class CoverSolver:
    """Picks columns so that every row has its demand. Remembers solved pieces."""

    def __init__(self, costs: Sequence[int], bonus: Floats, effort: Effort) -> None:
        self._costs, self._bonus, self._effort = costs, bonus, effort
        self._grade = list(zip(costs, (-bonus).tolist(), strict=True))  # low is good
        self._solved: dict[_Piece, Cover] = {}

    def solve(self, rows: Sequence[Row]) -> Cover:
        is_plain = all(row.demand == 1 for row in rows)
        chosen, rest = self._reduce(row.columns for row in rows) if is_plain else _force(rows)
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

    def _reduce(self, given: Iterable[Iterable[int]]) -> tuple[list[int], list[Row]]:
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
        return forced, [Row(frozenset(row)) for row in rows.values()]

    def _split(self, rows: list[Row]) -> list[_Piece]:
        """Groups of rows that share no column, smallest first."""
        if not rows:
            return []
        matrix = incidence([row.columns for row in rows], len(self._costs))
        graph = sparse.block_array([[None, matrix], [matrix.T, None]])
        groups = defaultdict(list)
        for row, label in zip(rows, connected_components(graph)[1].tolist(), strict=False):
            groups[label].append(row)
        return sorted(map(frozenset, groups.values()), key=len)

    def _solve_piece(self, piece: _Piece) -> Cover:
        rows = sorted((sorted(row.columns), row.demand) for row in piece)
        matrix = incidence([columns for columns, _ in rows], len(self._costs))
        demands = np.array([demand for _, demand in rows])
        columns = np.unique(matrix.indices)
        costs = [self._costs[column] for column in columns]
        cover = best_cover(
            matrix[:, columns].astype(float), costs, self._bonus[columns], self._effort, demands
        )
        return cover._replace(chosen=columns[cover.chosen].tolist())


def _force(rows: Sequence[Row]) -> tuple[list[int], list[Row]]:
    """Take the columns of rows that need all of theirs, and give what the other rows still need."""
    forced = {column for row in rows if len(row.columns) == row.demand for column in row.columns}
    rest = (Row(row.columns - forced, row.demand - len(row.columns & forced)) for row in rows)
    return sorted(forced), [row for row in rest if row.demand > 0]
