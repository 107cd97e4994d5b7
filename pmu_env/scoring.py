"""`score` and `best_response`: the exact model of any case."""

from __future__ import annotations

from typing import Any

from . import usage
from .core.actions import AGENTS
from .core.game import grid_rules_of, rules_of
from .core.rules import TOLERANCE
from .core.score import Score, score_snapshots
from .core.strategies import Policy
from .errors import one_of, relative_tolerance
from .kinds import make_game


def score(case: Any, attacker: Policy, defender: Policy, *, tolerance: float = TOLERANCE) -> Score:
    """How far two policies are from Nash play, exactly, or with a stated `error`.

    Args:
        case: a task id, a game of any kind, or anything that `load_grid` takes.
        attacker, defender: each a strategy, as for `Game`, or a function from one observation to
            a strategy. With changing loads the functions are asked at 100 fixed operating points.
            In a campaign a function takes a batch of observations, and answers for each row.
            For the attacker of the continuous game, see `ContinuousGame`.
        tolerance: in the continuous game, the relative gap to which the best attack is proven.

    >>> round(score("ieee14-v0", None, [0.3774, 0.6071, 0, 0.0155, 0]).worst_case_loss, 3)
    0.312
    """
    tolerance = relative_tolerance(tolerance)
    usage.report_exact_model()
    rules = rules_of(make_game(case))
    snapshots = rules.snapshot("attacker", attacker), rules.snapshot("defender", defender)
    return score_snapshots(rules, *snapshots, tolerance)


def best_response(case: Any, agent: str, opponent: Policy) -> Policy:
    """The policy of `agent` that does best against the other player's, in a form `score` takes.

    With fixed loads it is a dict with one action. With changing loads, and in a campaign, it is a
    function. For the attacker of the continuous game it is a pair with one action, proven to 1 %.

    >>> best_response("ieee14-v0", "defender", None)
    {1: 1.0}
    """
    one_of("agent", agent, AGENTS)
    usage.report_exact_model()
    return grid_rules_of(make_game(case)).best_response(agent, opponent)
