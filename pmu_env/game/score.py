"""The exact score of a pair of policies."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import TooLargeError
from .case import Engine
from .exact import nash_conv


@dataclass(frozen=True)
class Score:
    """Exact measures of two policies, in degrees; with changing loads, means over fixed points.

    In a campaign they are summed over the rounds.

    Attributes:
        nash_conv: what the two players together could gain by responding best.
        relative_nash_conv: the same as a share of uniform play's; NaN where that is 0, or where
            there are too many stealthy attacks to score uniform play.
        worst_case_loss: the defender's loss against an attacker who responds best.
        detection_rate: the probability that the attack is detected; in a campaign, of any alarm.
        payoff: the attacker's expected reward.
    """

    nash_conv: float
    relative_nash_conv: float
    worst_case_loss: float
    detection_rate: float
    payoff: float


_uniform_nash_conv: WeakKeyDictionary[Engine, float] = WeakKeyDictionary()


def score_read_out(engine: Engine, attacker: list[Any], defender: list[Any]) -> Score:
    """The score of two policies that the engine has read out."""
    rows = []
    for point, *policies in zip(engine.scoring_points, attacker, defender, strict=True):
        matchup = point.model.matchup(*policies)
        gap = nash_conv(matchup)
        rows.append((gap, matchup.worst_case_loss, matchup.detection_rate, matchup.payoff))
    gap, loss, detection_rate, payoff = np.mean(rows, 0).tolist()
    return Score(gap, gap / (_of_uniform_play(engine) or math.nan), loss, detection_rate, payoff)


def _of_uniform_play(engine: Engine) -> float:
    if engine not in _uniform_nash_conv:
        try:
            gaps = [nash_conv(point.model.matchup(None, None)) for point in engine.scoring_points]
        except TooLargeError:
            gaps = [math.nan]
        _uniform_nash_conv[engine] = float(np.mean(gaps))
    return _uniform_nash_conv[engine]
