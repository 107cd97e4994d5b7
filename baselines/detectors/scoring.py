"""`score_detectors`: what a detector catches of sampled attacks, and loses to an adaptive one."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from pmu_env import ControlRoom
from pmu_env.arrays import Floats
from pmu_env.errors import InputError, TooLargeError, located, whole_number
from pmu_env.estimation.control_room import equipment_of
from pmu_env.estimation.sampling import ATTACKS
from pmu_env.proofs.exposure import Installation
from pmu_env.proofs.groups import check_holds

from ..progress import showing_progress
from .detector import Detector
from .report import DetectorReport, DetectorScore
from .search import Search

_log = logging.getLogger(__name__)

ROWS, LEAST_ROWS = 4_000_000, 600_000
MAX_READINGS = 1500
LEAST_FALSE_ALARM = 1e-3  # below this, too few honest rows lie above the threshold

_CHUNK = 10_000  # rows that are sampled at once
# Each use has a random stream of its own, and so many chunks.
_CHUNKS = {"threshold": 10, "false alarms": 5, "loss": 5, "search": 1, "fit": 4, "checks": 1}
_CHUNKS |= dict.fromkeys(ATTACKS, 1)
_CLIMBING_STREAM = 8  # apart from the three that sample the search's rows
_OUTSIDE_THE_SEARCH = 240_000  # rows


def score_detectors(
    room: ControlRoom,
    detectors: Mapping[str, Any],
    holds: int = 1,
    seed: int = 0,
    *,
    rows: int = ROWS,
    references: bool = True,
    progress: bool = True,
) -> DetectorReport:
    """Score detectors on sampled attacks, and against an attacker who adapts to each.

    A detector's threshold is set on honest rows, to give the room's rate of false alarms. Its loss
    is the most that an attack was found to gain: its bias, summed over the buses, times its chance
    to pass. A search can miss, so the true loss is at least that, less its `error`.

    Args:
        room: with up to 1,500 readings.
        detectors: by name. Each is a function from a batch of readings to one number for each row,
            larger for a more suspicious one, or to True or 1 for an alarm and else False or 0. A
            fitted classifier, outlier detector or density in the style of scikit-learn or PyOD is
            taken as it is. If it was fitted on the readings' names, it gets its columns by name.
        holds: how many PMUs the attacker controls together.
        seed: of all draws. They are apart from those of `room.sample` with any whole number.
        rows: the most that each detector is asked about. More make the search stronger.
        references: False leaves out the rows `chi-square` and `mahalanobis`.
        progress: False leaves out the line of progress on standard error.
    """
    _check_room(room)
    holds, seed = check_holds(holds, len(room.pmus)), whole_number("seed", seed, 0)
    scorer = _Scorer(room, holds, seed, whole_number("rows", rows, LEAST_ROWS))
    if not isinstance(detectors, Mapping) or not all(isinstance(name, str) for name in detectors):
        raise InputError("detectors must be a dict by name, as in {'mine': detector}")
    given = dict(detectors)
    if references:
        if taken := given.keys() & {"chi-square", "mahalanobis"}:
            raise InputError(f"{min(taken)!r} is the name of a reference; give yours another")
        given |= {"chi-square": room.chi_square, "mahalanobis": scorer.mahalanobis()}
    elif not given:
        raise InputError("there is no detector to score, and the references are left out")

    checked = {}
    for name, one in given.items():  # all of them before the long work
        with located(f"detector {name!r}"):
            detector = Detector(one, room.readings)
            checked[name] = detector, detector.check(*scorer.probes)
    scores = {}
    with showing_progress("scoring", [str(__package__)]) if progress else nullcontext():
        for name, (detector, _) in checked.items():  # this can refuse one too
            _log.info("setting the threshold of %s", name)
            with located(f"detector {name!r}"):
                scorer.calibrate(detector)
        for name, (detector, first) in checked.items():
            _log.info("scoring %s, on up to %s rows", name, f"{rows:,}")
            with located(f"detector {name!r}"):
                scores[name] = scorer.score(detector)
                detector.check(*scorer.probes, first)
    proven = None
    if references and holds == 1:
        findings = scorer.installation.survey(ranked=1).findings.values()
        proven = max(one.loss for one in findings), max(one.upper for one in findings)
    return DetectorReport(room, holds, seed, scores, proven)


def _check_room(room: Any) -> None:
    if not isinstance(room, ControlRoom):
        raise InputError(f"room must be a pmu_env.ControlRoom, not {room!r:.60}")
    if (count := len(room.deviations)) > MAX_READINGS:
        raise TooLargeError(
            f"this room has {count:,} readings, and the limit for scoring is {MAX_READINGS:,}; "
            "give the PMUs and meters of one region"
        )
    if (rate := equipment_of(room).noise.false_alarm) < LEAST_FALSE_ALARM:
        raise InputError(
            f"a threshold for {rate:g} false alarms cannot be set from samples; the least is "
            f"{LEAST_FALSE_ALARM:g}"
        )


class _Scorer:
    """Every detector gets the same rows."""

    def __init__(self, room: ControlRoom, holds: int, seed: int, rows: int) -> None:
        self._room, self._holds, self._seed, self._rows = room, holds, seed, rows
        self.installation = Installation(equipment_of(room))
        data = room.sample(256, "random", 0.5, self._seeds("checks"))
        self.probes = data.readings[~data.attacked], data.readings[data.attacked]

    def mahalanobis(self) -> Callable[[Floats], Floats]:
        """The squared distance from the honest rows' mean, by their covariance."""
        honest = np.vstack(list(self._chunks("fit")))
        mean, root = honest.mean(0), np.linalg.cholesky(np.atleast_2d(np.cov(honest.T)))
        whitening = np.linalg.inv(root).T

        def distance(readings: Floats) -> Floats:
            white = (readings - mean) @ whitening
            return np.asarray(np.einsum("rk,rk->r", white, white))

        return distance

    def calibrate(self, detector: Detector) -> None:
        false_alarm = self.installation.equipment.noise.false_alarm
        detector.calibrate(self._scores(detector, "threshold"), false_alarm)

    def score(self, detector: Detector) -> DetectorScore:
        room, installation = self._room, self.installation
        honest = self._scores(detector, "false alarms")
        sampled = {kind: self._scores(detector, kind, kind) for kind in ATTACKS}

        (pool,), allowed = self._chunks("search"), self._rows - _OUTSIDE_THE_SEARCH
        rng = np.random.default_rng(self._seeds("search", _CLIMBING_STREAM))
        search = Search(installation, pool, detector.passes, allowed, rng)
        found = search.run(self._holds)
        attacks = np.array([search.errors_of(climber) for climber in found])
        keep = np.array([climber.gain > 0 for climber in found])
        keep[0] = True

        # The figure comes from rows that the search never saw.
        passes = self._scores(detector, "loss", attacks[0]) <= detector.threshold
        bias = room.estimate(room.constants + attacks[0]) - room.estimate(room.constants)
        impact, chance = float(np.abs(bias).sum()), float(passes.mean())
        return DetectorScore(
            loss=impact * chance,
            error=3 * impact * math.sqrt(chance * (1 - chance) / len(passes)),
            false_alarm=float((honest > detector.threshold).mean()),
            auc={kind: _auc(honest, attacked) for kind, attacked in sampled.items()},
            detection={kind: float((s > detector.threshold).mean()) for kind, s in sampled.items()},
            pmus=installation.flow.topology.numbered(list(found[0].group)),
            errors=attacks[0],
            alarm_probability=1 - chance,
            attacks=attacks[keep],
            threshold=None if detector.is_boolean else detector.threshold,
            rows=detector.rows,
            groups=len(search.climbed),
        )

    def _scores(self, detector: Detector, use: str, attacks: Any = None) -> Floats:
        return np.concatenate([*map(detector.checked_scores, self._chunks(use, attacks))])

    def _chunks(self, use: str, attacks: Any = None) -> Iterator[Floats]:
        seeds = self._seeds(use)  # each sample spawns new streams from them
        for _ in range(_CHUNKS[use]):
            yield self._room.sample(_CHUNK, attacks, 1, seeds).readings

    def _seeds(self, use: str, *stream: int) -> np.random.SeedSequence:
        # The key keeps these streams apart from those of a user's training data.
        key = 2**31, list(_CHUNKS).index(use), *stream
        return np.random.SeedSequence(self._seed, spawn_key=key)


def _auc(honest: Floats, attacked: Floats) -> float:
    """The chance that an attacked row scores above an honest one. A tie counts half."""
    ordered = np.sort(honest)
    below = ordered.searchsorted(attacked, "left") + ordered.searchsorted(attacked, "right")
    return float(below.mean() / 2 / len(honest))
