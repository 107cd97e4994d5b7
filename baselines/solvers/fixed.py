"""The best fixed placement of extra PMUs, against an attacker who knows it."""

from __future__ import annotations

import numpy as np

from pmu_env import Game
from pmu_env.arrays import Sparse, row_lists
from pmu_env.errors import SolverError
from pmu_env.game.best_response import padded
from pmu_env.placement.cover import CoverSolver
from pmu_env.placement.effort import Effort

from .pool import AttackPool


def best_fixed_defence(game: Game) -> tuple[tuple[int, ...], float]:
    """The candidates with the least worst-case loss, and that loss.

    The best placement catches the longest run of the strongest attacks that any can. That run is
    found among the attacks met so far; if a stronger attack slips past, it joins them.
    """
    pool, size = AttackPool(game), len(game.candidates)
    solver = CoverSolver([1] * size, np.zeros(size), Effort())
    while True:
        order = np.argsort(-pool.impacts, kind="stable")
        picks, caught = _longest_run(solver, pool.catchers[order], game.extra_pmus)
        bound = pool.impacts[order[caught]] if caught < len(order) else 0.0
        defence = padded(picks, game.extra_pmus)
        attacks, losses = game._oracle.top(game._defence({defence: 1}), pool.BATCH)
        if not pool.add(attacks[losses > bound * (1 + 1e-12)]):
            return defence, float(losses.max(initial=0))


def _longest_run(solver: CoverSolver, catchers: Sparse, count: int) -> tuple[list[int], int]:
    """At most `count` candidates that catch the most rows from the top, and how many rows."""
    rows = row_lists(catchers)
    best: list[int] = []
    low, high = 0, next((at for at, row in enumerate(rows) if not row), len(rows))
    while low < high:
        middle = (low + high + 1) // 2
        picks, _, proven = solver.solve(rows[:middle])
        if not proven:
            raise SolverError("HiGHS could not find the fewest candidates that catch some attacks")
        if len(picks) <= count:
            best, low = picks, middle
        else:
            high = middle - 1
    return best, low
