"""The two kinds of call to HiGHS, with the tolerances that exact answers need."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .arrays import Floats


class IntegerResult(NamedTuple):
    x: Floats | None  # None if the time ran out before any solution was found
    bound: float  # no solution is cheaper
    proven: bool


def minimise_integer(
    costs: Floats,
    constraints: list[tuple[Any, Any, Any]],
    integral: Any = 1,
    seconds: float = math.inf,
) -> IntegerResult:
    """Minimise over 0 <= x <= 1 with no relative gap. A constraint is (matrix, lower, upper).

    HiGHS keeps an absolute gap of 1e-6: scale the costs so that this is nothing.
    """
    result = optimize.milp(
        costs,
        integrality=np.broadcast_to(integral, costs.shape),
        bounds=optimize.Bounds(0, 1),
        constraints=[optimize.LinearConstraint(*constraint) for constraint in constraints],
        options={"mip_rel_gap": 0.0, "time_limit": max(seconds, 0.0)},
    )
    if result.status not in (0, 1):
        raise RuntimeError(f"HiGHS failed: {result.message}")
    bound = result.mip_dual_bound
    return IntegerResult(result.x, -math.inf if bound is None else bound, result.status == 0)


def minimise_linear(costs: Floats, **problem: Any) -> tuple[Floats, Floats]:
    """A vertex solution of a `scipy.optimize.linprog` problem, and its inequalities' prices."""
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for options in (tight, {}):
        result = optimize.linprog(costs, method="highs-ds", options=options, **problem)
        if result.status == 0:
            return result.x, -result.ineqlin.marginals
    raise RuntimeError(f"HiGHS failed: {result.message}")
