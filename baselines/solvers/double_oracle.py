"""Exact equilibria of games of any size, by double oracle.

Reference: McMahan, Gordon and Blum, "Planning in the Presence of Cost Functions Controlled by an
Adversary", 2003. The restricted game grows by best responses until neither player has a better one.

The first restricted game comes from a relaxation, which most often is the answer already.
"""

from __future__ import annotations

import logging

import numpy as np

from pmu_env import Game
from pmu_env.arrays import Floats, incidence
from pmu_env.game.best_response import best_defence, greedy_defence, missed
from pmu_env.game.payoff import payoff_table
from pmu_env.game.strategies import Draw

from .matrix import linear_program
from .pool import AttackPool
from .relaxation import Mix, Relaxation
from .solution import Solution, certified, measure

_log = logging.getLogger(__name__)


def double_oracle(game: Game) -> Solution:
    """An equilibrium, checked against exact best responses over the whole game."""
    pool, count = AttackPool(game), game.extra_pmus
    if not len(pool.attacks):
        return certified(measure(game, "lp", [(0, 1.0)], [(range(count), 1.0)]))
    noise = 1e-12 * pool.impacts.max()

    def grow(defence: Mix, value: float) -> tuple[bool, float]:
        """Add attacks that beat `value`; also give the defence's worst-case loss."""
        draw = Draw(incidence(list(defence), len(game.candidates)), np.array([*defence.values()]))
        attacks, values = game._oracle.top([draw], pool.BATCH)
        return pool.add(attacks[values > value * (1 + 1e-9) + noise]), values.max(initial=0)

    relaxation, grown = Relaxation(pool, count), True
    while grown:
        x, mix, value = relaxation.solve()
        grown, upper = grow(mix, value)
        grown |= relaxation.improve()
        _log.debug("%d attacks, value at most %.6g", len(pool.attacks), upper)

    defences, y = list(mix), np.array([*mix.values()])
    grown = upper > value * (1 + 1e-9) + noise
    while grown:
        matrix = payoff_table(pool.impacts, pool.catchers, defences)
        x, y = linear_program(matrix)
        value = float(x @ matrix @ y)
        reply = _better_defence(pool, x, count, value * (1 - 1e-9) - noise)
        grown, upper = grow({d: p for d, p in zip(defences, y, strict=True) if p}, value)
        if reply is not None and reply not in defences:
            defences.append(reply)
            grown = True
        _log.debug("%d defences, value at most %.6g", len(defences), upper)
    pairs = zip(pool.attacks.tolist(), x, strict=True), zip(defences, y, strict=True)
    return certified(measure(game, "lp", *pairs))


def _better_defence(
    pool: AttackPool, x: Floats, count: int, below: float
) -> tuple[int, ...] | None:
    """A defence that loses less than `below` against x, if there is one."""
    played = x.nonzero()[0]
    catchers, stakes = pool.catchers[played], (x * pool.impacts[: len(x)])[played]
    picks = greedy_defence(catchers, stakes, count)
    if missed(catchers, stakes, picks) >= below:
        picks, loss = best_defence(catchers, stakes, count)
        if loss >= below:
            return None
    return tuple(picks.tolist())
