"""`Rules`: what play and the score ask of a game. `GridRules` adds all that needs a grid."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import TooLargeError
from .actions import Actions, Mask
from .board import Board
from .explanation import Explanation, Part
from .observations import Seen, Views
from .opponents import Opponent
from .strategies import Policy

TOLERANCE = 0.01

Infos: TypeAlias = dict[str, dict[str, Any]]  # by agent


class Outcome(NamedTuple):
    """What a round came to, with an entry for each environment."""

    rewards: Floats  # the attacker's
    impacts: Floats  # the size of the error, detected or not
    detected: Bools

    @classmethod
    def of(cls, impacts: Floats, detected: Bools) -> Outcome:
        """An attack pays its impact unless it is detected."""
        rewards = (~detected).astype(float)
        rewards *= impacts
        return cls(rewards, impacts, detected)


class Evaluation(NamedTuple):
    """Two policies against each other. The figures are expectations, and losses are in degrees."""

    payoff: float  # the attacker's reward
    detection_rate: float  # the probability that an episode has a detection; NaN without a grid
    worst_case_loss: float  # what a best response to the defender gains
    least_loss: float  # what a best response to the attacker loses
    error: float = 0.0  # how far `nash_conv` can be off

    @property
    def nash_conv(self) -> float:
        """What the two players together could gain by responding best."""
        return max(self.worst_case_loss - self.least_loss, 0.0)

    @classmethod
    def mean(cls, results: Iterable[Evaluation]) -> Evaluation:
        return cls(*np.mean(list(results), 0).tolist())


class Explained(NamedTuple):
    """Why two policies fall short."""

    evaluation: Evaluation
    by_agent: dict[str, Explanation]
    parts: tuple[Part, ...] = ()  # where the score is a mean over games: the costliest
    scores: tuple[tuple[str, Any], ...] = ()  # and the name and the `Score` of every one


class Scene(NamedTuple):
    """A played round as an onlooker sees it, for drawing."""

    attack: str | None  # in words; None if the attacker waited
    falsified: Ints  # the board's readings
    defence: tuple[int, ...]
    detected: bool
    verdict: str  # what became of the attack, in a few words
    moving: bool = False  # the extra PMU was on its way, and saw nothing
    secured: tuple[int, ...] = ()  # buses of the base PMUs that can no longer be attacked
    errors: tuple[str, ...] = ()  # of each falsified reading, if the attacker chose them


class Overview(NamedTuple):
    """Two policies as probabilities on the board, for drawing."""

    board: Board
    attacked: Floats  # by PMU
    falsified: Floats  # by reading
    placed: Floats  # by candidate
    title: str
    errors: Mapping[int, str] = MappingProxyType({})  # by reading, if the attacker chooses them


class Episode(Protocol):
    """One environment that keeps its own state: `Rules` without the overhead of arrays.

    It plays, observes and draws from the generator exactly as a batch of one does. With fixed
    loads the generator may be None: nothing is drawn then, and the rewards are expected values.
    """

    def reset(self, rng: Any) -> Infos: ...

    def step(self, attack: Any, defence: tuple[int, ...], rng: Any) -> tuple[float, Infos]:
        """The attacker's reward, and each player's info with any `action_mask`."""

    def observations(self) -> dict[str, Seen]:
        """Each player's view, as the caller's own."""

    def state(self) -> Seen:
        """What both players see together."""

    def copy(self) -> Episode:
        """An episode that goes on apart from this one."""

    def saved(self) -> dict[str, Any]:
        """Plain data from which `Rules.episode` goes on. Pickles hold it."""


class GridEpisode(Episode, Protocol):
    """An episode that can be drawn."""

    def board(self) -> Board:
        """What it is played on."""

    def scene(self) -> Scene:
        """The latest round. There must have been one."""


class Rules(ABC):
    """A game as the rest of the package uses it. It never changes.

    Play is by pure functions on a *state*, a named tuple of arrays that holds a whole batch of
    environments. All chance comes from the generator that is passed. Every episode lasts `rounds`
    steps, so the environments end together. The caller checks the actions, against `actions`.

    Attributes:
        State: the class of a state. Pickles hold its fields by name.
        has_history: the players observe their own pasts. Then infos have masks, a policy always
            gets a batch, and an episode cannot be strung together from several.
        grid_names: the grids that its episodes are on, if any.
    """

    State: Any
    rounds = 1
    has_history = False
    grid_names: frozenset[str] = frozenset()

    def __deepcopy__(self, memo: object) -> Self:
        return self

    # Play

    @abstractmethod
    def actions(self, agent: str) -> Actions: ...

    @abstractmethod
    def view(self, agent: str | None) -> Views:
        """The form of what `observe` gives."""

    @abstractmethod
    def init(self, count: int, rng: np.random.Generator) -> Any:
        """The state of `count` environments before the first round."""

    @abstractmethod
    def restart(self, state: Any, rng: np.random.Generator) -> Any:
        """As `init`, for as many environments as `state` has. It may share arrays with that."""

    @abstractmethod
    def step(
        self, state: Any, attacks: Any, defences: Ints, rng: np.random.Generator
    ) -> tuple[Any, Any]:
        """Play one round in every environment, and give the next state and an outcome.

        The outcome has the attacker's `rewards`, and all that `info` tells. Its arrays are the
        caller's own.
        """

    @abstractmethod
    def observe(self, state: Any, agent: str | None) -> Seen:
        """What a player sees, a row for each environment; for None, what both see together.

        An array is the caller's own if it can be written to, and shared if it is read-only.
        """

    @abstractmethod
    def episode(self, saved: dict[str, Any] | None = None) -> Episode:
        """A single environment: a new one, or one that was saved."""

    def mask(self, state: Any, agent: str) -> Mask | None:
        """The legal actions, a row for each environment. None if all are always legal."""
        return None

    def mask_at(self, agent: str, observations: Seen) -> Mask:
        """The legal actions at one observation, or at each row of a batch."""
        return np.ones((*np.shape(observations)[:-1], self.actions(agent).choices), np.int8)

    def info(self, outcome: Any, agent: str | None) -> dict[str, Any]:
        """The parts of an outcome that a player is told besides its reward; for None, all."""
        return {}

    def opponent(self, agent: str, policy: Policy) -> Opponent:
        """What plays this agent in a single-agent environment."""
        return Opponent(self.actions(agent), policy)

    def seed_for_play(self, seed: int) -> int:
        """The seed that an environment uses when it is given this one."""
        return seed

    # The exact model

    @abstractmethod
    def snapshot(self, agent: str, policy: Policy) -> Any:
        """A user's policy in the form that `evaluate` takes."""

    @abstractmethod
    def evaluate(self, attacker: Any, defender: Any, tolerance: float = TOLERANCE) -> Evaluation:
        """Set two snapshots against each other, over the scoring points.

        Where the best attack needs a proof, `tolerance` is its relative gap; inf asks for none.
        """

    @cached_property
    def uniform_nash_conv(self) -> float:
        """NaN if uniform play is too large to score."""
        try:
            uniform = self.snapshot("attacker", None), self.snapshot("defender", None)
            return self.evaluate(*uniform).nash_conv
        except TooLargeError:
            return math.nan


