"""Solving a campaign, and what that returns."""

from __future__ import annotations

import logging
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmu_env import Campaign
from pmu_env.campaign.policies import TablePolicy
from pmu_env.game.case import engine_of
from pmu_env.game.exact import nash_conv

from .cfr import minimise_regret
from .sequence_form import Sequences, sequences_of
from .sequence_program import fits_a_program, solve_program
from .solution import describe_attack

_log = logging.getLogger(__name__)

_NEGLIGIBLE = 1e-3  # of the largest impact; a smaller value asks for no more precision
WAIT: dict[str, Any] = {"pmu": None, "lines": [], "angle": False, "label": "wait"}


@dataclass(frozen=True)
class CampaignSolution:
    """A pair of policies with its exact figures, which are summed over the rounds.

    Attributes:
        attacker, defender: functions from observations to probabilities. They serve wherever a
            policy is asked for.
        value: the attacker's expected reward, in degrees.
        nash_conv: the certificate: the campaign's true value is within this of `value`.
        detection_rate: the probability of at least one alarm.
    """

    game: Campaign = field(repr=False)
    method: str
    attacker: TablePolicy = field(repr=False)
    defender: TablePolicy = field(repr=False)
    value: float
    nash_conv: float
    worst_case_loss: float
    detection_rate: float

    def to_dict(self) -> dict[str, Any]:
        """Plain data with the opening moves, as `pmu-env solve --json` prints it."""
        game, layout = self.game, engine_of(self.game).play.layouts
        attacks = self.attacker(np.zeros(layout["attacker"].size))
        defences = self.defender(np.zeros(layout["defender"].size))
        defender = [
            {"buses": [game.candidates[pick]], "probability": defences[pick]}
            | ({"stays": self._stays(pick)} if game.rounds > 1 else {})
            for pick in _likeliest_first(defences)
        ]
        attacker = [
            (describe_attack(game, action) if action < len(game.attacks) else WAIT)
            | {"probability": attacks[action]}
            for action in _likeliest_first(attacks)
        ]
        return {
            "case": game.grid.name,
            "method": self.method,
            "rounds": game.rounds,
            "pmus": list(game.pmus),
            "candidates": list(game.candidates),
            "magnitude": engine_of(game).board.magnitude,
            "value": self.value,
            "nash_conv": self.nash_conv,
            "worst_case_loss": self.worst_case_loss,
            "detection_rate": self.detection_rate,
            "attacker": attacker,
            "defender": defender,
        }

    def _stays(self, pick: int) -> float:
        """The probability that the extra PMU stays after a first round without an alarm."""
        layout = engine_of(self.game).play.layouts["defender"]
        return float(self.defender(layout.encode(1, [np.array([pick])], [0]))[0, pick])


def solve_campaign(campaign: Campaign, method: str, tolerance: float) -> CampaignSolution:
    """By `method`, except that a campaign too large for the linear program is left to CFR."""
    model = engine_of(campaign).model
    players = sequences_of(model)

    def target(value: float) -> float:
        """The tolerance counts in degrees, and as a share of a value below 1."""
        negligible = _NEGLIGIBLE * model.tables.rewards.max()
        return float(tolerance * min(max(value, negligible), 1))

    if not fits_a_program(model.size.plays, players[0]):
        method = "cfr"
    _log.info("solving by %s", method)
    weights = solve_program(*players) if method == "lp" else minimise_regret(*players, target)
    attacker, defender = map(Sequences.policy, players, weights)

    pair = model.matchup(attacker, defender)
    if nash_conv(pair) > target(pair.payoff):
        warnings.warn(
            f"{method} stopped at nash_conv {nash_conv(pair):.2g}, short of the "
            f"{target(pair.payoff):.2g} that the tolerance asks for",
            stacklevel=3,
        )
    figures = pair.payoff, nash_conv(pair), pair.worst_case_loss, pair.detection_rate
    return CampaignSolution(campaign, method, attacker, defender, *figures)


def _likeliest_first(probabilities: Any) -> list[int]:
    order = np.argsort(-probabilities, kind="stable")
    return list(order[probabilities[order] > 0].tolist())
