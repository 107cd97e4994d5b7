"""The attacks that a solver has met so far."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pmu_env import Game
from pmu_env.arrays import Floats, Ints, Sparse


class AttackPool:
    """Stealthy attacks with their impacts and catchers. It starts with the strongest ones."""

    BATCH = 64  # how many attacks one call of the oracle may add

    def __init__(self, game: Game) -> None:
        self._game = game
        self.attacks: Ints = np.empty(0, np.int64)
        self.impacts: Floats = np.empty(0)
        self.catchers: Sparse = sparse.csr_array((0, len(game.candidates)), dtype=bool)
        self.add(game._oracle.top(game._defence({(): 1}), self.BATCH)[0])

    def add(self, attacks: Ints) -> bool:
        """Add attacks, and say whether any was new."""
        new = attacks[~np.isin(attacks, self.attacks)]
        if len(new):
            self.attacks = np.concatenate([self.attacks, new])
            self.impacts = np.concatenate([self.impacts, self._game._impacts(new)])
            self.catchers = sparse.vstack([self.catchers, self._game._payoff.catchers(new)], "csr")
        return bool(len(new))