class GridRules(Rules):
    """A game on a power grid. Its outcomes are `Outcome`s, and it can be explained and drawn.

    Attributes:
        board: what it is played on, if that is the same in every episode.
        draws_loads, draws_detection: what chance decides.
    """

    board: Board
    draws_loads = draws_detection = False

    @cached_property
    def grid_names(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset([self.board.grid.name])

    @abstractmethod
    def episode(self, saved: dict[str, Any] | None = None) -> GridEpisode: ...

    def info(self, outcome: Outcome, agent: str | None) -> dict[str, Any]:
        return {"detected": outcome.detected, "impact": outcome.impacts}

    @abstractmethod
    def best_response(self, agent: str, opponent: Policy) -> Policy:
        """This player's best policy against a user's policy of the other."""

    @abstractmethod
    def explain(self, attacker: Any, defender: Any) -> Explained:
        """As `evaluate`, and for each player why it falls short."""

    @abstractmethod
    def overview(self, attacker: Policy, defender: Policy) -> Overview: ...

    def reward_bound(self, at_any_loads: bool = False) -> float:
        """No episode pays the attacker more, at the game's own operating point or at any."""
        return math.inf

    @property
    def scoring_points(self) -> Sequence[GridRules]:
        """The game fixed at each of the operating points that a score averages over."""
        return [self]
