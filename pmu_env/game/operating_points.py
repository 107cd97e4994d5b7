"""The operating points that a game's rounds are played at, and how players observe them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Observation
from ..errors import InputError
from ..grid.loads import LoadModel
from ..grid.power_flow import PowerFlow

# Scores average over these points, so changing either number changes every published score.
SCORING_POINTS = 100
_SCORING_SEED = 20240
_RADIANS = np.pi / 180


def seed_for_play(seed: int | None, load_variation: float) -> int | None:
    """The seed itself, unless it would draw the scoring points: training must never meet those."""
    return seed + 2**64 if seed == _SCORING_SEED and load_variation else seed


class OperatingPoints:
    """One fixed set of angles, or a distribution around it.

    Attributes:
        angles: the fixed or nominal angles, in degrees.
        loads: draws other angles, if the loads change.
        bound: no observation is larger in size.
    """

    def __init__(self, flow: PowerFlow, angles: Floats, variation: float) -> None:
        self._flow, self.angles, self.variation = flow, angles, variation
        self.loads = LoadModel(flow, variation) if variation else None
        reach = 2 * self.loads.reach() if self.loads else np.abs(angles).max()
        self.bound = float(np.float32(np.radians(max(reach, 180))))
        self._can_pass_bound = not self.loads or bool((flow.susceptance < 0).any())

    def observe(self, angles: Floats) -> Observation:
        """Angles in degrees as the players see them: float32 radians."""
        seen = np.empty(angles.shape, np.float32)
        np.multiply(angles, _RADIANS, seen, casting="same_kind")
        return seen.clip(-self.bound, self.bound) if self._can_pass_bound else seen

    @cached_property
    def for_scoring(self) -> Observation:
        """The observations that a score averages over, a row each."""
        if self.loads is None:
            return self.observe(self.angles[None])
        return self.observe(self.loads.draw(np.random.default_rng(_SCORING_SEED), SCORING_POINTS))

    def fixed_at(self, observation: ArrayLike) -> OperatingPoints:
        try:
            radians = np.asarray(observation, float)
        except (TypeError, ValueError):
            radians = np.empty(0)
        if radians.shape != self.angles.shape or not np.isfinite(radians).all():
            raise InputError(
                f"observation must be {len(self.angles)} finite angles in radians, one for each bus"
            )
        return OperatingPoints(self._flow, np.degrees(radians), 0.0)
