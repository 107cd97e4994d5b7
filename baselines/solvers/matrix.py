"""Equilibria of zero-sum games that are given as a matrix of the row player's rewards."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pmu_env.arrays import Floats, Ints
from pmu_env.errors import InputError, SolverError, TooLargeError, whole_number
from pmu_env.highs import minimise_linear

MAX_TABLEAU_ACTIONS = 10_000  # of both players together; the tableaux hold this number squared
_TOLERANCE = 1e-7  # on nash_conv, as a share of the range of the payoffs


def linear_program(matrix: ArrayLike) -> tuple[Floats, Floats]:
    """The row and column players' equilibrium strategies, by linear programming.

    Raises `SolverError` rather than return a pair whose `nash_conv` is not zero up to rounding.

    >>> [mix.round(3).tolist() for mix in linear_program([[2, 0], [0, 1]])]
    [[0.333, 0.667], [0.333, 0.667]]
    """
    payoffs = _unit_range(matrix)
    rows, columns = payoffs.shape
    is_value = np.arange(columns + 1) == columns
    solution, prices = minimise_linear(
        is_value.astype(float),
        A_ub=sparse.csr_array(np.column_stack([payoffs, -np.ones(rows)])),
        b_ub=np.zeros(rows),
        A_eq=[~is_value],
        b_eq=[1],
        bounds=[(0, None)] * columns + [(None, None)],
    )
    return _checked("the linear program", payoffs, prices, solution[:-1])


def lemke_howson(matrix: ArrayLike, label: int = 0) -> tuple[Floats, Floats]:
    """The row and column players' equilibrium strategies, by QuantEcon's Lemke-Howson.

    `label` is the action whose label is dropped first: rows count from 0, then the columns.
    Raises `SolverError` if pivoting does not end in an equilibrium.

    Reference: Lemke and Howson, "Equilibrium Points of Bimatrix Games", 1964.

    >>> [mix.round(3).tolist() for mix in lemke_howson([[2, 0], [0, 1]])]
    [[0.333, 0.667], [0.333, 0.667]]
    """
    payoffs = _unit_range(matrix)
    labels = sum(payoffs.shape)
    if whole_number("label", label, 0) >= labels:
        raise InputError(f"label must be below {labels}, the number of actions, not {label}")
    if labels > MAX_TABLEAU_ACTIONS:
        raise TooLargeError(
            f"lemke-howson takes at most {MAX_TABLEAU_ACTIONS:,} actions, and this game has "
            f"{labels:,}; use the solver 'lp'"
        )
    from .. import jit

    game_theory = jit.game_theory()
    players = game_theory.Player(1 + payoffs), game_theory.Player(2 - payoffs.T)
    (x, y), result = game_theory.lemke_howson(
        game_theory.NormalFormGame(players), init_pivot=label, full_output=True
    )
    if not result.converged:
        raise SolverError(f"Lemke-Howson did not converge in {result.num_iter:,} pivots")
    return _checked("Lemke-Howson", payoffs, x, y)


def undominated_rows(matrix: Floats) -> Ints:
    """Rows that no other row matches or beats everywhere; of equal rows, the first."""
    kept: list[int] = []
    for row in np.argsort(-matrix.sum(1), kind="stable").tolist():
        telling = matrix[row].argmax()  # one column rules out most rivals cheaply
        rivals = np.array(kept, np.int64)[matrix[kept, telling] >= matrix[row, telling]]
        if not (matrix[rivals] >= matrix[row]).all(1).any():
            kept.append(row)
    return np.sort(kept)


def distribution(weights: Floats) -> Floats:
    """Solver output as probabilities, without its rounding noise."""
    weights = np.where(weights > 1e-12 * weights.max(), weights, 0)
    return np.asarray(weights / weights.sum())


def read_matrix(matrix: ArrayLike) -> Floats:
    try:
        payoffs = np.asarray(matrix, float, order="C")
    except (TypeError, ValueError):
        payoffs = np.empty(0)
    if payoffs.ndim != 2 or not payoffs.size or not np.isfinite(payoffs).all():
        raise InputError("matrix must be a non-empty two-dimensional array of finite numbers")
    return payoffs


def _unit_range(matrix: ArrayLike) -> Floats:
    """The same game with payoffs from 0 to 1, where the solvers' tolerances are meant to work."""
    payoffs = read_matrix(matrix)
    payoffs = payoffs - payoffs.min()
    return np.asarray(payoffs / (payoffs.max() or 1))


def _checked(solver: str, payoffs: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    x, y = distribution(x), distribution(y)
    gap = (payoffs @ y).max() - (x @ payoffs).min()
    if not gap <= _TOLERANCE:
        raise SolverError(f"{solver} ended with nash_conv {gap:.3g} of the payoffs' range")
    return x, y
