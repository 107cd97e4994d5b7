"""The interface by which a detector decides the rounds that are played."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Ints
from .play import Outcome


class Referee(Protocol):
    """Decides rounds. `angles` is None at the operating point that the referee was made for."""

    def decide(
        self, attacks: Ints, defences: Ints, angles: Floats | None, rng: np.random.Generator
    ) -> Outcome:
        """A round for each row. `defences` has a column for each extra PMU if there are several."""

    def decide_one(
        self, attack: int, defence: tuple[int, ...], angles: Floats | None, rng: Any
    ) -> tuple[float, bool]:
        """The impact of a single round, and whether it was detected.

        Without a generator, a round of chance counts as missed, with its expected reward as impact.
        """

    def caught_by(self, attack: int) -> str:
        """What has caught this attack, if it was caught, as in "caught by ..."."""
