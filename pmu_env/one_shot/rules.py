"""The `Rules` of the paper's game."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Observation
from ..core.actions import AGENTS, Actions
from ..core.repeatable import query_function
from ..core.rules import Evaluation, Explained, Overview, Scene
from ..core.single_round import SingleRound
from ..core.strategies import Policy, Strategy, own_copy
from ..errors import InputError
from .coverage.model import CoverageModel
from .explanation import explain_points
from .matrix_model import MatrixMatchup, MatrixModel
from .payoff import Payoff
from .residual.effects import Effects
from .residual.model import DenseModel

# Scores average over these points, so changing either number changes every published score.
SCORING_POINTS = 100
_SCORING_SEED = 20240

HOW_OFTEN = "how often each flow or angle is falsified, and each extra PMU is placed"


class OneShotRules(SingleRound):
    """See `Rules`. With `effects` the meters are noisy, and the residual's test is the detector."""

    model: MatrixModel

    def __init__(
        self,
        payoff: Payoff,
        effects: Effects | None,
        extra_pmus: int,
        angles: Floats,
        load_variation: float = 0.0,
    ) -> None:
        super().__init__(payoff.board, angles, load_variation)
        self.payoff, self.effects, self.extra_pmus = payoff, effects, extra_pmus
        self.draws_detection = effects is not None
        if effects is None:
            self.model = CoverageModel(payoff, angles, extra_pmus)
        else:
            self.model = DenseModel(effects, angles, extra_pmus)

    def at(self, observation: ArrayLike) -> OneShotRules:
        try:
            radians = np.asarray(observation, float)
        except (TypeError, ValueError):
            radians = np.empty(0)
        if radians.shape != self.angles.shape or not np.isfinite(radians).all():
            raise InputError(
                f"observation must be {len(self.angles)} finite angles in radians, one for each bus"
            )
        return OneShotRules(self.payoff, self.effects, self.extra_pmus, np.degrees(radians))

    def actions(self, agent: str) -> Actions:
        if agent == "attacker":
            return Actions(agent, self.payoff.numbering.size)
        several = (self.extra_pmus,) if self.extra_pmus > 1 else ()
        return Actions(agent, len(self.board.candidates), several)

    def defender_action(self, picks: Iterable[int]) -> int | tuple[int, ...]:
        """Candidate numbers as users know them: a tuple only if there are several extra PMUs."""
        picks = tuple(picks)
        return picks if self.extra_pmus > 1 else picks[0]

    def seed_for_play(self, seed: int) -> int:
        """Another seed for the one that would draw the scoring points, which training must miss."""
        return seed + 2**64 if seed == _SCORING_SEED and self.loads else seed

    def scene(self, attack: int, defence: tuple[int, ...], impact: float, detected: bool) -> Scene:
        caught, missed = f"caught by {self.model.caught_by(attack)}", f"missed, error {impact:.4f}°"
        words, falsified = str(self.payoff.attacks[attack]), self.payoff.falsified_by(attack)
        return Scene(words, falsified, defence, detected, caught if detected else missed)

    @cached_property
    def scoring_observations(self) -> Observation:
        """The observations that a score averages over, a row each."""
        if self.loads is None:
            return self.as_observation(self.angles[None])
        rng = np.random.default_rng(_SCORING_SEED)
        return self.as_observation(self.loads.draw(rng, SCORING_POINTS))

    @cached_property
    def scoring_points(self) -> list[OneShotRules]:
        return [self.at(seen) for seen in self.scoring_observations] if self.loads else [self]

    def snapshot(self, agent: str, policy: Policy) -> list[Strategy]:
        """The policy's strategy at each scoring point."""
        if callable(policy):
            return query_function(agent, policy, self.scoring_observations)
        return [own_copy(policy)] * len(self.scoring_observations)

    def evaluate(
        self, attacker: list[Strategy], defender: list[Strategy], tolerance: float = 0
    ) -> Evaluation:
        return _mean_over(self._matchups(attacker, defender))

    def explain(self, attacker: list[Strategy], defender: list[Strategy]) -> Explained:
        points = list(self._matchups(attacker, defender))
        return Explained(
            _mean_over(points), {agent: explain_points(agent, points) for agent in AGENTS}
        )

    def best_response(self, agent: str, opponent: Policy) -> Policy:
        other = AGENTS[agent == "attacker"]
        strategies = self.snapshot(other, opponent)
        response = self.scoring_points[0].respond(agent, strategies[0])  # this checks the opponent
        if self.loads is None:
            return response

        def at_any_loads(observation: Observation) -> Strategy:
            strategy = opponent(observation) if callable(opponent) else strategies[0]
            return self.at(observation).respond(agent, strategy)

        return at_any_loads

    def respond(self, agent: str, opponent: Strategy) -> Strategy:
        """A best response at this operating point."""
        if agent == "attacker":
            return {self.model.matchup(defender=opponent).best_attack[0]: 1.0}
        picks, _ = self.model.matchup(attacker=opponent).best_defence
        return {self.defender_action(sorted(picks.tolist())): 1.0}

    def _matchups(
        self, attacker: list[Strategy], defender: list[Strategy]
    ) -> Iterable[MatrixMatchup]:
        points = zip(self.scoring_points, attacker, defender, strict=True)
        return (point.model.matchup(x, y) for point, x, y in points)

    def overview(self, attacker: Any, defender: Any) -> Overview:
        model, count = self.model, self.payoff.numbering.size
        if attacker is None:
            model.check_matrix_size(count)
            attacker = np.full(count, 1 / count)
        pair = model.matchup(attacker, defender)
        noise = " with noise" if self.draws_detection else ""
        title = (
            f"{self.board.grid.name}{noise}: expected error "
            f"{pair.payoff:.4f}°, {pair.detection_rate:.1%} of attacks caught\n{HOW_OFTEN}"
        )
        return Overview(self.board, *self.payoff.how_often(*pair.attack), pair.placed, title)

    def reward_bound(self, at_any_loads: bool = False) -> float:
        if not at_any_loads or self.loads is None:
            return self.model.largest_reward()
        largest_readings = 2 * np.degrees(self.bound) + np.abs(self.board.baseline)
        impacts = abs(self.payoff.magnitude) * largest_readings * self.model.largest_gains()
        return float(np.add.reduceat(impacts, self.board.starts[:-1]).max())


def _mean_over(points: Iterable[MatrixMatchup]) -> Evaluation:
    return Evaluation.mean(point.evaluation() for point in points)
