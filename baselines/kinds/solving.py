"""`solve`: the equilibrium of any kind of game."""

from __future__ import annotations

import warnings
from typing import Any

from pmu_env import make_game, usage
from pmu_env.errors import InputError, one_of

from ..solvers.solution import Request, Solution
from .table import grid_kind_of

METHODS = ("lp", "lemke-howson", "exp3", "cfr")


class _Default(str):
    """A default that can be told from the same text when a caller gives it."""


DEFAULT_METHOD = _Default("lp")


def solve(
    case: Any,
    method: str = DEFAULT_METHOD,
    *,
    seed: int = 0,
    rounds: int | None = None,
    tolerance: float | None = None,
) -> Solution:
    """An equilibrium of a game of any kind, at its own operating point.

    Args:
        case: a game, a task id, or anything that `load_grid` takes.
        method: `"lp"` is exact and takes games of any size. `"lemke-howson"` is exact, for small
            games. `"exp3"` is the paper's learner in self-play; read its error from `nash_conv`.
            `"cfr"` is for campaigns, and takes over from `"lp"` on all but small ones, with a
            warning if you asked for `"lp"`.
        seed, rounds: for `"exp3"`. The default is 10,000,000 rounds.
        tolerance: for a campaign: the `nash_conv` to reach, in degrees, and as a share of the value
            if that is below 1. The default is 1e-4, or 0.1 % of the value on the largest
            campaigns. CFR warns if 20,000 iterations fall short. For the continuous game: the gap
            to prove, as a share of the value. The default is 0.01. For districts of several rounds,
            which CFR solves one by one, the default is 0.001.

    Returns:
        A `Solution`. For a campaign it is a `CampaignSolution`, with functions as the policies,
        and for the continuous game a `ContinuousSolution`. For districts, the policies solve any
        district that they are shown, and the figures are means over the scored ones.

    Raises:
        TooLargeError: at once, if the method cannot take a game of this size.

    >>> solution = solve("case14")
    >>> round(solution.value, 7), solution.nash_conv < 1e-12
    (0.3120335, True)
    """
    one_of("method", method, METHODS)
    if rounds is not None and method != "exp3":
        raise InputError(
            f"rounds is for the method 'exp3', not {method!r}; a campaign's length is given to "
            "Campaign, or as --campaign"
        )
    game = make_game(case)
    usage.report_exact_model()
    solution = grid_kind_of(game).solve(game, Request(str(method), seed, rounds, tolerance))
    if method == "lp" and method is not DEFAULT_METHOD and solution.method == "cfr":
        warnings.warn(
            "'lp' takes only small campaigns, and districts of one round, so this was solved by "
            f"'cfr', to a nash_conv of {solution.nash_conv:.2g}",
            stacklevel=2,
        )
    return solution
