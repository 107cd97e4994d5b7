"""What a way of detecting attacks must provide, for one round to be played and scored."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np

from ..arrays import Floats, Ints
from .matrix_model import MatrixModel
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


class Detector(Protocol):
    """The rule of detection on one board. It holds what does not depend on the loads."""

    def referee(self, angles: Floats, extra_pmus: int) -> Referee: ...

    def model(self, angles: Floats, extra_pmus: int) -> MatrixModel: ...
