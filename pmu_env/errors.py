"""The package's errors, and the argument checks that raise them."""

from __future__ import annotations

import importlib.util
import math
import numbers
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """Bad input. The message names the cause and the place."""


class TooLargeError(InputError):
    """The input is past a stated limit, or is more than the chosen method can take."""


class ReactanceError(InputError):
    """A source's lines can be read, but its reactances cannot."""


class SolverError(RuntimeError):
    """An exact solver failed, or its answer failed its own check."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command."""


def require_extra(module: str, extra: str) -> None:
    """Raise unless `module`, which the extra `extra` installs, can be imported."""
    if importlib.util.find_spec(module) is None:
        raise MissingExtraError(
            f'this needs {module}, which is not installed: pip install "pmu-env[{extra}]"'
        )


def whole_number(name: str, value: Any, least: int) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def finite_number(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def relative_tolerance(value: Any) -> float:
    """Return `value` as the gap that a proof may leave."""
    if not 1e-4 <= finite_number("tolerance", value) <= 1:
        raise InputError(f"tolerance is a share, and must be from 0.0001 to 1, not {value}")
    return float(value)


def one_of(name: str, value: T, choices: Collection[object]) -> T:
    """Return `value` if it is among `choices`."""
    if isinstance(value, bool) or not any(value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def listing(items: Iterable[object], most: int = 30) -> str:
    """Join items for a message, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Such as "1 PMU" and "1,200 PMUs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def readable(count: int) -> str:
    """A count with thousands separators, or its order of magnitude if it is vast."""
    return f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a place, such as a file name, before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
