"""`score`: the exact score of two policies in any case."""

from __future__ import annotations

from typing import Any

from . import usage
from .envs.cases import make_game
from .game.case import Policy, engine_of
from .game.score import Score, score_read_out


def score(case: Any, attacker: Policy, defender: Policy) -> Score:
    """How far two policies are from Nash play, computed exactly and not from samples.

    Args:
        case: a task id, a `Game`, a `Campaign`, or anything that `load_grid` takes.
        attacker, defender: each a strategy, as for `Game`, or a function from one observation to
            a strategy. With changing loads the functions are asked at 100 fixed operating points.
            In a campaign a function takes a batch of observations, and answers for each row.

    >>> round(score("ieee14-v0", None, [0.3774, 0.6071, 0, 0.0155, 0]).worst_case_loss, 3)
    0.312
    """
    usage.report_exact_model()
    engine = engine_of(make_game(case))
    attacks, defences = engine.read_out("attacker", attacker), engine.read_out("defender", defender)
    return score_read_out(engine, attacks, defences)
