"""Turns the policies that a run yields into its curve and its final strategies.

A policy that is a function may be a live network, which learns on after it is yielded. So it must
be queried before it has seen a round beyond the budget, but querying every one is too expensive.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from pmu_env.core.actions import AGENTS
from pmu_env.core.game import rules_of
from pmu_env.core.score import score_snapshots
from pmu_env.core.strategies import Policy

from ..kinds.kind import Kept
from ..kinds.table import kind_of
from .meter import Meter

PARTS = 10  # a curve has a point in each of so many parts of the budget, if the kind can afford it
QUERIES = 200  # how often in a run a function is queried into a table, at the most

OnPoint = Callable[[dict[str, Any]], None]
_FOUND_BY_SEARCH = "nash_conv", "relative_nash_conv", "worst_case_loss"
_UNPROVEN = {name: f"{name}_at_least" for name in _FOUND_BY_SEARCH}


class Scorer(ABC):
    """Keeps a run's curve, and its time without the time of scoring.

    Attributes:
        counted: the policies that count so far.
        seconds, cpu_seconds: the time of training up to the policies that count so far.
        on_point: is told each point of the curve as it is scored. Figures that a search may have
            left too low come under names that end in "_at_least".
    """

    _kept: Kept

    def __init__(self, game: Any, meter: Meter, parts: int) -> None:
        self._game, self._meter, self._parts = game, meter, parts
        self.curve: list[dict[str, Any]] = []
        self.counted: Sequence[Policy] | None = None
        self.seconds = self.cpu_seconds = 0.0
        self.on_point: OnPoint = lambda point: None
        self._start, self._cpu_start = time.perf_counter(), time.process_time()

    @abstractmethod
    def offer(self, policies: Sequence[Policy], interval: int) -> None:
        """Take policies within the budget, `interval` rounds after the pair before."""

    @abstractmethod
    def finish(self) -> None:
        """Score the policies that count, if that is still to do."""

    def score_instead(self, policies: Sequence[Policy], steps: int) -> None:
        """After `finish`, end the curve with policies that have not changed since `steps`."""
        with self._off_the_clock():
            self.counted = policies
            self._score(self._snapshots(policies), steps, is_frozen=True)

    def conclude(self) -> dict[str, Any]:
        """Prove the last score, if its kind needs that, and give its policies as plain data."""
        if kind_of(self._game).needs_proof:
            self.curve[-1] |= asdict(score_snapshots(rules_of(self._game), *self._kept.snapshots))
            self.on_point(self.curve[-1])
        return self._kept.stored()

    def _snapshots(self, policies: Sequence[Policy]) -> list[Any]:
        return list(map(rules_of(self._game).snapshot, AGENTS, policies))

    def _is_due(self, steps: int) -> bool:
        if not self.curve:
            return self._parts > 0
        return self._part(steps) > self._part(self.curve[-1]["steps"])

    def _part(self, steps: int) -> int:
        return self._parts * steps // max(self._meter.budget, 1)

    def _score(self, snapshots: list[Any], steps: int, is_frozen: bool = False) -> None:
        kept = kind_of(self._game).keep(self._game, snapshots)
        score = score_snapshots(
            rules_of(self._game), kept.snapshots[0], kept.snapshots[1], math.inf
        )
        if any(map(callable, snapshots)) and not is_frozen:
            steps = self._meter.rounds  # a live function may have learnt from all of them
        if steps <= self._meter.budget:
            earlier = [point for point in self.curve if point["steps"] < steps]
            point = {"steps": steps, **asdict(score)}
            if math.isnan(score.detection_rate):  # the game has no detector
                del point["detection_rate"]
            self.curve, self._kept = [*earlier, point], kept
            if kind_of(self._game).needs_proof:
                point = {_UNPROVEN.get(name, name): value for name, value in point.items()}
            self.on_point(point)

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        self.seconds += time.perf_counter() - self._start
        self.cpu_seconds += time.process_time() - self._cpu_start
        yield
        self._start, self._cpu_start = time.perf_counter(), time.process_time()


class TableScorer(Scorer):
    """Queries policies into tables, often, and scores some of the tables."""

    def __init__(self, game: Any, meter: Meter) -> None:
        super().__init__(game, meter, PARTS)
        self._tables: list[Any] = []
        self._steps, self._scored = 0, False  # both of the tables
        self._waiting: tuple[Sequence[Policy], int] | None = None

    def offer(self, policies: Sequence[Policy], interval: int) -> None:
        steps, budget = self._meter.rounds, self._meter.budget
        just_queried = self._tables and (steps - self._steps) * QUERIES < budget
        may_be_last = steps + interval >= budget
        if just_queried and not may_be_last and any(map(callable, policies)):
            self._waiting = policies, steps
        else:
            self._query(policies)

    def finish(self) -> None:
        if self._waiting is not None:
            policies, steps = self._waiting
            if steps == self._meter.rounds:  # else they may have changed
                self._query(policies)
        if self._tables and not self._scored:
            self._score(self._tables, self._steps)

    def _query(self, policies: Sequence[Policy]) -> None:
        self._waiting = None
        with self._off_the_clock():
            tables = self._snapshots(policies)
            if self._meter.overshot:  # the policies themselves have played
                return
            self.counted, self._tables, self._steps = policies, tables, self._meter.rounds
            self._scored = self._is_due(self._steps)
            if self._scored:
                self._score(tables, self._steps)


class LiveScorer(Scorer):
    """Here querying a function costs as much as a score, so most are never queried.

    A pair is scored at once if the curve needs a point, or if the next yield would come after the
    budget ends. Any other pair waits until the next one replaces it. If none does, it is scored
    when the run ends, or in the step that passes the budget, before the learner has seen that step.
    """

    def __init__(self, game: Any, meter: Meter, affordable: int) -> None:
        super().__init__(game, meter, min(max(affordable, 0), PARTS))
        self._waiting: tuple[list[Any], int] | None = None
        meter.before_overshoot = self.finish

    def offer(self, policies: Sequence[Policy], interval: int) -> None:
        steps = self._meter.rounds
        self.counted, self._waiting = policies, (self._snapshots(policies), steps)
        if self._is_due(steps) or steps + interval > self._meter.budget:
            self.finish()

    def finish(self) -> None:
        if self._waiting is not None:
            waiting, self._waiting = self._waiting, None
            with self._off_the_clock():
                self._score(*waiting)


def scorer_for(game: Any, meter: Meter) -> Scorer:
    points = kind_of(game).curve_points
    return (
        TableScorer(game, meter)
        if points is None
        else LiveScorer(game, meter, points(game, meter.budget))
    )
