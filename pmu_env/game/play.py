"""Play: the interface between a game's rules and the environments."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Floats, Ints, Observation

State = TypeVar("State")
Mask: TypeAlias = NDArray[np.int8]  # 1 for each action that is open
Infos: TypeAlias = dict[str, dict[str, Any]]  # by agent


class Actions(NamedTuple):
    """A player's actions: arrays of this shape, whose entries are below `choices`."""

    choices: int
    shape: tuple[int, ...] = ()


class View(NamedTuple):
    """A player's observations: `size` numbers from `low` to `high`."""

    low: float
    high: float
    size: int


class Outcome(NamedTuple):
    """What a round came to, with an entry for each copy."""

    rewards: Floats  # the attacker's
    impacts: Floats  # the size of the error, detected or not
    detected: Bools

    @classmethod
    def of(cls, impacts: Floats, detected: Bools) -> Outcome:
        """An attack pays its impact unless it is detected."""
        rewards = (~detected).astype(float)
        rewards *= impacts
        return cls(rewards, impacts, detected)


class Scene(NamedTuple):
    """A played round as an onlooker sees it, for drawing."""

    attack: int | None  # None if the attacker waited
    defence: tuple[int, ...]
    detected: bool
    verdict: str  # what became of the attack, in a few words
    moving: bool = False  # the extra PMU was on its way, and saw nothing
    secured: tuple[int, ...] = ()  # buses of the base PMUs that can no longer be attacked


class Play(Protocol[State]):
    """The rules for a batch of copies of a game, as pure functions.

    A state holds all copies, and is opaque to the caller. No method changes a state or the `Play`,
    and all chance comes from the generator that is passed. Every episode lasts `rounds` steps, so
    the copies end together. Actions are checked by the caller, against `actions`.
    """

    rounds: int

    def actions(self, agent: str) -> Actions: ...

    def view(self, agent: str | None) -> View:
        """The form of what `observe` gives."""

    def init(self, copies: int, rng: np.random.Generator) -> State:
        """The state before the first round."""

    def restart(self, state: State, rng: np.random.Generator) -> State:
        """As `init`, for as many copies as `state` has. It may share arrays with that."""

    def step(
        self, state: State, attacks: Ints, defences: Ints, rng: np.random.Generator
    ) -> tuple[State, Outcome]:
        """Play one round in every copy. The outcome's arrays are the caller's own."""

    def observe(self, state: State, agent: str | None) -> Observation:
        """What a player sees, a row for each copy; for None, what both see together.

        The array is the caller's own if it can be written to, and shared if it is read-only.
        """

    def mask(self, state: State, agent: str) -> Mask | None:
        """The open actions, a row for each copy. None if the game never closes any."""

    def info(self, outcome: Outcome, agent: str | None) -> dict[str, Any]:
        """The parts of an outcome that a player is told; for None, all."""

    def episode(self) -> Episode:
        """A single copy."""


class Episode(Protocol):
    """One copy of a game that keeps its own state: `Play` without the overhead of arrays.

    It plays, observes and draws from the generator exactly as a batch of one does. With fixed
    loads the generator may be None: nothing is drawn then, and the rewards are expected values.
    """

    def reset(self, rng: Any) -> Infos: ...

    def step(self, attack: int, defence: tuple[int, ...], rng: Any) -> tuple[float, Infos]:
        """The attacker's reward, and each player's info with any `action_mask`."""

    def observations(self) -> dict[str, Observation]:
        """Each player's view, as the caller's own."""

    def state(self) -> Observation:
        """What both players see together."""

    def copy(self) -> Episode:
        """An episode that goes on apart from this one."""

    def scene(self) -> Scene:
        """The latest round. There must have been one."""
