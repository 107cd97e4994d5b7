"""Solving a campaign, and what that returns."""

from __future__ import annotations

import logging
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmu_env import Campaign
from pmu_env.campaign.policies import TablePolicy
from pmu_env.core.game import rules_of
from pmu_env.errors import InputError, finite_number

from ..solution import Request, Solution, describe_attack, figures_of
from .few_attacks import solve_on_few_attacks
from .sequence_form import Sequences, fits_tables, sequences_of
from .sequence_program import fits_a_program, solve_program

_log = logging.getLogger(__name__)

CFR_TOLERANCE = 1e-4
_LARGE_SHARE = 1e-3  # of the value: the default for a campaign too large to tabulate whole

_NEGLIGIBLE = 1e-3  # of the largest impact; a smaller value asks for no more precision
WAIT: dict[str, Any] = {"pmu": None, "lines": [], "angle": False, "label": "wait"}


@dataclass(frozen=True)
class CampaignSolution(Solution):
    """A campaign's `Solution`. Its exact figures are summed over the rounds.

    Attributes:
        attacker: a function from observations to probabilities, which serves wherever a policy
            is asked for.
        defender: likewise.
        value: the attacker's expected reward, in degrees.
        nash_conv: the certificate: the campaign's true value is within this of `value`.
        detection_rate: the probability of at least one alarm.
    """

    attacker: TablePolicy = field(repr=False)
    defender: TablePolicy = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data with the opening moves, as `pmu-env solve --json` prints it."""
        game, layout = self.game, rules_of(self.game).layouts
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
            "magnitude": rules_of(game).stage.payoff.magnitude,
            "value": self.value,
            "nash_conv": self.nash_conv,
            "worst_case_loss": self.worst_case_loss,
            "detection_rate": self.detection_rate,
            "attacker": attacker,
            "defender": defender,
        }

    def _stays(self, pick: int) -> float:
        """The probability that the extra PMU stays after a first round without an alarm."""
        layout = rules_of(self.game).layouts["defender"]
        return float(self.defender(layout.encode(1, [np.array([pick])], [0]))[0, pick])


def solve_campaign(campaign: Campaign, request: Request) -> CampaignSolution:
    """By its method, except that a campaign too large for the linear program is left to CFR."""
    method, given = request.method, request.tolerance
    if method not in ("lp", "cfr"):
        raise InputError(f"{method} takes one-shot games; a campaign is solved by 'lp' or 'cfr'")
    tolerance = CFR_TOLERANCE if given is None else finite_number("tolerance", given)
    if tolerance < 1e-9:
        raise InputError(f"tolerance must be at least 1e-9, not {tolerance}")
    model = rules_of(campaign).model
    is_large = given is None and not fits_tables(model)

    def target(value: float) -> float:
        """The tolerance counts in degrees, and as a share of a value below 1."""
        negligible = _NEGLIGIBLE * model.tables.rewards.max()
        value = float(max(value, negligible))
        return _LARGE_SHARE * value if is_large else tolerance * min(value, 1)

    if method == "lp" and fits_a_program(model):
        _log.info("solving by lp")
        players = sequences_of(model)
        attacker, defender = map(Sequences.policy, players, solve_program(*players))
        result = model.evaluate(attacker, defender)
    else:
        method = "cfr"
        attacker, defender, result = solve_on_few_attacks(model, target)
    if result.nash_conv > target(result.payoff):
        warnings.warn(
            f"{method} stopped at nash_conv {result.nash_conv:.2g}, short of the "
            f"{target(result.payoff):.2g} that the tolerance asks for",
            stacklevel=3,
        )
    return CampaignSolution(campaign, method, attacker, defender, *figures_of(result))


def _likeliest_first(probabilities: Any) -> list[int]:
    order = np.argsort(-probabilities, kind="stable")
    return list(order[probabilities[order] > 0].tolist())
