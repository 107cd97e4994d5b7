"""The table of the built-in learners."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pmu_env.errors import require_extra

from ..openspiel.game import SpielGame
from ..run_context import note_in_run
from ..settings import make_settings
from . import exp3, halving, mccfr, mixture, regression, single_thread
from .lookup import train as lookup
from .sb3 import independent, psro
from .sb3 import settings as sb3_settings

_SB3 = "stable_baselines3", "sb3"


@dataclass(frozen=True)
class Learner:
    """A built-in algorithm.

    Attributes:
        train: called as `train(env, steps, seed, **settings)`.
        settings: the dataclass of its settings, which raises `InputError` for a bad value; or
            its "module:name", if that module is slow to load.
        extra: a module that it needs, and the extra that installs it.
        takes_dicts: whether it can read an observation that is a dict of arrays.
        takes_openspiel: whether it needs nothing of a grid.
        learns_model: whether it fits the rewards, and solves the game that they make.
    """

    train: Callable[..., Any]
    settings: type[Any] | str
    extra: tuple[str, str] | None = None
    takes_dicts: bool = False
    takes_openspiel: bool = False
    learns_model: bool = False

    def run(self, env: Any, steps: int, seed: int, **settings: Any) -> Any:
        if env.observation_space("attacker").shape is None and not self.takes_dicts:
            raise NotImplementedError("it takes a vector as its observation, and not a graph")
        if isinstance(env.game, SpielGame) and not self.takes_openspiel:
            raise NotImplementedError("it takes only games on a grid; try an update rule, as mmd")
        if self.learns_model:
            note_in_run(learnt_model=True)
        return self.train(env, steps, seed, **settings)

    def check(self, keywords: dict[str, Any]) -> None:
        """Raise unless it is installed, and takes these settings."""
        if self.extra:
            require_extra(*self.extra)
        make_settings(self.settings_class(), keywords)

    def settings_class(self) -> Any:
        given = self.settings
        return pkgutil.resolve_name(given) if isinstance(given, str) else given


def _train_with_torch(name: str, env: Any, steps: int, seed: int, **settings: Any) -> Iterator[Any]:
    train = pkgutil.resolve_name(f"{__package__}.{name}:train")  # it loads torch
    with single_thread():
        yield from train(env, steps, seed, **settings)


def _train_graph_mmd(env: Any, steps: int, seed: int, **given: Any) -> Iterator[Any]:
    if env.observation_space("attacker").shape is not None:
        raise NotImplementedError("it takes only districts")
    return _train_with_torch("mmd", env, steps, seed, **given)


def _torch_learner(name: str) -> Learner:
    settings = f"{__package__}.{name}:Settings"
    return Learner(partial(_train_with_torch, name), settings, ("torch", "torch"), True)


def _update_rule(name: str) -> Learner:
    return replace(_torch_learner(name), takes_openspiel=True)


def _sb3_learners(prefix: str, train: Callable[..., Any], settings: type) -> dict[str, Learner]:
    names = "ppo", "a2c", "dqn"
    return {prefix + name: Learner(partial(train, name), settings, _SB3) for name in names}


LEARNERS: dict[str, Learner] = {
    "lookup": Learner(lookup.train_lookup, lookup.Settings, learns_model=True),
    "exp3": Learner(exp3.train_exp3, exp3.Settings),
    "halving": Learner(halving.train_halving, halving.Settings, learns_model=True),
    "regression": Learner(regression.train_regression, regression.Settings, learns_model=True),
    "mccfr": Learner(mccfr.train_mccfr, mccfr.Settings),
    "pg": _update_rule("pg"),
    "self-play-ppo": _update_rule("self_play_ppo"),
    "mmd": _update_rule("mmd"),
    "nfsp": _update_rule("nfsp"),
    "rnad": _update_rule("rnad"),
    "graph-mmd": replace(_torch_learner("mmd"), train=_train_graph_mmd),
    "graph-fit": replace(_torch_learner("graph_fit"), learns_model=True),
    "graph-plan": replace(_torch_learner("graph_plan"), learns_model=True),
    "mixture": Learner(mixture.train, mixture.Settings),
    "sac": Learner(partial(independent.train_independent, "sac"), sb3_settings.Settings, _SB3),
    "masked-ppo": Learner(
        partial(independent.train_independent, "masked-ppo"),
        sb3_settings.Settings,
        ("sb3_contrib", "sb3"),
    ),
    **_sb3_learners("", independent.train_independent, sb3_settings.Settings),
    **_sb3_learners("psro-", psro.train_psro, psro.Settings),
}
