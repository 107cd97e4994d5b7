"""The algorithms that a benchmark can run: built in, reference, or the user's own."""

from __future__ import annotations

import hashlib
import importlib
import inspect
import os
import secrets
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pmu_env import make_game
from pmu_env.errors import InputError, listing, located

from ..kinds.table import REFERENCES
from ..learners.table import LEARNERS
from .fingerprint import fingerprint
from .hyperparameters import as_data, name_of, split_call
from .sources import stamp

Train = Callable[[Any, int, int], Any]  # (env, steps, seed) -> two policies, returned or yielded

_WITHOUT_OWN_ARGUMENTS = "pmu-env", "ipykernel_launcher"  # these take none for the user's code


@dataclass(frozen=True)
class Algorithm:
    """A training function, in a form that can travel to a worker process."""

    name: str
    source: str | Train  # a built-in name or "module:function", perhaps as a call; or the function
    folder: str  # where the user's module is looked for first
    package: str  # the top-level package or module that defines the function
    hyperparameters: dict[str, Any]  # as plain data, for the record
    script: str  # the command's arguments, and the stamp of any script that defines the function
    code: str = ""  # a hash of that and the function, so that no edit goes unnoticed
    doubt: str = ""  # why the function has no hash, if so
    may_use_torch: bool = False

    @property
    def built_in(self) -> bool:
        return self.package == "pmu_baselines"

    def load(self) -> Train:
        return _load(self.source, self.folder)

    def as_loaded_here(self) -> Algorithm:
        """With the hash of the function that this process has, which a worker imports afresh."""
        digest, doubt, names = fingerprint(self.load())
        text = f"{digest or secrets.token_hex()} {self.script}"
        code = hashlib.sha256(text.encode()).hexdigest()[:16]
        return replace(self, code=code, doubt=doubt, may_use_torch=self._may_use_torch(names))

    def _may_use_torch(self, names: frozenset[str]) -> bool:
        """Whether it needs torch, or names a module that is still to be loaded, and so may."""
        if isinstance(self.source, str) and (learner := LEARNERS.get(split_call(self.source)[0])):
            return learner.extra is not None
        tops = {name.partition(".")[0] for name in names} - {"", *sys.stdlib_module_names}
        unloaded = tops - sys.modules.keys()
        return bool(
            tops & {"torch", "import_module", "__import__"} or any(map(find_spec, unloaded))
        )


def find_algorithm(source: str | Train, name: str | None = None) -> Algorithm:
    """Check an algorithm before any run starts."""
    if not isinstance(source, str) and not callable(source):
        raise InputError(f"an algorithm is a name or a function, not {source!r}")
    folder = os.getcwd()
    train = _load(source, folder)
    if name is None:
        name = source if isinstance(source, str) else name_of(source)
    if isinstance(source, str):
        function, keywords = split_call(source)
        if function in LEARNERS:
            with located(f"algorithm {name!r}"):
                LEARNERS[function].check(keywords)
    else:
        keywords = source.keywords if isinstance(source, partial) else {}
    _check_arguments(name, train, keywords)
    package = _package(train)
    script = stamp(package) if package == "__main__" else ""
    if package != "pmu_baselines" and Path(sys.argv[0]).stem not in _WITHOUT_OWN_ARGUMENTS:
        script += repr(sys.argv[1:])
    return Algorithm(name, source, folder, package, as_data(keywords), script).as_loaded_here()


def _check_arguments(name: str, train: Train, keywords: dict[str, Any]) -> None:
    """Raise unless the function can be called as a run will call it."""
    function, first = (train.func, train.args) if isinstance(train, partial) else (train, ())
    try:
        signature = inspect.signature(function)
        signature.bind_partial(*first, None, 0, 0)
    except (TypeError, ValueError):
        raise InputError(f"algorithm {name!r} must take the arguments (env, steps, seed)") from None
    try:
        signature.bind(*first, None, 0, 0, **keywords)
    except TypeError as error:
        own = list(signature.parameters)[len(first) + 3 :]
        raise InputError(
            f"algorithm {name!r}: {error}; after (env, steps, seed) it takes "
            f"{listing(own) or 'nothing'}"
        ) from None
    if settings := _settings_named_by(function):
        further = {key: keywords[key] for key in keywords if key not in signature.parameters}
        with located(f"algorithm {name!r}"):
            settings.for_game(make_game("ieee14-v0"), **further)


def settings_class(algorithm: Algorithm) -> Any:
    """An update rule's subclass of `networks.Settings`; None for any other algorithm."""
    source = algorithm.source
    if isinstance(source, str) and (learner := LEARNERS.get(split_call(source)[0])):
        return cls if hasattr(cls := learner.settings_class(), "for_game") else None
    train = algorithm.load()
    return _settings_named_by(train.func if isinstance(train, partial) else train)


def _settings_named_by(function: Any) -> Any:
    """An update rule passes its further keywords to the `networks.Settings` that its code names."""
    networks = sys.modules.get("pmu_baselines.networks")
    if not networks or not inspect.isfunction(function):
        return None
    named = map(function.__globals__.get, function.__code__.co_names)
    found = [one for one in named if isinstance(one, type) and issubclass(one, networks.Settings)]
    return found[0] if len(found) == 1 else None


def _package(train: Train) -> str:
    while isinstance(train, partial):
        train = train.func
    return (getattr(train, "__module__", None) or "").partition(".")[0]


def _load(source: str | Train, folder: str) -> Train:
    if not isinstance(source, str):
        return source
    name, keywords = split_call(source)
    train = _find_function(name, folder)
    if not callable(train):
        raise InputError(f"{name} is not a function")
    return partial(train, **keywords) if keywords else train


def _find_function(source: str, folder: str) -> Train:
    if source in LEARNERS or source in REFERENCES:
        return REFERENCES.get(source) or LEARNERS[source].run
    module, _, function = source.replace(".py:", ":").rpartition(":")  # a drive has a colon too
    if not module or not function:
        raise InputError(
            f"unknown algorithm {source!r}; give one of {listing(LEARNERS)}, or module:function"
        )
    if "/" in module or "\\" in module:
        raise InputError(f"{source}: give a module in the working directory, as in my_module:train")
    if folder not in sys.path:
        sys.path.insert(0, folder)
    importlib.invalidate_caches()
    try:
        train: Train = getattr(importlib.import_module(module), function)
    except Exception as error:  # the user's module can raise anything
        raise InputError(f"cannot load {source}: {type(error).__name__}: {error}") from None
    return train
