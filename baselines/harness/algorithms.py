"""The algorithms that a benchmark can run: built in, reference, or the user's own."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pmu_env.envs.opponents import Policy
from pmu_env.errors import InputError, listing, require_extra

from ..learners.independent import train_exp3, train_independent
from ..learners.psro import train_psro
from ..solvers.blind import best_blind_strategies
from ..solvers.solution import Solution
from ..solvers.solve import solve

Train = Callable[[Any, int, int], Any]  # (env, steps, seed) -> two policies, returned or yielded


def _exact(method: str, env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    game = env.game
    solved: dict[bytes, Solution] = {
        seen.tobytes(): solve(point, method)
        for seen, point in zip(game._points.for_scoring(), game._scoring_games, strict=True)
    }
    return (
        lambda seen: solved[seen.tobytes()].attacker,
        lambda seen: solved[seen.tobytes()].defender,
    )


def _uniform(env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    return None, None


def _blind(env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    return best_blind_strategies(env.game)


BLIND = "context-blind"  # a reference only where loads change
REFERENCES: dict[str, Train] = {
    "lp": partial(_exact, "lp"),
    "lemke-howson": partial(_exact, "lemke-howson"),
    BLIND: _blind,
    "uniform": _uniform,
}
_SB3 = ("ppo", "a2c", "dqn")
LEARNERS: dict[str, Train] = {
    "exp3": train_exp3,
    **{name: partial(train_independent, name) for name in _SB3},
    **{f"psro-{name}": partial(train_psro, name) for name in _SB3},
}


@dataclass(frozen=True)
class Algorithm:
    """A training function, in a form that can travel to a worker process."""

    name: str
    source: str | Train  # a built-in name, "module:function", or the function
    folder: str  # where the user's module is looked for first
    fingerprint: str  # of its code, so that results of edited code are not taken for current

    def load(self) -> Train:
        return _load(self.source, self.folder)

    def check_portable(self) -> None:
        from joblib import wrap_non_picklable_objects

        try:
            pickle.dumps(wrap_non_picklable_objects(self))
        except Exception as error:  # whatever the function holds decides the kind
            raise InputError(
                f"algorithm {self.name!r} cannot be sent to another process ({error}); use jobs=1"
            ) from None


def find_algorithm(source: str | Train, name: str | None = None) -> Algorithm:
    """Check an algorithm before any run starts."""
    if not isinstance(source, str) and not callable(source):
        raise InputError(f"an algorithm is a name or a function, not {source!r}")
    folder = os.getcwd()
    train = _load(source, folder)
    if name is None:
        name = source if isinstance(source, str) else getattr(source, "__name__", "algorithm")
    try:
        inspect.signature(train).bind(None, 0, 0)
    except (TypeError, ValueError):
        raise InputError(f"algorithm {name!r} must take the arguments (env, steps, seed)") from None
    if isinstance(source, str) and source.removeprefix("psro-") in _SB3:
        require_extra("stable_baselines3", "sb3")
    code = [_own_code(), *_describe(train, set())]
    return Algorithm(name, source, folder, hashlib.sha256(repr(code).encode()).hexdigest()[:16])


def _load(source: str | Train, folder: str) -> Train:
    if not isinstance(source, str):
        return source
    if built_in := {**LEARNERS, **REFERENCES}.get(source):
        return built_in
    module, _, function = source.partition(":")
    if not function:
        raise InputError(
            f"unknown algorithm {source!r}; give one of {listing(LEARNERS)}, or module:function"
        )
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        train: Train = getattr(importlib.import_module(module.removesuffix(".py")), function)
    except Exception as error:  # the user's module can raise anything
        raise InputError(f"cannot load {source}: {type(error).__name__}: {error}") from None
    return train


@cache
def _own_code() -> str:
    """A hash of the built-in learners, which can change without a new version number."""
    files = sorted(Path(__file__).parents[1].glob("learners/*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _describe(value: Any, seen: set[int]) -> list[Any]:
    """What a function's behaviour depends on, as far as it can be seen from outside.

    That is its module's text, and the plain data and same-module code that it refers to.
    """
    if isinstance(value, str | bytes | int | float | np.generic | None):
        return [value]
    if isinstance(value, np.ndarray):
        return [hashlib.sha256(value.tobytes()).hexdigest()]
    if id(value) in seen:
        return []
    seen.add(id(value))
    parts: list[Any]
    if isinstance(value, partial):
        parts = [value.func, *value.args, *(x for item in value.keywords.items() for x in item)]
    elif isinstance(value, dict):
        parts = [x for item in value.items() for x in item]
    elif isinstance(value, list | tuple):
        parts = list(value)
    elif inspect.ismethod(value):
        parts = [value.__func__, value.__self__]
    elif inspect.isfunction(value):
        parts = _function_parts(value)
    elif inspect.isclass(value):
        parts = [value.__qualname__, *filter(inspect.isfunction, vars(value).values())]
    elif not inspect.ismodule(value) and (
        callable(value) or hasattr(value, "__dataclass_fields__")
    ):
        parts = [type(value), getattr(value, "__dict__", None)]
    else:
        parts = []
    return [item for part in parts for item in _describe(part, seen)]


def _function_parts(function: Any) -> list[Any]:
    if function.__module__ and function.__module__.startswith(("pmu_baselines.", "pmu_env.")):
        return [function.__qualname__]
    parts = [function.__qualname__, function.__defaults__, function.__kwdefaults__]
    with suppress(OSError, KeyError, TypeError):
        parts.append(Path(function.__globals__["__file__"]).read_bytes())
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        parts += [code.co_code, code.co_consts, code.co_names]
        for used in (function.__globals__.get(name) for name in code.co_names):
            foreign = callable(used) and getattr(used, "__module__", None) != function.__module__
            parts.append(None if foreign else used)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            parts.append(cell.cell_contents)
    return parts
