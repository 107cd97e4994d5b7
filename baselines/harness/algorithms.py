"""The algorithms that a benchmark can run: built in, reference, or the user's own."""

from __future__ import annotations

import importlib
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pmu_env.errors import InputError, listing, require_extra
from pmu_env.game.case import Policy, engine_of
from pmu_env.game.game import game_of

from ..learners.independent import train_exp3, train_independent
from ..learners.psro import train_psro
from ..solvers.blind import best_blind_strategies
from ..solvers.solution import Solution
from ..solvers.solve import solve
from .fingerprint import Code, describe

Train = Callable[[Any, int, int], Any]  # (env, steps, seed) -> two policies, returned or yielded


def _exact(method: str, env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    stage = engine_of(env.game)
    solved: dict[bytes, Solution] = {
        seen.tobytes(): solve(game_of(point), method)
        for seen, point in zip(stage.points.for_scoring, stage.scoring_points, strict=True)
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
    package: str  # the top-level package or module that defines the function
    code: Code  # so that results of edited code are not taken for current

    @property
    def built_in(self) -> bool:
        return self.package == "pmu_baselines"

    def load(self) -> Train:
        return _load(self.source, self.folder)

    def check_portable(self) -> None:
        import cloudpickle

        try:
            cloudpickle.dumps(self)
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
    imported_as = _import_name(source) if isinstance(source, str) and ":" in source else None
    return Algorithm(name, source, folder, _package(train), describe(train, imported_as))


def search_first(folder: str) -> None:
    """Let imports find the modules in a folder."""
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()


def _package(train: Train) -> str:
    while isinstance(train, partial):
        train = train.func
    return (getattr(train, "__module__", None) or "").partition(".")[0]


def _import_name(source: str) -> str:
    return source.replace(".py:", ":")


def _load(source: str | Train, folder: str) -> Train:
    if not isinstance(source, str):
        return source
    if built_in := {**LEARNERS, **REFERENCES}.get(source):
        return built_in
    module, _, function = _import_name(source).rpartition(":")  # a drive has a colon too
    if not module or not function:
        raise InputError(
            f"unknown algorithm {source!r}; give one of {listing(LEARNERS)}, or module:function"
        )
    if "/" in module or "\\" in module:
        raise InputError(f"{source}: give a module in the working directory, as in my_module:train")
    search_first(folder)
    try:
        train: Train = getattr(importlib.import_module(module), function)
    except Exception as error:  # the user's module can raise anything
        raise InputError(f"cannot load {source}: {type(error).__name__}: {error}") from None
    return train
