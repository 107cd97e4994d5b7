"""The two kinds of call to HiGHS, with the tolerances that exact answers need."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import optimize

from .arrays import Floats
from .errors import SolverError

Constraint: TypeAlias = tuple[Any, Any, Any]  # matrix, lower limit, upper limit

_OPTIMAL, _OUT_OF_TIME = 0, 1  # SciPy's statuses


class IntegerResult(NamedTuple):
    x: Floats | None  # None if the search stopped, or failed, before it found any solution
    bound: float  # no solution is cheaper
    proven: bool
    nodes: int  # of the branch-and-bound tree


def minimise_integer(
    costs: Floats,
    constraints: list[Constraint],
    integral: Any = 1,
    upper: Any = 1,
    seconds: float = math.inf,
    nodes: int | None = None,
) -> IntegerResult:
    """Minimise over 0 <= x <= upper with no relative gap, within these seconds and nodes.

    HiGHS keeps an absolute gap of 1e-6: scale the costs so that this is nothing. If it fails, the
    result says that nothing is proven.
    """
    options = {"mip_rel_gap": 0.0, "time_limit": max(seconds, 0.0), "node_limit": nodes}
    for presolve in (True, False):  # presolve can take a tight problem for infeasible
        result = optimize.milp(
            costs,
            integrality=np.broadcast_to(integral, costs.shape),
            bounds=optimize.Bounds(0, upper),
            constraints=[optimize.LinearConstraint(*constraint) for constraint in constraints],
            options={**options, "presolve": presolve},
        )
        # SciPy has no status of its own for the node limit.
        out_of_nodes = nodes is not None and (result.mip_node_count or 0) >= nodes
        if result.status in (_OPTIMAL, _OUT_OF_TIME) or out_of_nodes:
            proven = result.status == _OPTIMAL
            bound = result.fun if proven else result.mip_dual_bound
            bound = -math.inf if bound is None else bound
            return IntegerResult(result.x, bound, proven, result.mip_node_count or 0)
    return IntegerResult(None, -math.inf, False, 0)


def minimise_linear(costs: Floats, **problem: Any) -> tuple[Floats, Floats]:
    """A vertex solution of a `scipy.optimize.linprog` problem, and its inequalities' prices."""
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for options in (tight, {}):
        result = optimize.linprog(costs, method="highs-ds", options=options, **problem)
        if result.status == _OPTIMAL:
            return result.x, -result.ineqlin.marginals
    raise SolverError(f"HiGHS could not solve a linear program: {result.message}")
