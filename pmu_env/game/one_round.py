"""The one-shot game as a `Play`: both players see the operating point, and move once."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Floats, Ints, Observation, read_only
from .operating_points import OperatingPoints
from .play import Actions, Infos, Outcome, Scene, View
from .referee import Referee


class RoundState(NamedTuple):
    angles: Floats | None  # a row for each copy; None while the loads are fixed
    observations: Observation


class RoundPlay:
    """See `Play`."""

    rounds = 1

    def __init__(
        self, points: OperatingPoints, referee: Referee, attacker: Actions, defender: Actions
    ) -> None:
        self.points, self.referee = points, referee
        self._actions = {"attacker": attacker, "defender": defender}

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def actions(self, agent: str) -> Actions:
        return self._actions[agent]

    def view(self, agent: str | None) -> View:
        return View(-self.points.bound, self.points.bound, len(self.points.angles))

    def init(self, copies: int, rng: np.random.Generator) -> RoundState:
        points = self.points
        if points.loads is None:
            return RoundState(None, np.tile(points.observe(points.angles), (copies, 1)))
        angles = points.loads.draw(rng, copies)
        return RoundState(angles, points.observe(angles))

    def restart(self, state: RoundState, rng: np.random.Generator) -> RoundState:
        return state if state.angles is None else self.init(len(state.angles), rng)

    def step(
        self, state: RoundState, attacks: Ints, defences: Ints, rng: np.random.Generator
    ) -> tuple[RoundState, Outcome]:
        return state, self.referee.decide(attacks, defences, state.angles, rng)

    def observe(self, state: RoundState, agent: str | None) -> Observation:
        return read_only(state.observations)

    def mask(self, state: RoundState, agent: str) -> None:
        return None

    def info(self, outcome: Outcome, agent: str | None) -> dict[str, Any]:
        return {"detected": outcome.detected, "impact": outcome.impacts}

    def episode(self) -> RoundEpisode:
        return RoundEpisode(self)


class RoundEpisode:
    """See `Episode`."""

    def __init__(self, play: RoundPlay) -> None:
        self._play = play
        self._angles: Floats | None = None
        self._observation = play.points.observe(play.points.angles)
        self._latest: tuple[int, tuple[int, ...], float, bool]

    def reset(self, rng: np.random.Generator) -> Infos:
        points = self._play.points
        if points.loads is not None:
            self._angles = points.loads.draw(rng)
            self._observation = points.observe(self._angles)
        return {"attacker": {}, "defender": {}}

    def step(
        self, attack: int, defence: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[float, Infos]:
        impact, detected = self._play.referee.decide_one(attack, defence, self._angles, rng)
        self._latest = attack, defence, impact, detected
        return 0.0 if detected else impact, {
            "attacker": {"detected": detected, "impact": impact},
            "defender": {"detected": detected, "impact": impact},
        }

    def observations(self) -> dict[str, Observation]:
        seen = self._observation
        return {"attacker": seen.copy(), "defender": seen.copy()}

    def state(self) -> Observation:
        return self._observation.copy()

    def copy(self) -> RoundEpisode:
        return copy.copy(self)

    def scene(self) -> Scene:
        attack, defence, impact, detected = self._latest
        caught = f"caught by {self._play.referee.caught_by(attack)}"
        return Scene(
            attack, defence, detected, caught if detected else f"missed, error {impact:.4f}°"
        )
