"""`score_detectors`: what a detector catches of sampled attacks, and loses to an adaptive one."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from typing import Any

import numpy as np

from pmu_env import ControlRoom
from pmu_env.arrays import Floats
from pmu_env.errors import InputError, located, whole_number
from pmu_env.proofs.groups import check_holds

from ..progress import showing_progress
from .detector import Detector
from .experiment import Experiment, RoomExperiment
from .references import estimated_harm, find_ceiling, find_floor, mahalanobis, worst_corner
from .report import DetectorReport, DetectorScore
from .search import Climber, Search
from .threat import ThreatModel

_log = logging.getLogger(__name__)

ROWS, LEAST_ROWS = 4_000_000, 600_000

_CHECKS = 10_000  # rows that are kept for the last checks of a detector
_LEAST_SEARCH = 100_000  # rows
_GRADIENTS, _POLISHING = 0.35, 0.1  # shares of the search's rows, for a detector with gradients
_MOST_BOXES = 64  # that are attacked by gradients
_MOST_STARTS = 2000  # of each set of the user's attacks


def score_detectors(
    room: ControlRoom | ThreatModel,
    detectors: Mapping[str, Any],
    holds: int = 1,
    seed: int = 0,
    *,
    attacks: Mapping[str, Any] | None = None,
    rows: int = ROWS,
    references: bool = True,
    progress: bool = True,
) -> DetectorReport:
    """Score detectors on sampled attacks, and against an attacker who adapts to each.

    A detector's threshold is set on honest rows, to give the stated rate of false alarms. Its loss
    is the most that an attack was found to gain: its impact on the estimate, times its chance to
    pass. A search can miss, so the true loss is at least that, less its `error`.

    Args:
        room: a control room, or a `ThreatModel` of your own data. Up to 1,500 readings.
        detectors: by name. Each is a function from a batch of readings to one number for each row,
            larger for a more suspicious one, or to True or 1 for an alarm and else False or 0. A
            torch module is taken as it is, and is attacked by its gradients too. So is a fitted
            classifier, outlier detector or density in the style of scikit-learn or PyOD, without
            gradients. If it was fitted on the readings' names, it gets its columns by name.
        holds: how many PMUs or groups the attacker controls together.
        seed: of all draws. They are apart from those of `room.sample` with any whole number.
        attacks: by name, rows of errors to add to honest rows, for further columns of AUC. Those
            that keep to the threat model also start the search.
        rows: the most that each detector is asked about. More make the search stronger.
        references: False leaves out the rows `chi-square`, `mahalanobis` and `estimated-harm`.
        progress: False leaves out the line of progress on standard error.
    """
    seed, rows = whole_number("seed", seed, 0), whole_number("rows", rows, LEAST_ROWS)
    if isinstance(room, ThreatModel):
        experiment = Experiment(room, seed, attacks)
    else:
        experiment = RoomExperiment(room, seed, attacks)
    threat, space = experiment.threat, experiment.space
    holds = check_holds(holds, len(threat.groups), "groups" if room is threat else "PMUs")
    if not isinstance(detectors, Mapping) or not all(isinstance(name, str) for name in detectors):
        raise InputError("detectors must be a dict by name, as in {'mine': detector}")
    given = dict(detectors)
    if references:
        added = experiment.references() | {"mahalanobis": mahalanobis(space)}
        if taken := given.keys() & added.keys():
            raise InputError(f"{min(taken)!r} is the name of a reference; give yours another")
        given |= added
        given.setdefault("estimated-harm", estimated_harm(space))
    elif not given:
        raise InputError("there is no detector to score, and the references are left out")

    scorer, probes, checked = _Scorer(experiment, holds, rows), experiment.probes(), {}
    for name, one in given.items():  # all of them before the long work
        with located(f"detector {name!r}"):
            detector = Detector(one, threat.names)
            checked[name] = detector, detector.first_check(*probes)
    scores = {}
    with showing_progress("scoring", [str(__package__)]) if progress else nullcontext():
        for name, (detector, _) in checked.items():  # this can refuse one too
            _log.info("setting the threshold of %s", name)
            with located(f"detector {name!r}"):
                honest = _scores(detector, experiment.chunks("threshold"))
                detector.calibrate(honest, threat.false_alarm)
        for name, (detector, first) in checked.items():
            _log.info("scoring %s, on up to %s rows", name, f"{rows:,}")
            with located(f"detector {name!r}"):
                scores[name] = scorer.score(detector)
                detector.check(*probes, first)
        _log.info("finding the ceiling and the floor")
        rng = np.random.default_rng(experiment.seeds("scale"))
        impacts = (np.abs(score.errors @ threat.bias).sum() for score in scores.values())
        ceiling = float(max(find_ceiling(space, holds, rng), *impacts))
        floor = None if threat.has_windows else find_floor(space, holds, rng)
    settings = experiment.settings() | {
        "names": list(threat.names),
        "false_alarm": threat.false_alarm,
        "sets_of_groups": math.comb(len(threat.groups), holds),
        "rows": {use: experiment.count(use) for use in ("threshold", "false alarms", "loss")},
        "most_rows": rows,
        "starts_from_attacks": {name: len(starts) for name, starts in scorer.starts.items()},
    }
    proven = experiment.proven() if references and holds == 1 else None
    shown_room = room if isinstance(room, ControlRoom) else None
    return DetectorReport(shown_room, holds, seed, scores, proven, floor, ceiling, settings)


class _Scorer:
    """Every detector gets the same rows, and the same random numbers."""

    def __init__(self, experiment: Experiment, holds: int, rows: int) -> None:
        self._experiment, self._space = experiment, experiment.space
        self._holds, self._rows, self._pool = holds, rows, experiment.rows("search")
        self.starts = {
            name: self._space.within(errors[:: math.ceil(len(errors) / _MOST_STARTS) or 1], holds)
            for name, errors in experiment.constant_attacks()
        }

    def score(self, detector: Detector) -> DetectorScore:
        experiment, space = self._experiment, self._space

        def alarms(scores: Floats) -> float:
            return float((scores > detector.threshold).mean())

        honest = _scores(detector, experiment.chunks("false alarms"))
        sampled = {
            name: _scores(detector, rows) for name, rows in experiment.sampled_attacks().items()
        }
        shifted = experiment.shifted_rows()
        shifted_false_alarm = None if shifted is None else alarms(_scores(detector, shifted))
        found, groups = self._attack(detector)

        # The figures come from rows that no search saw.
        passes, losses = {}, {}
        for method, (best, *_) in found.items():
            attacked = experiment.chunks("loss", space.errors_of(best.box, best.attack[None]))
            passes[method] = _scores(detector, attacked) <= detector.threshold
            losses[method] = float(best.box.impacts(best.attack) * passes[method].mean())
        method = max(losses, key=losses.__getitem__)
        best = found[method][0]
        others = [
            one for each in found.values() for one in each if one.gain > 0 and one is not best
        ]
        attacks = np.array([space.errors_of(one.box, one.attack) for one in (best, *others)])
        names, pmus = list(experiment.threat.groups), experiment.pmus
        return DetectorScore(
            loss=losses[method],
            error=3
            * float(best.box.impacts(best.attack))
            * experiment.standard_error(passes[method]),
            false_alarm=alarms(honest),
            auc={kind: _auc(honest, attacked) for kind, attacked in sampled.items()},
            detection={kind: alarms(attacked) for kind, attacked in sampled.items()},
            pmus=tuple(pmus[group] for group in best.box.held) if pmus else (),
            errors=attacks[0],
            alarm_probability=1 - float(passes[method].mean()),
            attacks=attacks,
            threshold=None if detector.is_boolean else detector.threshold,
            rows=detector.rows,
            groups=groups,
            held=tuple(names[group] for group in best.box.held),
            found_by=method,
            losses=losses,
            shifted_false_alarm=shifted_false_alarm,
        )

    def _attack(self, detector: Detector) -> tuple[dict[str, list[Climber]], int]:
        """What each method found, the best first; and how many sets of groups were climbed in."""
        experiment, space = self._experiment, self._space
        rows = self._rows - detector.rows - 2 * experiment.count("loss") - _CHECKS
        if rows < _LEAST_SEARCH:
            raise InputError(f"too few rows are left for the search: add {_LEAST_SEARCH - rows:,}")
        rng = np.random.default_rng(experiment.seeds("attacker"))
        share = 1 - _GRADIENTS - _POLISHING if detector.has_gradients else 1
        search = Search(space, self._pool, detector.passes, int(share * rows), rng)
        found = {
            "search": search.run(self._holds, [s for own in self.starts.values() for s in own])
        }
        if detector.has_gradients:
            from .gradients import climb_gradients

            # Only a box with more impact than the search has gained can hold a better attack.
            boxes = [box for held in search.started for box in space.boxes(held)]
            reach = np.array([box.impacts(worst_corner(box, rng)) for box in boxes])
            count = np.clip((reach > found["search"][0].gain).sum(), 1, _MOST_BOXES)
            boxes = [boxes[at] for at in np.argsort(-reach)[:count]]
            climbed = climb_gradients(
                space, boxes, self._pool, detector, int(_GRADIENTS * rows), rng
            )
            polishing = Search(space, self._pool, detector.passes, int(_POLISHING * rows), rng)
            found["gradients"] = polishing.polish(climbed)
        return found, len(search.climbed)


def _scores(detector: Detector, chunks: Iterable[Floats]) -> Floats:
    return np.concatenate([*map(detector.checked_scores, chunks)])


def _auc(honest: Floats, attacked: Floats) -> float:
    """The chance that an attacked row scores above an honest one. A tie counts half."""
    ordered = np.sort(honest)
    below = ordered.searchsorted(attacked, "left") + ordered.searchsorted(attacked, "right")
    return float(below.mean() / 2 / len(honest))
