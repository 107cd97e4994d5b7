"""Rows of readings that a user gives, with their columns by position or by name."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats, from_torch
from ..errors import InputError, listing


def as_readings(name: str, given: Any, names: Sequence[str]) -> Floats:
    """One row with a number for each reading, or several. A DataFrame or Series goes by name."""
    labels = given.keys() if hasattr(given, "iloc") else getattr(given, "columns", ())
    if found := match_columns(list(labels), names):
        by_reading = {reading: label for label, reading in found.items()}
        if missing := [repr(one) for at, one in enumerate(names) if at not in by_reading]:
            raise InputError(f"{name} has no column for {listing(missing, 3)}")
        given = given[[by_reading[at] for at in range(len(names))]]
    try:
        rows = np.asarray(from_torch(given), float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {given!r:.60}") from None
    if rows.ndim not in (1, 2) or rows.shape[-1] != len(names):
        raise InputError(
            f"{name} must have a column for each of the {len(names):,} readings, but its shape is "
            f"{rows.shape}"
        )
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(np.atleast_2d(rows)))[0]
        raise InputError(f"{name}: the entry in row {row} and column {column} is not finite")
    return rows


def match_columns(labels: Sequence[Any], names: Sequence[str]) -> dict[str, int]:
    """The place among `names` of each label that names a reading.

    Columns with other labels go by position, if there is one for each reading and none of those
    with a reading's name is out of place.
    """
    if not any(isinstance(label, str) for label in labels):
        return {}
    exact = {name: at for at, name in enumerate(names)}
    keys = [_key(name) for name in names]
    counts = Counter(keys)
    loose = {key: at for at, key in enumerate(keys) if counts[key] == 1}
    places = [exact.get(label, loose.get(_key(str(label)))) for label in labels]

    is_in_order = all(place in (at, None) for at, place in enumerate(places))
    if None in places and is_in_order and len(labels) == len(names):
        warnings.warn(
            f"the column {labels[places.index(None)]!r} is not the name of a reading, so the "
            "columns are taken by position",
            stacklevel=5,
        )
        return {}
    for place, count in Counter(places).items():
        if place is not None and count > 1:
            raise InputError(f"{count} columns are named for the reading {names[place]!r}")
    return {label: at for label, at in zip(labels, places, strict=True) if at is not None}


def _key(name: str) -> tuple[str, ...]:
    """Its letters and numbers. A file of samples adds a unit, and LightGBM takes no colon."""
    letters = "".join(filter(str.isalpha, name)).lower()
    return re.sub("(mw|deg)$", "", letters), *re.findall(r"\d+", name)
