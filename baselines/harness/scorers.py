"""Turns the policies that a run yields into its curve and its final strategies.

A policy that is a function may be a live network, which learns on after it is yielded. So it must
be read out before it has seen a round beyond the budget, but reading out every one is too dear.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from pmu_env import Campaign, Game, Score
from pmu_env.game.actions import AGENTS
from pmu_env.game.case import Policy, engine_of
from pmu_env.game.score import score_read_out
from pmu_env.game.strategies import Strategy

from .meter import Meter
from .saved import MAX_SAVED, Recorder, encode_campaign, encode_one_shot

PARTS = 10  # a curve has a point in each of so many parts of the budget
READINGS = 200  # how often in a one-shot run a function is read out, at the most
SCORED_SEQUENCES = 64_000_000  # a campaign's curve has fewer parts if they would cost more


class Scorer(ABC):
    """Keeps a run's curve, and its time without the time of scoring.

    Attributes:
        seconds: the time of training up to the policies that count so far.
    """

    def __init__(self, meter: Meter, parts: int) -> None:
        self._meter, self._parts = meter, parts
        self.curve: list[dict[str, Any]] = []
        self.seconds = 0.0
        self._start = time.perf_counter()

    @abstractmethod
    def offer(self, policies: Sequence[Policy], stride: int) -> None:
        """Take policies within the budget, `stride` rounds after the pair before."""

    @abstractmethod
    def finish(self) -> None:
        """Score the policies that count, if that is still to do."""

    @abstractmethod
    def strategies(self) -> dict[str, Any]:
        """The policies that count, as plain data."""

    def _is_due(self, steps: int) -> bool:
        return not self.curve or self._part(steps) > self._part(self.curve[-1]["steps"])

    def _part(self, steps: int) -> int:
        return self._parts * steps // max(self._meter.budget, 1)

    def _add_point(self, steps: int, score: Score) -> None:
        earlier = [point for point in self.curve if point["steps"] < steps]
        self.curve = [*earlier, {"steps": steps, **asdict(score)}]

    @contextmanager
    def _off_the_clock(self) -> Iterator[None]:
        self.seconds += time.perf_counter() - self._start
        yield
        self._start = time.perf_counter()


class OneShotScorer(Scorer):
    """Reads policies out into tables, often, and scores some of the tables."""

    def __init__(self, game: Game, meter: Meter) -> None:
        super().__init__(meter, PARTS)
        self._stage = engine_of(game)
        self._tables: list[list[Strategy]] = []
        self._steps, self._scored = 0, False  # both of the tables
        self._unread: tuple[Sequence[Policy], int] | None = None

    def offer(self, policies: Sequence[Policy], stride: int) -> None:
        steps, budget = self._meter.rounds, self._meter.budget
        just_read = self._tables and (steps - self._steps) * READINGS < budget
        may_be_last = steps + stride >= budget
        if just_read and not may_be_last and any(map(callable, policies)):
            self._unread = policies, steps
        else:
            self._read(policies)

    def finish(self) -> None:
        if self._unread is not None:
            policies, steps = self._unread
            if steps == self._meter.rounds:  # else they may have changed
                self._read(policies)
        if self._tables and not self._scored:
            self._score()

    def strategies(self) -> dict[str, Any]:
        return encode_one_shot(self._tables, self._stage.points.for_scoring)

    def _read(self, policies: Sequence[Policy]) -> None:
        self._unread = None
        with self._off_the_clock():
            tables = [self._stage.read_out(*pair) for pair in zip(AGENTS, policies, strict=True)]
            if self._meter.overshot:  # the policies themselves have played
                return
            self._tables, self._steps, self._scored = tables, self._meter.rounds, False
            if self._is_due(self._steps):
                self._score()

    def _score(self) -> None:
        self._add_point(self._steps, score_read_out(self._stage, *self._tables))
        self._scored = True


class CampaignScorer(Scorer):
    """Here reading a function out costs as much as a score, so most are never read.

    A pair is scored at once if the curve needs a point, or if one more stride would pass the
    budget. Any other pair waits until the next one replaces it. If none does, it is scored when the
    run ends, or in the step that passes the budget, before the learner has seen that step.
    """

    def __init__(self, campaign: Campaign, meter: Meter) -> None:
        self._engine = engine_of(campaign)
        self._sequences = [self._engine.model.count_sequences(agent) for agent in AGENTS]
        affordable = SCORED_SEQUENCES // sum(self._sequences)
        super().__init__(meter, min(max(affordable, 1), PARTS))
        self._waiting: tuple[list[Policy], int] | None = None
        self._scored: list[Policy] = []
        meter.before_overshoot = self.finish

    def offer(self, policies: Sequence[Policy], stride: int) -> None:
        steps = self._meter.rounds
        own = [self._engine.read_out(*pair)[0] for pair in zip(AGENTS, policies, strict=True)]
        self._waiting = own, steps
        if self._is_due(steps) or steps + stride > self._meter.budget:
            self.finish()

    def finish(self) -> None:
        if self._waiting is None:
            return
        (policies, steps), self._waiting = self._waiting, None
        with self._off_the_clock():
            attacker, defender = self._recorded(policies)
            score = score_read_out(self._engine, [attacker], [defender])
        if any(map(callable, policies)):
            steps = self._meter.rounds  # it may have learnt from all of them
        if steps <= self._meter.budget:
            self._add_point(steps, score)
            self._scored = [attacker, defender]

    def strategies(self) -> dict[str, Any]:
        return encode_campaign(self._scored)

    def _recorded(self, policies: list[Policy]) -> list[Policy]:
        """The policies, made to keep their answers if those are few enough to save."""
        sizes = zip(self._sequences, policies, strict=True)
        if sum(size for size, policy in sizes if callable(policy)) > MAX_SAVED:
            return policies
        return [
            Recorder(self._engine.play, agent, policy) if callable(policy) else policy
            for agent, policy in zip(AGENTS, policies, strict=True)
        ]


def scorer_for(game: Game | Campaign, meter: Meter) -> Scorer:
    return CampaignScorer(game, meter) if isinstance(game, Campaign) else OneShotScorer(game, meter)
