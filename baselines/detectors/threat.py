"""`ThreatModel`: honest rows, and what an attacker can do to them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pmu_env import ControlRoom
from pmu_env.arrays import Floats, Ints, from_torch
from pmu_env.errors import InputError, TooLargeError, finite_number, located, whole_number
from pmu_env.estimation.columns import as_readings
from pmu_env.estimation.control_room import equipment_of
from pmu_env.pickling import Stored

MAX_READINGS = 1500
MAX_WINDOW = 20_000  # steps times readings
MAX_GROUP = 200  # columns
LEAST_FALSE_ALARM = 1e-3  # below this, too few honest rows lie above the threshold


class ThreatModel(Stored):
    """Your own data for `score_detectors`. The arguments become attributes of the same names.

    Args:
        honest: (rows, readings), also as a DataFrame; or windows, (rows, steps, readings). The
            detector gets arrays of that form, and must not have learnt from these. Their first
            third serves the search and the references, the next sets the threshold, and the last
            gives the figures.
        groups: by name, the columns that an attacker holds together, as positions or names.
        limits: the largest error of each reading, in its own unit.
        bias: (readings, states): how far the estimate moves for an error of one unit. An attack's
            impact is the sum of the sizes of `errors @ bias`.
        onset: in windows, the first attacked step. The same errors are added from there on.
        false_alarm: the rate at which thresholds are set.
        names: of the readings. Default: a DataFrame's columns.
    """

    def __init__(
        self,
        honest: Any,
        groups: Mapping[str, Iterable[int | str]],
        limits: Any,
        bias: Any,
        *,
        onset: int = 0,
        false_alarm: float = 0.01,
        names: Sequence[str] | None = None,
    ) -> None:
        labels = _labels("honest", getattr(honest, "columns", ()))
        for name, given in (("limits", limits), ("bias", bias)):
            _labels(name, given.index if hasattr(given, "iloc") else ())
        if names is None and labels:
            names = labels
        elif names is not None and labels:
            honest = as_readings("honest", honest, list(names))
        self.honest = _checked_rows(honest)
        width = self.honest.shape[-1]
        self.names = tuple(map(str, range(width) if names is None else names))
        if len(self.names) != width:
            raise InputError(
                f"names has {len(self.names):,} entries, and honest {width:,} readings"
            )
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise InputError(f"several columns are called {repeated[0]!r}; each needs its own name")

        self.false_alarm = check_false_alarm(false_alarm)
        if len(self.honest) < (least := max(math.ceil(30 / self.false_alarm), 15 * width)):
            raise InputError(
                f"honest has {len(self.honest):,} rows, and needs {least:,}: 30 divided by the "
                "rate of false alarms, and 15 for each reading"
            )
        self.onset = whole_number("onset", onset, 0)
        if self.onset >= (self.honest.shape[1] if self.has_windows else 1):
            raise InputError(f"onset is {onset}, but honest has the shape {self.honest.shape}")

        self.limits = as_readings("limits", limits, self.names)
        if self.limits.ndim != 1 or self.limits.min() < 0:
            raise InputError("limits must be one number for each reading, and none negative")
        if np.ndim(bias) != 2 or len(bias) != width or not np.size(bias):
            raise InputError(
                f"bias must have a row for each of the {width:,} readings, and a column for each "
                f"state, but its shape is {tuple(np.shape(bias))}"
            )
        by_state = bias.T if hasattr(bias, "iloc") else np.transpose(from_torch(bias))
        self.bias = as_readings("bias, transposed", by_state, self.names).T.copy()

        if not isinstance(groups, Mapping) or not groups:
            raise InputError("groups must be a dict of columns, as in {'substation 1': [0, 1, 2]}")
        self.groups: dict[str, Ints] = {}
        for name, columns in groups.items():
            with located(f"group {name!r}"):
                self.groups[str(name)] = _positions(columns, self.names)
        held = np.concatenate([*self.groups.values()])
        if not (self.limits[held, None] * self.bias[held]).any():
            raise InputError("no group can move the estimate: their limits or their bias are all 0")

    @classmethod
    def from_room(cls, room: ControlRoom, honest: Any, *, onset: int = 0) -> ThreatModel:
        """A control room's PMUs, limits and estimator, with rows or windows of your own."""
        check_room(room)
        equipment = equipment_of(room)
        is_of_pmu = np.char.startswith(room.reading_kinds, "PMU")
        label = equipment.flow.topology.label
        groups = {
            f"PMU {label(pmu)}": (is_of_pmu & (room.reading_buses == pmu)).nonzero()[0]
            for pmu in room.pmus
        }
        unit_errors = np.eye(len(room.readings))
        bias = room.estimate(room.constants + unit_errors) - room.estimate(room.constants)
        limits, rate = equipment.limits_of(equipment.estimator()), equipment.noise.false_alarm
        return cls(honest, groups, limits, bias, onset=onset, false_alarm=rate, names=room.readings)

    @property
    def has_windows(self) -> bool:
        """Whether each row is a window of steps."""
        return self.honest.ndim == 3

    def __repr__(self) -> str:
        return f"<ThreatModel: rows of the shape {self.honest.shape}, {len(self.groups):,} groups>"


