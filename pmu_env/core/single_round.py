"""Play for any game of one round: both players see the operating point, and move once."""

from __future__ import annotations

import copy
from abc import abstractmethod
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..arrays import Floats, Ints, Observation, read_only
from ..grid.loads import LoadModel
from .board import Board
from .observations import View
from .rules import GridRules, Infos, Outcome, Scene

_RADIANS = np.pi / 180


class RoundState(NamedTuple):
    angles: Floats | None  # a row for each environment; None while the loads are fixed
    observations: Observation


class Model(Protocol):
    """Decides rounds. `angles` is None at the game's own operating point."""

    def decide(
        self, attacks: Any, defences: Ints, angles: Floats | None, rng: np.random.Generator
    ) -> Outcome: ...

    def decide_one(
        self, attack: Any, defence: tuple[int, ...], angles: Floats | None, rng: Any
    ) -> tuple[float, bool]: ...


class SingleRound(GridRules):
    """The part of `Rules` that games of one round share.

    Attributes:
        angles: the fixed or nominal angles, in degrees.
        loads: draws other angles, if the loads change.
        bound: no observation is larger in size.
    """

    State = RoundState
    model: Model

    def __init__(self, board: Board, angles: Floats, load_variation: float) -> None:
        self.board, self.angles, self.load_variation = board, angles, load_variation
        self.loads = LoadModel(board.flow, load_variation) if load_variation else None
        self.draws_loads = self.loads is not None
        reach = 2 * self.loads.reach() if self.loads else np.abs(angles).max()
        self.bound = float(np.float32(np.radians(max(reach, 180))))
        self._can_pass_bound = not self.loads or bool((board.flow.susceptance < 0).any())

    @abstractmethod
    def scene(self, attack: Any, defence: tuple[int, ...], impact: float, detected: bool) -> Scene:
        """See `Episode.scene`."""

    def as_observation(self, angles: Floats) -> Observation:
        """Angles in degrees as the players see them: float32 radians."""
        seen = np.empty(angles.shape, np.float32)
        np.multiply(angles, _RADIANS, seen, casting="same_kind")
        return seen.clip(-self.bound, self.bound) if self._can_pass_bound else seen

    def view(self, agent: str | None) -> View:
        return View(-self.bound, self.bound, self.angles.shape)

    def init(self, count: int, rng: np.random.Generator) -> RoundState:
        if self.loads is None:
            return RoundState(None, np.tile(self.as_observation(self.angles), (count, 1)))
        angles = self.loads.draw(rng, count)
        return RoundState(angles, self.as_observation(angles))

    def restart(self, state: RoundState, rng: np.random.Generator) -> RoundState:
        return state if state.angles is None else self.init(len(state.angles), rng)

    def step(
        self, state: RoundState, attacks: Any, defences: Ints, rng: np.random.Generator
    ) -> tuple[RoundState, Outcome]:
        return state, self.model.decide(attacks, defences, state.angles, rng)

    def observe(self, state: RoundState, agent: str | None) -> Observation:
        return read_only(state.observations)

    def episode(self, saved: dict[str, Any] | None = None) -> RoundEpisode:
        return RoundEpisode(self, **saved or {})


class RoundEpisode:
    """See `Episode`. `latest` holds the attack, the defence, the impact and the detection."""

    def __init__(
        self, rules: SingleRound, angles: Floats | None = None, latest: Any = None
    ) -> None:
        self._rules, self._loads, self._decide = rules, rules.loads, rules.model.decide_one
        self._angles, self._latest = angles, latest
        self._observation = rules.as_observation(rules.angles if angles is None else angles)

    def reset(self, rng: np.random.Generator) -> Infos:
        if self._loads is not None:
            self._angles = self._loads.draw(rng)
            self._observation = self._rules.as_observation(self._angles)
        return {"attacker": {}, "defender": {}}

    def step(
        self, attack: Any, defence: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[float, Infos]:
        impact, detected = self._decide(attack, defence, self._angles, rng)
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

    def board(self) -> Board:
        return self._rules.board

    def scene(self) -> Scene:
        return self._rules.scene(*self._latest)

    def saved(self) -> dict[str, Any]:
        return {"angles": self._angles, "latest": self._latest}
