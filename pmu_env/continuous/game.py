"""`ContinuousGame`: the public face of the game whose attacker chooses each error."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Floats
from ..core.board import Board
from ..core.game import GridGame
from ..errors import InputError, finite_number, listing
from ..estimation.limits import DEFAULT_LIMITS, check_limits
from ..grid.grid import require_operating_point
from ..grid.plausibility import warn_if_impossible
from ..noise import Noise, warn_of_other_base
from ..one_shot.game import Game
from ..placement.observability import ZeroInjection
from ..readers.loading import load_grid, load_network
from ..tasks import expand_task
from .model import ContinuousModel
from .rules import ContinuousRules

_DEFAULT_NOISE = Noise()

# Options of the other kinds, with the only value that they can have here.
_FIXED = {"extra_pmus": 1, "load_variation": 0, "norm": 1, "rounds": None, "districts": None}


class ContinuousGame(GridGame[ContinuousRules]):
    """An attacker chooses an error for each reading of one PMU; a defender adds one PMU.

    The attacker wins the L1 norm of the state estimator's bias, in degrees, unless the test of the
    residual raises an alarm. Its action is a float32 vector. The largest of the first `len(pmus)`
    entries picks the PMU. The others follow `readings`: each of that PMU's readings is off by its
    entry, clipped to [-1, 1], times its limit.

    An attacker's policy is None, for uniform play on the box; a pair of an array of actions and
    their probabilities; or a function from a batch of observations to a sampled action for each.
    A defender's is as for `Game`.

    Args:
        case: a task id or a `Game`, whose PMUs, ZIBs and noise are the defaults; or anything that
            `load_grid` takes. With `limits`, lines and reactances are enough.
        pmus, zero_injection: as for `Game`.
        candidates: buses where the defender may add a PMU. Default: every bus without one.
        noise: the meters' noise, and the rate of false alarms.
        limits: the largest error of an angle in degrees, and of a flow per unit.
        magnitude: if given, each limit is this share of the reading instead, sign included.

    >>> game = ContinuousGame("case14")
    >>> game.pmus, len(game.readings), game.readings[:5]
    ((2, 6, 7, 9), 19, ((2, 1), (2, 3), (2, 4), (2, 5), (2, None)))
    """

    def __init__(
        self,
        case: Any,
        pmus: Iterable[int] | None = None,
        zero_injection: ZeroInjection = False,
        candidates: Iterable[int] | str | None = None,
        noise: Noise = _DEFAULT_NOISE,
        limits: tuple[float, float] = DEFAULT_LIMITS,
        magnitude: float | None = None,
    ) -> None:
        source, own = _defaults_of(case)
        pmus = own.get("pmus") if pmus is None else pmus
        zero_injection = (
            own.get("zero_injection", False) if zero_injection is False else zero_injection
        )
        noise = (own.get("noise") or noise) if noise is _DEFAULT_NOISE else noise
        if not isinstance(noise, Noise):
            raise InputError(f"noise must be a pmu_env.Noise, not {noise!r}")
        self._limits = check_limits(limits)
        self._magnitude = None if magnitude is None else _check_magnitude(magnitude, self._limits)

        grid = load_network(source) if magnitude is None else load_grid(source)
        board = Board(grid, pmus, zero_injection, candidates)
        warn_of_other_base(noise, board.flow.base_mva)
        self._set_up(board, noise, own.get("angles"))

    def _set_up(self, board: Board, noise: Noise, other_angles: Any) -> None:
        angles = board.flow.angles if other_angles is None else np.array(other_angles)
        if self._magnitude is None:
            angle, flow = self._limits
            limits = np.where(board.is_line, flow, angle)
        else:
            require_operating_point(board.grid, "magnitude")
            warn_if_impossible(board.flow, angles)
            limits = self._magnitude * _true_readings(board, angles)
        self._rules = ContinuousRules(ContinuousModel(board, noise, limits), angles)

    @property
    def readings(self) -> tuple[tuple[int, int | None], ...]:
        """Each one's PMU and far bus: the flows out of its bus, then its angle, which has None."""
        board = self._rules.board
        pairs = zip(*map(board.topology.numbered, (board.near, board.far)), strict=True)
        return tuple((pmu, None if far == pmu else far) for pmu, far in pairs)

    @property
    def noise(self) -> Noise:
        """The meters' noise."""
        return self._rules.model.noise

    @property
    def limits(self) -> tuple[float, float] | None:
        """The largest errors, in degrees and per unit. None if `magnitude` sets them."""
        return self._limits if self._magnitude is None else None

    @property
    def magnitude(self) -> float | None:
        """The largest error as a share of its reading. None if `limits` sets it."""
        return self._magnitude

    def __repr__(self) -> str:
        return (
            f"<ContinuousGame on {self.grid.name}: {len(self.pmus):,} PMUs, "
            f"{len(self.readings):,} readings, {len(self.candidates):,} candidates>"
        )

    def __getstate__(self) -> dict[str, Any]:
        board, angles = self._rules.board, self._rules.angles
        return {
            "grid": self.grid,
            **board.arguments(),
            "noise": self.noise,
            "limits": self._limits,
            "magnitude": self._magnitude,
            "angles": None if angles is board.flow.angles else angles.tolist(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._limits, self._magnitude = state["limits"], state["magnitude"]
        board = Board(state["grid"], state["pmus"], state["zero_injection"], state["candidates"])
        self._set_up(board, state["noise"], state["angles"])


def _defaults_of(case: Any) -> tuple[Any, dict[str, Any]]:
    """A case's grid, and the options that it brings."""
    source, own = expand_task(case, {})
    if isinstance(case, Game):
        source, own = case.grid, case.__getstate__()
    if other := [
        f"{name}={own[name]}" for name in _FIXED if own.get(name, _FIXED[name]) != _FIXED[name]
    ]:
        raise InputError(f"the continuous game cannot have its case's {listing(other)}")
    return source, own


def _check_magnitude(magnitude: float, limits: tuple[float, float]) -> float:
    if limits != DEFAULT_LIMITS:
        raise InputError("give limits or magnitude, not both")
    if not finite_number("magnitude", magnitude):
        raise InputError("magnitude must not be 0")
    return float(magnitude)


def _true_readings(board: Board, angles: Floats) -> Floats:
    """Flows out of the PMU's bus in per unit, and angles in degrees."""
    values, lines = board.true_values(np.arange(len(board.near)), angles), board.is_line
    susceptance = board.flow.susceptance[
        board.topology.line_between(board.near[lines], board.far[lines])
    ]
    values[lines] *= -susceptance / board.flow.base_mva
    return values
