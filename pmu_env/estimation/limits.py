"""How far an attacker can move each reading."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, finite_number
from ..grid.grid import Grid, power_flow_of

Limits = tuple[float, float | str] | str  # as (1, 0.1), (1, "10MW") or "1,10MW"

DEFAULT_LIMITS = (1.0, 0.1)
MAX_DEVIATIONS = 1e6  # past this, rounding in the residual would decide what is detected


def check_limits(limits: Any) -> tuple[float, float]:
    """Degrees and per unit. One may be 0, for readings that cannot be falsified."""
    if isinstance(limits, str) or np.shape(np.asarray(limits, object)) != (2,):
        raise InputError(f"limits must be two numbers, in degrees and per unit, not {limits!r}")
    angle, flow = (finite_number("each of limits", limit) for limit in limits)
    if min(angle, flow) < 0 or not max(angle, flow):
        raise InputError(f"limits must not be negative, or both 0, but are {angle:g} and {flow:g}")
    return angle, flow


def angle_and_flow(option: str, text: str, grid: Grid) -> tuple[float, float]:
    """Degrees and per unit, from text such as 0.1,0.01 or 0.1,1MW."""
    numbers = text.strip().lower()
    per_unit = power_flow_of(grid).base_mva if numbers.endswith("mw") else 1
    try:
        angle, flow = map(float, numbers.removesuffix("mw").split(","))
    except ValueError:
        raise InputError(
            f"{option} takes two numbers with decimal points, as in 0.1,0.01 or 0.1,1MW, "
            f"not {text!r}"
        ) from None
    return angle, flow / per_unit


def in_deviations(limits: Floats, deviations: Floats) -> Floats:
    """Each reading's limit in standard deviations of its noise, as the estimator counts errors."""
    scales = limits / deviations
    if np.abs(scales).max() > MAX_DEVIATIONS:
        raise InputError(
            f"an error may be {np.abs(scales).max():.2g} standard deviations of the noise here, "
            f"and the limit is {MAX_DEVIATIONS:.0e}; give smaller limits or more noise"
        )
    return scales


def error_text(error: float, is_line: bool, base_mva: float, sign: str = "+") -> str:
    """An error in per unit or degrees, as people read it."""
    return f"{error * base_mva:{sign}.3g} MW" if is_line else f"{error:{sign}.3g}°"
