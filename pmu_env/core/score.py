"""The exact score of a pair of policies."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ..pickling import Stored
from .rules import TOLERANCE, Evaluation, Rules


@dataclass(frozen=True)
class Score(Stored):
    """Exact measures of two policies, in degrees; with changing loads, means over fixed points.

    In a campaign they are summed over the rounds.

    Attributes:
        nash_conv: what the two players together could gain by responding best.
        relative_nash_conv: the same as a share of uniform play's; NaN where that is 0, or where
            there are too many stealthy attacks to score uniform play.
        worst_case_loss: the defender's loss against an attacker who responds best.
        detection_rate: the probability that the attack is detected; in a campaign, of any alarm.
        payoff: the attacker's expected reward.
        error: how far `nash_conv` can be off. It is 0 but in the continuous game, where it is the
            gap that the proof of the best attack leaves, plus 3 standard errors of sampling.
    """

    nash_conv: float
    relative_nash_conv: float
    worst_case_loss: float
    detection_rate: float
    payoff: float
    error: float = 0.0

    @property
    def attacker_gain(self) -> float:
        """What the attacker could gain by responding best to this defender."""
        return min(max(self.worst_case_loss - self.payoff, 0.0), self.nash_conv)

    @property
    def defender_gain(self) -> float:
        """What the defender could save by responding best. The two gains add up to `nash_conv`."""
        return self.nash_conv - self.attacker_gain


def score_snapshots(
    rules: Rules, attacker: Any, defender: Any, tolerance: float = TOLERANCE
) -> Score:
    """The score of two policies in the form that `Rules.snapshot` gives."""
    return as_score(rules, rules.evaluate(attacker, defender, tolerance))


def as_score(rules: Rules, result: Evaluation) -> Score:
    return Score(
        nash_conv=result.nash_conv,
        relative_nash_conv=result.nash_conv / (rules.uniform_nash_conv or math.nan),
        worst_case_loss=result.worst_case_loss,
        detection_rate=result.detection_rate,
        payoff=result.payoff,
        error=result.error,
    )
