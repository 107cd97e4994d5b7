"""How far each installed PMU lets its attacker move the estimate unnoticed.

A PMU's *exposure* is the largest gain of an attack on it, against the installed PMUs as the only
defence. One factorisation serves all PMUs, but their effects on a large grid would not fit in
memory together. So a first pass takes them in turn, searches each, and gives it a short proof: the
bound of `relaxation.py`, and a little branch and bound. That settles most, since a PMU outside the
ranking only has to be shown to lie below it. The rest are computed again, and share the work: first
to prove the worst exposure, then the whole ranking.
"""

from __future__ import annotations

import heapq
import logging
import math
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import listing
from ..estimation.equipment import Equipment
from ..estimation.limits import MAX_DEVIATIONS, in_deviations
from .gain import Gain
from .proof import Proof
from .relaxation import relax

_log = logging.getLogger(__name__)

TOLERANCE = 0.01
MAX_WORK = 1.2e10  # as `Proof` counts it; for the worst exposure, and a tenth more for the ranking

_BATCH = 4  # PMUs whose effects are solved for at once
SHORT_PROOF = 2e5
_SHORT_CLIMB, _QUICK_CLIMB = 8, 12  # steps
_KEPT_ENTRIES = 2**21  # PMUs whose effects stay in memory, times all readings
_NEGLIGIBLE = 1e-3  # share of an exposure that the buses left out of its proof can add


Group = tuple[int, ...]  # the PMUs that one attacker holds, ascending


class Finding(NamedTuple):
    """The best attack found on one PMU, or on a group."""

    loss: float  # its expected gain, in degrees
    upper: float  # no attack on it gains more
    attack: Floats  # x
    alarm: float  # the probability of one
    moved: int  # the place, among the observed buses, of the one that it moves most
    moved_by: float  # degrees


class Survey(NamedTuple):
    findings: dict[Group, Finding]  # of each PMU alone
    unchecked: set[int]  # the PMUs at which some errors, alone or together, leave no residual
    variances: Floats  # of each observed bus's estimate, from the noise of the PMUs alone


