"""A user's detector as a checked function of a batch, with its threshold."""

from __future__ import annotations

import importlib.util
import logging
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmu_env.arrays import Bools, Floats, from_torch
from pmu_env.errors import InputError, listing
from pmu_env.estimation.columns import match_columns

_log = logging.getLogger(__name__)

_ROUNDING = 1e-3  # of a score's size and spread; float32 networks stay far below it


class Detector:
    """Larger scores are more suspicious, and a row passes if its score is at most `threshold`.

    Args:
        names: of the readings, for an estimator that was fitted on named columns.

    Attributes:
        rows: how many it has been asked about.
        median: of the honest rows' scores.
        is_boolean: whether it decides for itself, with only 0 and 1 as answers. Its threshold
            then stays at 0.
    """

    def __init__(self, given: Any, names: Sequence[str]) -> None:
        self._given = given
        self._function, self._columns = _as_function(given), _own_columns(given, names)
        self.rows, self.threshold, self.median, self.is_boolean = 0, 0.0, 0.0, True
        self._tolerance, self._highest = 0.0, -np.inf
        self._answers_in_torch = False
        self._differentiable: Callable[[Any], Any] | None = None

    @property
    def has_gradients(self) -> bool:
        return self._differentiable is not None

    def first_check(self, honest: Floats, attacked: Floats) -> Floats:
        """As `check`. It also finds out how it takes rows, and whether it has gradients."""
        probe = np.vstack([honest, attacked])
        if probe.ndim == 3 and not callable(self._given):
            raise InputError(
                "an estimator takes no windows; give a function of them, such as "
                "lambda windows: -model.score_samples(windows.reshape(len(windows), -1))"
            )
        if (torch := sys.modules.get("torch")) and isinstance(self._given, torch.nn.Module):
            from .torch_detector import as_function

            self._function = as_function(self._given, probe)
        scores = self.check(honest, attacked)
        if self._answers_in_torch and callable(self._given):
            from .torch_detector import differentiable

            self._differentiable = differentiable(self._given, probe, scores)
            self.rows += 3 * len(probe)  # at the most, in those trials
        return scores

    def differentiable_scores(self, readings: Any) -> Any:
        """Of a tensor, if it `has_gradients`."""
        self.rows += len(readings)
        return self._differentiable and self._differentiable(readings)

    def scores(self, readings: Floats) -> Floats:
        """It may write to `readings`."""
        count = len(readings)
        given = self._function(self._columns(readings))
        if isinstance(given, tuple) and len(given) != count:
            raise InputError("it must give one number for each row, and not a tuple of outputs")
        answer, self._answers_in_torch = np.asarray(from_torch(given)), hasattr(given, "detach")
        if answer.shape not in ((count,), (count, 1)) or answer.dtype.kind not in "biuf":
            raise InputError(
                f"it must give one number for each row, but for {count:,} rows it gave the shape "
                f"{answer.shape}, of {answer.dtype}"
            )
        if np.isnan(answer).any():
            raise InputError("it gave NaN for a row; give inf for one that is surely an attack")
        scores = answer.reshape(count).astype(float)
        self.rows += count
        self.is_boolean = self.is_boolean and bool(np.isin(scores, (0, 1)).all())
        self._highest = max(self._highest, scores.max())
        _log.debug("%s rows so far", f"{self.rows:,}")
        return scores

    def passes(self, readings: Floats) -> Bools:
        return self.scores(readings) <= self.threshold

    def calibrate(self, honest_scores: Floats, false_alarm: float) -> None:
        """The lowest threshold that at most this share of them lie above."""
        self.median = float(np.median(honest_scores))
        if self.is_boolean:
            return
        self.threshold = float(np.quantile(honest_scores, 1 - false_alarm, method="higher"))
        ties = np.mean(honest_scores == self.threshold)
        if self.threshold == self._highest and ties < 1:  # a constant is scored, and marked
            raise InputError(
                f"{ties:.1%} of honest rows tie at its highest score, {self.threshold:g}, so at "
                f"{100 * false_alarm:g} % false alarms it would never alarm. Give a score that "
                "does not saturate, such as a logit or the mean of many trees; or give True for "
                "an alarm, which keeps its own rate of false alarms"
            )

    def check(self, honest: Floats, attacked: Floats, first: Floats | None = None) -> Floats:
        """Refuse it if a row's score depends on the other rows, or on earlier calls.

        Returns the scores of these rows. Give them back as `first` for a later check.
        """
        rows = np.vstack([honest, attacked])
        first = self.scores(rows.copy()) if first is None else first
        own = first[: len(honest)][np.isfinite(first[: len(honest)])]
        self._tolerance = _ROUNDING * (np.std(own) if len(own) else 0)
        every, split = np.arange(len(rows)), len(honest)
        for some in (every[::-1], np.tile(every, 8), every[:split], every[split:], every[-3:]):
            self._expect(rows[some], first[some])
        return first

    def checked_scores(self, readings: Floats) -> Floats:
        """As `scores`, but the last few rows of this batch are also asked about alone."""
        last = readings[-3:].copy()
        scores = self.scores(readings)
        self._expect(last, scores[-3:])
        return scores

    def _expect(self, readings: Floats, scores: Floats) -> None:
        if not np.isclose(self.scores(readings), scores, _ROUNDING / 100, self._tolerance).all():
            raise InputError(
                "its answer for a row changed with the other rows of the batch, or with earlier "
                "calls, so it has no score. The usual causes: it normalises or ranks by the "
                "batch, as PyOD's ECOD and COPOD do; it draws at random, as dropout does before "
                "eval(); or it keeps a state. For a window or a CUSUM, give a ThreatModel whose "
                "rows are windows, and score each window from a fresh state"
            )


