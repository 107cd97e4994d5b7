"""`solve`: one game's equilibrium by a named method."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pmu_env import Campaign, Game, make_game, usage
from pmu_env.arrays import Floats
from pmu_env.errors import InputError, TooLargeError, finite_number, one_of, readable, whole_number
from pmu_env.game.case import engine_of
from pmu_env.game.strategies import all_defences

from ..learners.exp3 import exp3_pair, self_play
from .campaigns import solve_campaign
from .double_oracle import double_oracle
from .matrix import MAX_TABLEAU_ACTIONS, lemke_howson, undominated_rows
from .solution import Solution, certified, solution_of

_log = logging.getLogger(__name__)

METHODS = ("lp", "lemke-howson", "exp3", "cfr")
CFR_TOLERANCE = 1e-4
EXP3_ROUNDS = 10_000_000
MAX_EXP3_ACTIONS = 10_000  # of both players together; a round costs time in proportion


def solve(
    case: Any,
    method: str = "lp",
    *,
    seed: int = 0,
    rounds: int | None = None,
    tolerance: float | None = None,
) -> Any:
    """An equilibrium of a game, at its own operating point, or of a campaign.

    Args:
        case: a `Game`, a `Campaign`, a task id, or anything that `load_grid` takes.
        method: `"lp"` is exact and takes games of any size. `"lemke-howson"` is exact, for small
            games. `"exp3"` is the paper's learner in self-play; read its error from `nash_conv`.
            `"cfr"` is for campaigns, and takes over from `"lp"` on all but small ones.
        seed, rounds: for `"exp3"`. The default is 10,000,000 rounds.
        tolerance: for a campaign: the `nash_conv` to reach, in degrees, and as a share of the value
            if that is below 1. The default is 1e-4. CFR warns if 20,000 iterations fall short.

    Returns:
        A `Solution`. For a campaign it has the same attributes, with functions as the policies.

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
    if isinstance(game, Campaign):
        if method not in ("lp", "cfr"):
            raise InputError(
                f"{method} takes one-shot games; a campaign is solved by 'lp' or 'cfr'"
            )
        tolerance = CFR_TOLERANCE if tolerance is None else finite_number("tolerance", tolerance)
        if tolerance < 1e-9:
            raise InputError(f"tolerance must be at least 1e-9, not {tolerance}")
        return solve_campaign(game, method, tolerance)
    if method == "cfr" or tolerance is not None:
        raise InputError("the method 'cfr' and its tolerance are for campaigns")
    return _solve_one_shot(game, method, seed, rounds)


def _solve_one_shot(game: Game, method: str, seed: int, rounds: int | None) -> Solution:
    _log.info("solving by %s", method)
    if method == "lp":
        return double_oracle(game)
    if method == "lemke-howson":
        model = engine_of(game).model
        _check_size(game, method, model.count_live(), MAX_TABLEAU_ACTIONS)
        attacks = model.live_attacks()
        if not len(attacks):
            return from_vectors(game, method, [0], [1.0], [1.0])
        matrix = model.live_rows()
        rows = undominated_rows(matrix)
        return certified(from_vectors(game, method, attacks[rows], *_simplest(matrix[rows])))
    rounds = EXP3_ROUNDS if rounds is None else whole_number("rounds", rounds, 1)
    _check_size(game, method, len(game.attacks), MAX_EXP3_ACTIONS)
    matrix = game.payoff_matrix()
    attacker, defender = exp3_pair(len(matrix), matrix.shape[1], seed)
    self_play(matrix, attacker, defender, rounds)
    return from_vectors(game, method, range(len(matrix)), attacker.average, defender.average)


def _simplest(matrix: Floats) -> tuple[Floats, Floats]:
    """Equilibria are not unique. Of those that Lemke-Howson reaches from the labels of a small
    game, take the one with the fewest defences, then with most weight on the first ones."""
    labels = sum(matrix.shape)
    found = [lemke_howson(matrix, label) for label in range(labels if labels <= 50 else 1)]
    found = [(x, _leaning_first(matrix, y)) for x, y in found] if labels <= 50 else found
    return min(found, key=lambda pair: (np.count_nonzero(pair[1]), (-pair[1]).round(9).tolist()))


def _leaning_first(matrix: Floats, defence: Floats) -> Floats:
    """Move each column's weight to the first one that does as well, as rounding breaks ties."""
    limit = (matrix @ defence).max() + 1e-12 * matrix.max()
    for later in defence.nonzero()[0].tolist():
        for earlier in range(later):
            moved = defence.copy()
            moved[[earlier, later]] = defence[earlier] + defence[later], 0
            if (matrix @ moved).max() <= limit:
                defence = moved
                break
    return defence


def from_vectors(
    game: Game, method: str, attacks: Iterable[int], x: Iterable[float], y: Iterable[float]
) -> Solution:
    """Measure probabilities of these attacks and of the first columns of the payoff matrix."""
    defences = all_defences(len(game.candidates), game.extra_pmus)
    return solution_of(game, method, zip(attacks, x, strict=True), zip(defences, y, strict=False))


def _check_size(game: Game, method: str, attacks: int, most: int) -> None:
    defences = math.comb(len(game.candidates), game.extra_pmus)
    if attacks + defences > most:
        raise TooLargeError(
            f"{method} takes at most {most:,} actions of both players together, but would have "
            f"{attacks:,} attacks and {readable(defences)} defences here; use the method 'lp'"
        )
