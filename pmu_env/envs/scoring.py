"""The exact score of a pair of policies."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..errors import InputError, TooLargeError
from ..game.game import Game
from ..game.measures import Matchup
from ..game.strategies import Strategy
from .opponents import Policy
from .tasks import make_game


@dataclass(frozen=True)
class Score:
    """Exact measures of two policies, in degrees; with changing loads, means over fixed points.

    Attributes:
        nash_conv: what the two players together could gain by responding best.
        relative_nash_conv: the same as a share of uniform play's; NaN where that is 0, or where
            there are too many stealthy attacks to score uniform play.
        worst_case_loss: the defender's loss against an attacker who responds best.
        detection_rate: the probability that the attack is detected.
        payoff: the attacker's expected reward.
    """

    nash_conv: float
    relative_nash_conv: float
    worst_case_loss: float
    detection_rate: float
    payoff: float


_uniform_nash_conv: WeakKeyDictionary[Game, float] = WeakKeyDictionary()


def score(case: Any, attacker: Policy, defender: Policy) -> Score:
    """How far two policies are from Nash play, computed exactly and not from samples.

    Args:
        case: a task id, a `Game`, or anything that `load_grid` takes.
        attacker, defender: each a strategy, as for `Game`, or a function from one observation to
            a strategy. With changing loads the functions are asked at 100 fixed operating points.

    >>> round(score("ieee14-v0", None, [0.3774, 0.6071, 0, 0.0155, 0]).worst_case_loss, 3)
    0.312
    """
    game = make_game(case)
    return score_tables(
        game, tabulate(game, "attacker", attacker), tabulate(game, "defender", defender)
    )


def tabulate(game: Game, agent: str, policy: Policy) -> list[Strategy]:
    """A policy's strategy at each of the operating points that a score averages over."""
    observations = game._points.for_scoring
    if not callable(policy):
        return [_copy(policy)] * len(observations)
    strategies = [_copy(policy(observation.copy())) for observation in observations]
    for strategy in strategies:
        if strategy is None or (not isinstance(strategy, dict) and np.ndim(strategy) == 0):
            raise InputError(
                f"the {agent}'s policy returned {strategy!r}; a score needs the probabilities of "
                "its actions, as a vector or as a dict such as {3: 1.0}"
            )
    return strategies


def _copy(answer: Any) -> Any:
    """A strategy of our own, in case its owner goes on changing it."""
    if hasattr(answer, "detach"):  # a torch tensor
        answer = answer.detach().cpu().numpy()
    return answer.copy() if isinstance(answer, np.ndarray | dict) else copy.deepcopy(answer)


def score_tables(game: Game, attacker: list[Strategy], defender: list[Strategy]) -> Score:
    """The score of two policies that `tabulate` has read out."""
    games = game._scoring_games
    if game not in _uniform_nash_conv:
        try:
            _uniform_nash_conv[game] = float(np.mean([g.nash_conv(None, None) for g in games]))
        except TooLargeError:
            _uniform_nash_conv[game] = math.nan
    matchups = map(Matchup, games, attacker, defender)
    rows = [(m.nash_conv, m.worst_case_loss, m.detection_rate, m.payoff) for m in matchups]
    nash_conv, loss, detection, payoff = np.mean(rows, 0).tolist()
    return Score(
        nash_conv, nash_conv / (_uniform_nash_conv[game] or math.nan), loss, detection, payoff
    )