def check_room(room: Any) -> None:
    if not isinstance(room, ControlRoom):
        raise InputError(f"room must be a pmu_env.ControlRoom or a ThreatModel, not {room!r:.60}")
    _check_width(len(room.deviations))
    check_false_alarm(equipment_of(room).noise.false_alarm)


def check_false_alarm(rate: float) -> float:
    if not LEAST_FALSE_ALARM <= finite_number("false_alarm", rate) < 1:
        raise InputError(
            f"a threshold for {rate:g} false alarms cannot be set from samples; give a share from "
            f"{LEAST_FALSE_ALARM:g} to below 1"
        )
    return float(rate)


def _labels(name: str, given: Iterable[Any]) -> list[str]:
    """The readings' names in a DataFrame or a Series; none if it only counts them from 0."""
    labels = list(given)
    if labels == list(range(len(labels))):
        return []
    if others := [label for label in labels if not isinstance(label, str)]:
        raise InputError(
            f"{name} has the label {others[0]!r}, which could be taken for a position. Name the "
            "readings by text, or give an array"
        )
    return labels


def _check_width(readings: int) -> None:
    if readings > MAX_READINGS:
        raise TooLargeError(
            f"there are {readings:,} readings, and the limit for scoring is {MAX_READINGS:,}; give "
            "those of one region"
        )


def _checked_rows(given: Any) -> Floats:
    """Overlapping windows that are a view of one series are not copied."""
    try:
        if np.iscomplexobj(given := from_torch(given)):
            raise InputError("give a complex reading as two columns")
        rows = np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"honest must be an array of real numbers: {error}") from None
    if rows.ndim not in (2, 3) or not rows.size:
        raise InputError(
            f"honest must be (rows, readings) or (rows, steps, readings), not {rows.shape}"
        )
    _check_width(rows.shape[-1])
    if rows[0].size > MAX_WINDOW:
        raise TooLargeError(f"a window has {rows[0].size:,} numbers; the limit is {MAX_WINDOW:,}")
    if not (is_finite := np.isfinite(rows)).all():
        row, *_, column = np.unravel_index(is_finite.argmin(), rows.shape)
        raise InputError(f"honest: row {row} has NaN or inf in column {column}; fill or drop it")
    return rows


def _positions(columns: Any, names: Sequence[str]) -> Ints:
    if isinstance(columns, str) or not isinstance(columns, Iterable):
        raise InputError(f"give a list of columns, not {columns!r}")
    places, found = {name: at for at, name in enumerate(names)}, set()
    for column in columns:
        if isinstance(column, str) and column not in places:
            raise InputError(f"no reading is called {column!r}")
        at = places[column] if isinstance(column, str) else whole_number("a column", column, 0)
        if at >= len(names):
            raise InputError(f"there is no column {at}: they go from 0 to {len(names) - 1}")
        found.add(at)
    if not found:
        raise InputError("it has no column")
    if len(found) > MAX_GROUP:
        raise TooLargeError(f"it has {len(found):,} columns, and the limit is {MAX_GROUP}")
    return np.array(sorted(found))