def _as_function(given: Any) -> Callable[[Any], Any]:
    """A fitted estimator goes by its methods, so that its library is not imported."""
    if callable(given):
        function: Callable[[Any], Any] = given
        return function
    if hasattr(given, "classes_"):
        if [*given.classes_] != [0, 1]:
            raise InputError(
                f"a classifier's classes must be False and True, or 0 and 1, for 'attacked', and "
                f"not {given.classes_.tolist()}; or give a function of its scores"
            )
        if hasattr(given, "decision_function"):  # unlike a probability, it does not saturate
            return lambda rows: given.decision_function(rows)
        if hasattr(given, "predict_proba"):
            return lambda rows: given.predict_proba(rows)[:, 1]
        return lambda rows: given.predict(rows)
    if hasattr(given, "decision_scores_"):  # PyOD: higher is more abnormal
        return lambda rows: given.decision_function(rows)
    if hasattr(given, "score_samples"):  # outlier detectors and densities: lower is more abnormal
        return lambda rows: -given.score_samples(rows)
    if hasattr(given, "mahalanobis"):
        return lambda rows: given.mahalanobis(rows)
    if hasattr(given, "steps"):  # a pipeline, which lacks the method of its last step
        last = _as_function(given[-1])
        return last if len(given) == 1 else lambda rows: last(given[:-1].transform(rows))
    raise InputError(
        f"give a function of a batch of readings, or a fitted classifier, outlier detector or "
        f"density of scikit-learn or PyOD, and not this {type(given).__name__}. Is it fitted? "
        "LocalOutlierFactor needs novelty=True"
    )


def _own_columns(given: Any, names: Sequence[str]) -> Callable[[Floats], Any]:
    """What turns rows of readings into the named columns that an estimator was fitted on."""
    labels = list(getattr(given, "feature_names_in_", ()))
    if not labels or labels[0] == "Column_0":  # LightGBM makes up such names for an array
        return lambda rows: rows
    found = match_columns(labels, names)
    unknown = [repr(label) for label in labels if label not in found]
    if unknown and (found or len(labels) != len(names)):
        raise InputError(f"it was fitted on columns that are no readings: {listing(unknown, 3)}")
    order = list(found.values() or range(len(names)))
    if importlib.util.find_spec("pandas") is None:
        return lambda rows: rows[:, order]
    import pandas as pd

    return lambda rows: pd.DataFrame(rows[:, order], columns=labels)
