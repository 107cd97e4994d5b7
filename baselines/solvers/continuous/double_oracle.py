"""Equilibria of the continuous game, by double oracle.

Solve the matrix game of the attacks found so far against all candidates, and search for attacks
that beat its value. When the search finds none, try to prove that there is none. The proof either
ends, or turns up an attack that the search missed.

Reference: Adam, Horčík, Kasl and Kroupa, "Double Oracle Algorithm for Computing Equilibria in
Continuous Games", 2021.
"""

from __future__ import annotations

import logging
import warnings
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from pmu_env import ContinuousGame
from pmu_env.arrays import Floats
from pmu_env.continuous.model import ContinuousModel
from pmu_env.continuous.policies import AttackSet
from pmu_env.core.game import rules_of
from pmu_env.core.rules import TOLERANCE
from pmu_env.errors import InputError, relative_tolerance
from pmu_env.proofs.proof import MAX_WORK, BestAttack, Proof, prove

from ..matrix import linear_program
from ..solution import Request, Solution

_log = logging.getLogger(__name__)

_MAX_SEARCHES = 300
_SEARCH_SHARE = 0.02  # of the tolerance; an attack that gains less over the value is not added


@dataclass(frozen=True)
class ContinuousSolution(Solution):
    """A `Solution` of the continuous game: an equilibrium up to its proven gap.

    Attributes:
        attacker: a pair of an array of actions and their probabilities, most likely first.
        defender: a dict from action to probability, most likely first.
        nash_conv: the proven gap: the true `nash_conv` is at most this, and the game's true value
            is at most this above `value`.
        worst_case_loss: what the best attack that was found gains.
    """

    attacker: tuple[Any, Floats] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data in bus numbers, degrees and MW, as `pmu-env solve --json` prints it."""
        game, (actions, probabilities) = self.game, self.attacker
        return {
            "case": game.grid.name,
            "method": self.method,
            "pmus": list(game.pmus),
            "candidates": list(game.candidates),
            "noise": asdict(game.noise),
            "limits": game.limits and list(game.limits),
            "magnitude": game.magnitude,
            "value": self.value,
            "nash_conv": self.nash_conv,
            "worst_case_loss": self.worst_case_loss,
            "detection_rate": self.detection_rate,
            "attacker": [
                {**_describe(game, action), "probability": probability}
                for action, probability in zip(actions, probabilities.tolist(), strict=True)
            ],
            "defender": [
                {"buses": [game.candidates[pick]], "probability": probability}
                for pick, probability in self.defender.items()
            ],
        }


def _describe(game: ContinuousGame, action: Floats) -> dict[str, Any]:
    model = rules_of(game).model
    pmu = int(action[: len(game.pmus)].argmax())
    own = model.readings_of(pmu)
    *flows, angle = (action[len(game.pmus) :][own] * model.limits[own]).tolist()
    ends = [far for _, far in game.readings[own]][:-1]
    base = model.board.flow.base_mva
    return {
        "pmu": game.pmus[pmu],
        "angle_error": angle,
        "flow_errors": [
            {"to": far, "mw": flow * base} for far, flow in zip(ends, flows, strict=True)
        ],
    }


class _Pool:
    """The attacks found so far, and what each gains against each candidate."""

    def __init__(self, model: ContinuousModel) -> None:
        self._model, self._everywhere = model, np.ones(len(model.board.candidates))
        self.pmus: list[int] = []
        self.attacks: list[Floats] = []
        self.rows: list[Floats] = []

    def add(self, pmu: int, attack: Floats) -> None:
        attack = attack.astype(np.float32).astype(float)  # as an action has it
        gain = self._model.gain(pmu, self._everywhere)
        rewards = gain.impacts(attack[None]) * gain.curves(gain.lengths(attack[None]))
        self.pmus.append(pmu)
        self.attacks.append(attack)
        self.rows.append(rewards[:, 0])

    def search(self, defence: Floats, value: float, afresh: bool) -> list[Proof]:
        """Climb from each PMU's best attacks so far, and if `afresh` from new starts too."""
        proofs = [Proof(gain) for gain in self._model.gains(defence)]
        gains = np.reshape(self.rows, (-1, len(defence))) @ defence
        for pmu, proof in enumerate(proofs):
            own = sorted(np.flatnonzero(np.equal(self.pmus, pmu)), key=lambda row: -gains[row])
            if own and (afresh or gains[own[0]] > 0.8 * value):
                proof.search(np.array([self.attacks[row] for row in own[:6]]))
            if afresh and proof.upper > value:
                proof.search()
        return proofs


def solve_continuous(game: ContinuousGame, request: Request) -> ContinuousSolution:
    if request.method != "lp":
        raise InputError(f"{request.method} cannot take the continuous game; use the method 'lp'")
    tolerance = TOLERANCE if request.tolerance is None else relative_tolerance(request.tolerance)
    rules, count = rules_of(game), len(game.candidates)
    pool = _Pool(rules.model)
    for pmu, proof in enumerate(pool.search(np.eye(count)[0], 0.0, afresh=True)):
        pool.add(pmu, proof.attack)

    x, y, best = _respond_in_turn(pool, tolerance)
    played = [row for row in np.argsort(-x, kind="stable").tolist() if x[row]]
    errors = np.zeros((len(played), rules.model.slots.shape[1]))
    for own, row in zip(errors, played, strict=True):
        own[: len(pool.attacks[row])] = pool.attacks[row]
    attacks = AttackSet(np.array(pool.pmus)[played], errors, x[played], is_sample=False)
    losses = rules.losses(attacks)
    value, gap = float(y @ losses.mean), float(max(best.upper - losses.mean.min(), 0))
    if gap > tolerance * value:
        warnings.warn(
            f"the proof ran out of work: the value is from {value:.4f} to {value + gap:.4f}",
            stacklevel=3,
        )
    return ContinuousSolution(
        game=game,
        method="lp",
        attacker=(rules.model.join(attacks.pmus, errors), attacks.probabilities),
        defender={pick: y.item(pick) for pick in np.argsort(-y, kind="stable").tolist() if y[pick]},
        value=value,
        nash_conv=gap,
        worst_case_loss=max(best.gain, value),
        detection_rate=float(1 - y @ losses.missed),
    )


def _respond_in_turn(pool: _Pool, tolerance: float) -> tuple[Floats, Floats, BestAttack]:
    """The two mixes, and the best attack against the defender's."""
    work, afresh, searches = MAX_WORK, False, 0
    while True:
        matrix = np.array(pool.rows)
        x, y = linear_program(matrix)
        value, searches = float(x @ matrix @ y), searches + 1
        _log.info("%d attacks, value at least %.4f", len(matrix), value)
        enough = value * (1 + _SEARCH_SHARE * tolerance) if searches < _MAX_SEARCHES else np.inf
        proofs = pool.search(y, value, afresh)
        better = [pmu for pmu, proof in enumerate(proofs) if proof.best > enough]
        for pmu in better:
            proofs[pmu].polish()
            pool.add(pmu, proofs[pmu].attack)
        if better or not afresh:
            afresh = not better  # the quick search goes first, and the wide one when that fails
            continue

        # The gap counts from the value, so the best attack's own lead comes off the tolerance.
        enough = enough if work > 0 else np.inf
        best = prove(proofs, 0.95 * tolerance, max(work, 0), enough)
        work -= sum(proof.work for proof in proofs)
        if best.gain <= enough:
            return x, y, best
        pool.add(best.pmu, best.attack)
        afresh = False