class Installation:
    """Installed PMUs under attack. PMUs and buses are positions in the grid.

    Attributes:
        limits: the error of each reading at x = 1, in degrees or MW.
    """

    def __init__(self, equipment: Equipment) -> None:
        self.equipment, self.flow, self.pmus = equipment, equipment.flow, equipment.pmus
        self.estimator = equipment.estimator()
        self.limits = equipment.limits_of(self.estimator)
        self._scales = in_deviations(self.limits, self.estimator.readings.deviations)
        kept = max(_KEPT_ENTRIES // len(self.limits), _BATCH)
        self._effects_of = lru_cache(kept)(
            lambda pmu: self.estimator.effects(self.readings_of(pmu))
        )

    def with_pmu(self, bus: int) -> Installation:
        return Installation(self.equipment._replace(pmus=np.sort(np.append(self.pmus, bus))))

    def readings_of(self, *pmus: int) -> Ints:
        return self.estimator.readings.of_pmus(*pmus)

    def gain(self, group: Group) -> Gain:
        """That of one attacker who holds all of these PMUs."""
        bias, residual = map(np.vstack, zip(*map(self._effects_of, group), strict=True))
        return self._gain(self.readings_of(*group), bias, residual)

    def search(self, group: Group) -> float:
        """A group's exposure as a search finds it, without a proof."""
        gain = self.gain(group)
        return examine(gain, floor=0, work=0, start=quick_search(gain, group))[0].loss

    def survey(self, ranked: int) -> Survey:
        """Search every PMU, and prove the `ranked` worst."""
        findings: dict[Group, Finding] = {}
        unchecked = set()
        variances = np.zeros(len(self.estimator.observed))
        largest = [0.0] * ranked  # a heap of the largest losses so far
        for done, (pmu, bias, residual) in enumerate(self._effects()):
            _log.debug("searching PMU %d of %d", done + 1, len(self.pmus))
            # Noise is an independent error of one standard deviation in every reading.
            variances += np.einsum("kn,kn->n", bias, bias)
            readings = self.readings_of(pmu)
            if _can_cancel(residual[self.limits[readings] > 0]):
                unchecked.add(pmu)
            gain = self._gain(readings, bias, residual)
            findings[(pmu,)], _ = examine(gain, largest[0], SHORT_PROOF)
            heapq.heappushpop(largest, findings[(pmu,)].loss)
        self.prove(findings, 1, MAX_WORK)
        if ranked > 1:
            self.prove(findings, ranked, MAX_WORK / 10)
        return Survey(findings, unchecked, variances)

    def error_without_attack(self, survey: Survey) -> float:
        """The estimate's mean error from noise, summed over the observed buses."""
        variances = survey.variances
        if len(self.equipment.meters.near):  # their noise counts too, which takes a solve a bus
            variances = self.estimator.deviations() ** 2
        return float(np.sqrt(2 / np.pi * variances).sum())

    def _effects(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Each PMU with its bias and residual, while a second thread solves for the next ones."""

        def solve(first: int) -> list[tuple[int, Floats, Floats]]:
            pmus = self.pmus[first : first + _BATCH].tolist()
            readings = [self.readings_of(pmu) for pmu in pmus]
            cuts = np.cumsum([len(own) for own in readings])[:-1]
            bias, residual = self.estimator.effects(np.concatenate(readings))
            return list(zip(pmus, np.split(bias, cuts), np.split(residual, cuts), strict=True))

        with ThreadPoolExecutor(1) as solver:
            batch = solve(0)
            for first in range(_BATCH, len(self.pmus), _BATCH):
                coming = solver.submit(solve, first)
                yield from batch
                batch = coming.result()
            yield from batch

    def prove(self, findings: dict[Group, Finding], ranked: int, work: float) -> None:
        """Tighten the findings that could be among the worst, each with half of the work left."""
        floor = _least_of_largest(findings.values(), ranked)
        for group in sorted(findings, key=lambda group: -findings[group].loss):
            known = findings[group]
            if known.upper > _goal(known.loss, floor) and work > SHORT_PROOF:
                _log.debug("proving PMU %s", listing(self.flow.topology.numbered(list(group))))
                found, spent = examine(self.gain(group), floor, work / 2, known.attack)
                best = max(known, found, key=lambda finding: finding.loss)
                findings[group] = best._replace(upper=min(known.upper, found.upper))
                floor = _least_of_largest(findings.values(), ranked)
                work -= spent

    def _gain(self, readings: Ints, bias: Floats, residual: Floats) -> Gain:
        scales = self._scales[readings, None]
        # This small triangle gives every x the same length as the whole residual does.
        triangle = np.asarray(np.linalg.qr((scales * residual).T, mode="r")).T
        freedom = np.array([self.estimator.freedom])
        false_alarm = self.equipment.noise.false_alarm
        return Gain((scales * bias)[None], triangle[None], np.ones(1), freedom, false_alarm)


def quick_search(gain: Gain, group: Group) -> Floats | None:
    """For several PMUs, a good attack to start from. Their errors must hide each other."""
    if len(group) == 1:
        return None
    attacks, values = gain.climb(gain.quiet_starts(), _QUICK_CLIMB)
    return np.asarray(attacks[values.argmax()])


def _can_cancel(residuals: Floats) -> bool:
    """Whether a sum of multiples of these rows is too small to show, at any limits that we take."""
    return bool((np.linalg.eigvalsh(residuals @ residuals.T) < MAX_DEVIATIONS**-2).any())


def _least_of_largest(findings: Iterable[Finding], count: int) -> float:
    return heapq.nlargest(count, (finding.loss for finding in findings))[-1]


def _goal(loss: float, floor: float) -> float:
    return max(loss, floor) * (1 + TOLERANCE)


def examine(
    gain: Gain, floor: float, work: float, start: Floats | None = None
) -> tuple[Finding, float]:
    """Search a PMU, and bound it to the tolerance or below `floor`. Also gives the work spent."""
    nearby, far_away = gain.without_small_buses(_NEGLIGIBLE)
    proof = Proof(nearby)
    relaxed, starts = math.inf, [] if start is None else [start]
    if work and proof.upper > floor:
        relaxed, attack = relax(nearby, floor - far_away)
        starts.append(attack)
    if min(proof.upper, relaxed) < floor:  # it is outside the ranking already
        proof.search(np.array(starts) if starts else nearby.starts(8), _SHORT_CLIMB)
    else:
        proof.search(np.vstack([*starts, nearby.starts(16 if start is None else 1)]))
    if proof.best >= floor / (1 + TOLERANCE):
        proof.polish()
    goal = 0.0
    while proof.work < work:
        # The goal never falls, and its margin keeps rounding from carrying the bound past 1 %.
        goal = max(goal, (_goal(proof.best, floor) - far_away) * (1 - 1e-5))
        if min(proof.upper, relaxed) <= goal:
            break
        before = proof.best
        proof.refine(goal)
        if proof.best > before:
            proof.polish()
    return _finding(gain, proof.attack, min(proof.upper, relaxed) + far_away), proof.work


def _finding(gain: Gain, attack: Floats, upper: float) -> Finding:
    bias = attack @ gain.bias[0]
    passes = gain.curves.exactly(gain.lengths(attack[None])).item()
    loss, moved = float(np.abs(bias).sum() * passes), int(np.abs(bias).argmax())
    return Finding(loss, max(upper, loss), attack, 1 - passes, moved, float(bias[moved]))
