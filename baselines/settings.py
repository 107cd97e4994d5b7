"""The checks that the learners' dataclasses of settings share."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields
from typing import Any, TypeVar

from pmu_env.errors import InputError, finite_number, listing, whole_number

T = TypeVar("T")


def make_settings(cls: type[T], given: Mapping[str, Any]) -> T:
    """An instance of the dataclass, or an error that lists its settings."""
    check_names(cls, given)
    return cls(**given)


def check_names(cls: Any, given: Mapping[str, Any]) -> None:
    valid = [field.name for field in fields(cls) if field.init]
    if unknown := [name for name in given if name not in valid]:
        raise InputError(f"it has no setting {unknown[0]!r}; its settings are {listing(valid)}")


def check_values(settings: Any, shares: Collection[str] = ()) -> None:
    """Refuse a value unlike its default: a count, a tuple of counts, or a number from 0.

    The fields named in `shares` must also be at most 1. Fields of other types are not checked.
    """
    for field in fields(settings):
        name, default, value = field.name, field.default, getattr(settings, field.name)
        if type(default) is float and default >= 0:
            most = 1 if name in shares else float("inf")
            if not 0 <= finite_number(name, value) <= most:
                raise InputError(f"{name} must be from 0 to {most}, not {value}")
        elif type(default) is int:
            whole_number(name, value, min(default, 1))
        elif type(default) is tuple and {type(count) for count in default} == {int}:
            if not isinstance(value, tuple | list):
                raise InputError(f"{name} must be a tuple such as {default}")
            for count in value:
                whole_number(f"each entry of {name}", count, 1)
