"""The game: who can do what, and exact measures of any pair of mixed strategies."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..errors import (
    InputError,
    TooLargeError,
    finite_number,
    listing,
    one_of,
    readable,
    whole_number,
)
from ..grid.grid import Grid, power_flow_of
from ..grid.topology import Topology
from ..placement.observability import ZeroInjection, find_zero_injection
from ..placement.optimal import default_pmus
from ..readers.loading import load_grid
from .attacks import Attacks, Numbering
from .best_response import AttackOracle
from .defences import candidate_buses
from .measurements import Measurements
from .measures import Matchup
from .operating_points import OperatingPoints
from .payoff import Payoff, payoff_table
from .referee import Referee
from .strategies import (
    DefenceMix,
    Strategy,
    all_defences,
    read_defence_mix,
)

MAX_MATRIX_ENTRIES = 50_000_000
MAX_DEFENCES = 2_000_000


class Game:
    """An attacker falsifies one PMU's measurements; a defender adds PMUs to catch it.

    The attacker wins the norm of the angle error, in degrees, if no second PMU sees an affected
    bus, and 0 otherwise. The defender loses the same amount. A game never changes.

    Args:
        grid: a `Grid`, or anything that `load_grid` takes.
        pmus: buses of the base PMUs, which must observe the grid. Default: as `place_pmus`,
            but on a bounded amount of work, with a warning if that is not enough for a proof.
        zero_injection: use Kirchhoff's rule at the grid's zero-injection buses, or at these buses.
        candidates: buses where the defender may add a PMU, in the order of its actions. Default:
            the paper's Algorithm 2.
        extra_pmus: how many candidates the defender picks at once.
        attacks: `"all"`, or `"stealthy"` for only those that the base PMUs miss.
        magnitude: each falsified measurement is scaled by 1 + `magnitude`.
        norm: 1, 2 or `"inf"`.
        affected: `"far-end"`, or `"both-ends"` to count the PMU's own bus as affected too.
        load_variation: in the environments, each round draws every load within this share of its
            value. The methods here hold at the grid's own loads; see `at` and `pmu_env.score`.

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
        candidates: Iterable[int] | None = None,
        extra_pmus: int = 1,
        attacks: str = "all",
        magnitude: float = 0.1,
        norm: float | str = 1,
        affected: str = "far-end",
        load_variation: float = 0.0,
    ) -> None:
        self._extra_pmus = whole_number("extra_pmus", extra_pmus, 1)
        one_of("attacks", attacks, ("all", "stealthy"))
        one_of("affected", affected, ("far-end", "both-ends"))
        one_of("norm", "inf" if norm == math.inf else norm, (1, 2, "inf"))
        if not 1e-12 <= abs(finite_number("magnitude", magnitude)) <= 1e12:
            raise InputError(f"magnitude must be from 1e-12 to 1e12 in size, not {magnitude}")
        if not 0 <= finite_number("load_variation", load_variation) <= 1:
            raise InputError(f"load_variation must be from 0 to 1, not {load_variation}")

        grid = load_grid(grid)
        flow = power_flow_of(grid)
        self._topology = topology = flow.topology
        zibs = find_zero_injection(topology, zero_injection)
        if pmus is None:
            pmus = default_pmus(topology, zibs)
        base = np.sort(topology.find("pmus", pmus))
        measurements = Measurements(flow, base, zibs, affected == "both-ends")
        options = _candidates(topology, base, candidates, self._extra_pmus)
        numbering = Numbering(measurements, measurements.exposed | (attacks == "all"))
        if not numbering.size:
            raise InputError("attacks='stealthy' leaves none: the base PMUs detect every attack")

        self._grid: Grid = grid
        self._pmus: tuple[int, ...] = topology.numbered(base)
        self._candidates: tuple[int, ...] = topology.numbered(options)
        self._attacks = Attacks(topology, measurements, numbering)
        self._payoff = Payoff(measurements, numbering, options, float(magnitude), float(norm))
        self._points = OperatingPoints(flow, flow.angles, float(load_variation))

    @property
    def grid(self) -> Grid:
        """The grid that the game is played on."""
        return self._grid

    @property
    def pmus(self) -> tuple[int, ...]:
        """Buses of the base PMUs, ascending."""
        return self._pmus

    @property
    def candidates(self) -> tuple[int, ...]:
        """Defender action i adds a PMU at bus `candidates[i]`."""
        return self._candidates

    @property
    def attacks(self) -> Attacks:
        """Attacker action i is `attacks[i]`; `attacks.index` goes the other way."""
        return self._attacks

    @property
    def extra_pmus(self) -> int:
        """How many candidates the defender picks at once."""
        return self._extra_pmus

    @property
    def load_variation(self) -> float:
        """The share by which each load changes from round to round."""
        return self._points.variation

    def at(self, observation: ArrayLike) -> Game:
        """The same game, fixed at the operating point that an environment showed (radians)."""
        game = copy.copy(self)
        for cached in ("_oracle", "_referee", "_scoring_games"):
            vars(game).pop(cached, None)
        game._points = self._points.fixed_at(observation)
        return game

    def payoff_matrix(self) -> Floats:
        """The attacker's rewards, attacks by candidates.

        With k extra PMUs the columns follow `itertools.combinations(range(len(candidates)), k)`.
        """
        self._check_matrix_size(len(self._attacks))
        stealthy = self._payoff.stealthy_attacks()
        rows = self._matrix_rows(stealthy)
        matrix = np.zeros((len(self._attacks), rows.shape[1]))
        matrix[stealthy] = rows
        return matrix

    def best_attack(self, defender: Strategy) -> tuple[int, float]:
        """An attack that gains most against a defence, and its expected reward."""
        return Matchup(self, defender=defender).best_attack

    def best_defence(self, attacker: Strategy) -> tuple[int | tuple[int, ...], float]:
        """A defender action that loses least against an attacker, and its expected loss."""
        picks, loss = Matchup(self, attacker).best_defence
        return self._defender_action(picks.tolist()), loss

    def expected_payoff(self, attacker: Strategy, defender: Strategy) -> float:
        """The attacker's expected reward, in degrees."""
        return Matchup(self, attacker, defender).payoff

    def worst_case_loss(self, defender: Strategy) -> float:
        """A defence's expected loss against an attacker who responds best. `{(): 1}` is none."""
        return Matchup(self, defender=defender).worst_case_loss

    def nash_conv(self, attacker: Strategy, defender: Strategy) -> float:
        """What the two players together could gain by responding best: 0 at an equilibrium."""
        return Matchup(self, attacker, defender).nash_conv

    def exploitability(self, attacker: Strategy, defender: Strategy) -> float:
        """Half of `nash_conv`, as in OpenSpiel."""
        return self.nash_conv(attacker, defender) / 2

    def detection_rate(self, attacker: Strategy, defender: Strategy) -> float:
        """The probability that a base PMU or an extra one detects the attack."""
        return Matchup(self, attacker, defender).detection_rate

    def __repr__(self) -> str:
        return (
            f"<Game on {self._grid.name}: {len(self._pmus):,} PMUs, "
            f"{len(self._attacks):,} attacks, "
            f"{self._extra_pmus} of {len(self._candidates):,} candidates>"
        )

    def __deepcopy__(self, memo: dict[int, Any]) -> Game:
        return self  # copies of an environment share the game

    @cached_property
    def _oracle(self) -> AttackOracle:
        return AttackOracle(self._payoff, self._points.angles)

    @cached_property
    def _referee(self) -> Referee:
        return Referee(self._payoff, self._points.angles)

    @cached_property
    def _scoring_games(self) -> list[Game]:
        """The game at each of the operating points that a score averages over."""
        return [self.at(o) for o in self._points.for_scoring] if self._points.loads else [self]

    def _with_extra_pmus(self, count: int) -> Game:
        game = copy.copy(self)
        vars(game).pop("_scoring_games", None)
        game._extra_pmus = count
        return game

    def _impacts(self, attacks: Ints) -> Floats:
        return self._payoff.impacts(attacks, self._points.angles)

    def _defender_action(self, picks: Iterable[int]) -> int | tuple[int, ...]:
        picks = tuple(picks)
        return picks if self._extra_pmus > 1 else picks[0]

    def _defence(self, defender: Strategy) -> DefenceMix:
        return read_defence_mix(defender, len(self._candidates), self._extra_pmus)

    def _check_matrix_size(self, rows: int) -> None:
        columns = math.comb(len(self._candidates), self._extra_pmus)
        if columns > MAX_DEFENCES or rows * columns > MAX_MATRIX_ENTRIES:
            raise TooLargeError(
                f"a dense payoff matrix would have {rows:,} rows and {readable(columns)} columns; "
                f"the limit is {MAX_MATRIX_ENTRIES:,} entries in {MAX_DEFENCES:,} columns. The "
                "measures of a Game and the solver 'lp' need no matrix"
            )

    def _matrix_rows(self, stealthy: Ints) -> Floats:
        defences = all_defences(len(self._candidates), self._extra_pmus).tolist()
        return payoff_table(self._impacts(stealthy), self._payoff.catchers(stealthy), defences)


def _candidates(
    topology: Topology, pmus: Ints, given: Iterable[int] | None, extra_pmus: int
) -> Ints:
    buses = candidate_buses(topology, pmus) if given is None else topology.find("candidates", given)
    if len(taken := np.intersect1d(buses, pmus)):
        raise InputError(f"candidates: bus {listing(topology.numbered(taken))} has a PMU already")
    if len(pmus) == topology.size:
        raise InputError("pmus: every bus has a PMU, so the defender has nowhere to add one")
    if len(buses) < extra_pmus:
        raise InputError(f"extra_pmus is {extra_pmus}, but there are only {len(buses)} candidates")
    return buses
