"""The game: who can do what, and exact measures of any pair of mixed strategies."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import usage
from ..arrays import Floats
from ..core.board import Board
from ..core.game import GridGame
from ..core.strategies import Strategy
from ..errors import InputError, finite_number, one_of, whole_number
from ..grid.grid import require_operating_point
from ..grid.plausibility import warn_if_impossible
from ..noise import Noise, warn_of_other_base
from ..placement.observability import ZeroInjection
from ..readers.loading import load_grid
from .attacks import Attacks
from .defences import candidate_buses
from .matrix_model import MatrixModel
from .payoff import Payoff
from .residual.effects import Effects
from .residual.tables import check_size
from .rules import SCORING_POINTS, OneShotRules


class Game(GridGame[OneShotRules]):
    """An attacker falsifies one PMU's measurements; a defender adds PMUs to catch it.

    The attacker wins the norm of the angle error, in degrees, if no second PMU sees an affected
    bus, and 0 otherwise. The defender loses the same amount. A game never changes.

    Args:
        grid: a `Grid`, or anything that `load_grid` takes.
        pmus: buses of the base PMUs, which must observe the grid. Default: as `place_pmus`,
            but on a bounded amount of work, with a warning if that is not enough for a proof.
        zero_injection: use Kirchhoff's rule at the grid's zero-injection buses, or at these buses.
        candidates: buses where the defender may add a PMU, in the order of its actions, or
            `"all"` for every bus without a PMU. Default: the paper's Algorithm 2, which under noise
            can leave out the best buses.
        extra_pmus: how many candidates the defender picks at once.
        attacks: `"all"`, or `"stealthy"` for only those that the base PMUs miss.
        magnitude: each falsified measurement is scaled by 1 + `magnitude`.
        norm: 1, 2 or `"inf"`.
        affected: `"far-end"`, or `"both-ends"` to count the PMU's own bus as affected too.
        load_variation: in the environments, each round draws every load within this share of its
            value. The methods here hold at the grid's own loads; see `at` and `pmu_env.score`.
        noise: a `Noise` makes the meters noisy. A least-squares estimator's test then detects an
            attack with some probability, and the impact is the bias of its estimate.

    A strategy is a vector of probabilities, a dict from action to probability, or None for uniform
    play. With several extra PMUs a defender's action is a tuple of candidate numbers, a vector
    follows the columns of `payoff_matrix`, and an array of shape `(extra_pmus, candidates)` draws
    each PMU independently from its own row, as uniform play does.

    >>> game = Game("case14")
    >>> game.pmus, game.candidates, len(game.attacks)
    ((2, 6, 7, 9), (1, 3, 8, 10, 13), 108)
    >>> attack, loss = game.best_attack([0, 1, 0, 0, 0])
    >>> print(game.attacks[attack], round(loss, 4))
    PMU 2: line 2-1 0.5012
    """

    def __init__(
        self,
        grid: Any,
        pmus: Iterable[int] | None = None,
        zero_injection: ZeroInjection = False,
        candidates: Iterable[int] | str | None = None,
        extra_pmus: int = 1,
        attacks: str = "all",
        magnitude: float = 0.1,
        norm: float | str = 1,
        affected: str = "far-end",
        load_variation: float = 0.0,
        noise: Noise | None = None,
    ) -> None:
        extra_pmus = whole_number("extra_pmus", extra_pmus, 1)
        one_of("attacks", attacks, ("all", "stealthy"))
        one_of("affected", affected, ("far-end", "both-ends"))
        one_of("norm", "inf" if norm == math.inf else norm, (1, 2, "inf"))
        if not 1e-12 <= abs(finite_number("magnitude", magnitude)) <= 1e12:
            raise InputError(f"magnitude must be from 1e-12 to 1e12 in size, not {magnitude}")
        if not 0 <= finite_number("load_variation", load_variation) <= 1:
            raise InputError(f"load_variation must be from 0 to 1, not {load_variation}")
        if noise is not None and not isinstance(noise, Noise):
            raise InputError(f"noise must be a pmu_env.Noise or None, not {noise!r}")
        if noise and affected != "far-end":
            raise InputError("affected has no meaning with noise, where the estimator decides")

        grid = load_grid(grid)
        require_operating_point(grid, "the paper's game")
        board = Board(grid, pmus, zero_injection, candidates, candidate_buses)
        payoff = Payoff(
            board,
            stealthy_only=attacks == "stealthy",
            both_ends=affected == "both-ends",
            magnitude=float(magnitude),
            norm=float(norm),
        )
        if (count := len(board.candidates)) < extra_pmus:
            raise InputError(f"extra_pmus is {extra_pmus}, but there are only {count} candidates")
        warn_if_impossible(board.flow, board.flow.angles)
        effects = None
        if noise is not None:
            check_size(payoff, extra_pmus, SCORING_POINTS if load_variation else 1)
            warn_of_other_base(noise, board.flow.base_mva)
            effects = Effects(payoff, noise)
        angles = board.flow.angles
        self._rules = OneShotRules(payoff, effects, extra_pmus, angles, float(load_variation))

    @property
    def attacks(self) -> Attacks:
        """Attacker action i is `attacks[i]`; `attacks.index` goes the other way."""
        return self._rules.payoff.attacks

    @property
    def extra_pmus(self) -> int:
        """How many candidates the defender picks at once."""
        return self._rules.extra_pmus

    @property
    def load_variation(self) -> float:
        """The share by which each load changes from round to round."""
        return self._rules.load_variation

    @property
    def noise(self) -> Noise | None:
        """The meters' noise. None is the paper's game, with perfect meters."""
        return self._rules.effects.noise if self._rules.effects else None

    def at(self, observation: ArrayLike) -> Game:
        """The same game, fixed at the operating point that an environment showed (radians).

        No environment lets a player choose its operating point, so in the benchmark this counts
        as a use of the exact model.
        """
        usage.report_exact_model()
        rules = self._rules.at(observation)
        warn_if_impossible(rules.board.flow, rules.angles)
        return game_of(rules)

    def payoff_matrix(self) -> Floats:
        """The attacker's rewards, attacks by candidates; with noise, their expected values.

        With k extra PMUs the columns follow `itertools.combinations(range(len(candidates)), k)`.
        """
        model = self._model
        model.check_matrix_size(len(self.attacks))
        matrix = np.zeros((len(self.attacks), model.count_defences()))
        matrix[model.live_attacks()] = model.live_rows()
        return matrix

    def best_attack(self, defender: Strategy) -> tuple[int, float]:
        """An attack that gains most against a defence, and its expected reward."""
        return self._model.matchup(defender=defender).best_attack

    def best_defence(self, attacker: Strategy) -> tuple[int | tuple[int, ...], float]:
        """A defender action that loses least against an attacker, and its expected loss."""
        picks, loss = self._model.matchup(attacker).best_defence
        return self._rules.defender_action(picks.tolist()), loss

    def expected_payoff(self, attacker: Strategy, defender: Strategy) -> float:
        """The attacker's expected reward, in degrees."""
        return self._model.matchup(attacker, defender).payoff

    def worst_case_loss(self, defender: Strategy) -> float:
        """A defence's expected loss against an attacker who responds best. `{(): 1}` is none."""
        return self._model.matchup(defender=defender).worst_case_loss

    def nash_conv(self, attacker: Strategy, defender: Strategy) -> float:
        """What the two players together could gain by responding best: 0 at an equilibrium."""
        pair = self._model.matchup(attacker, defender)
        return max(pair.worst_case_loss - pair.least_loss, 0.0)

    def exploitability(self, attacker: Strategy, defender: Strategy) -> float:
        """Half of `nash_conv`, as in OpenSpiel."""
        return self.nash_conv(attacker, defender) / 2

    def detection_rate(self, attacker: Strategy, defender: Strategy) -> float:
        """The probability that the attack is detected, with the base PMUs or an extra one."""
        return self._model.matchup(attacker, defender).detection_rate

    def __repr__(self) -> str:
        noise = ", with noise" if self.noise else ""
        return (
            f"<Game on {self.grid.name}: {len(self.pmus):,} PMUs, {len(self.attacks):,} attacks, "
            f"{self.extra_pmus} of {len(self.candidates):,} candidates{noise}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Its arguments, and `angles` if `at` has fixed others than the grid's."""
        rules, payoff = self._rules, self._rules.payoff
        return {
            "grid": self.grid,
            **rules.board.arguments(),
            "extra_pmus": self.extra_pmus,
            "attacks": "stealthy" if payoff.stealthy_only else "all",
            "magnitude": payoff.magnitude,
            "norm": payoff.norm,
            "affected": "both-ends" if payoff.both_ends else "far-end",
            "load_variation": self.load_variation,
            "noise": self.noise,
            "angles": None if rules.angles is rules.board.flow.angles else rules.angles.tolist(),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        arguments = dict(state)
        angles = arguments.pop("angles")
        Game.__init__(self, **arguments)
        if angles is not None:
            own = self._rules
            self._rules = OneShotRules(own.payoff, own.effects, own.extra_pmus, np.array(angles))

    @property
    def _model(self) -> MatrixModel:
        usage.report_exact_model()
        return self._rules.model


def game_of(rules: OneShotRules) -> Game:
    """The public face of rules that were made from another game's."""
    game = Game.__new__(Game)
    game._rules = rules  # noqa: SLF001 - the inverse of `rules_of`
    return game


def derive(game: Game, **changes: Any) -> Game:
    """The same game, at the same operating point, but for these arguments."""
    derived = Game.__new__(Game)
    derived.__setstate__(game.__getstate__() | changes)
    return derived
