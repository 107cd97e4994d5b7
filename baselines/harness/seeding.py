"""Seeds the global generators of Python, NumPy and torch for the length of a run."""

from __future__ import annotations

import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from numpy.random import mtrand  # the home of the generator behind `np.random.rand` and its kin

from pmu_env.seeding import global_states_kept

MAX_SEED = 2**32 - 1  # NumPy's global generator takes no more


@contextmanager
def global_seed(seed: int) -> Iterator[None]:
    """Seed the generators, and afterwards put their states back.

    Importing torch takes seconds, so it is left to the run, and torch is seeded when it arrives.
    """
    with global_states_kept(), ExitStack() as afterwards:
        random.seed(seed)
        mtrand.seed(seed)

        def seed_torch(torch: Any) -> None:
            afterwards.callback(torch.set_rng_state, torch.get_rng_state())
            torch.manual_seed(seed)

        if torch := sys.modules.get("torch"):
            seed_torch(torch)
        else:
            hook = _AfterImport("torch", seed_torch)
            sys.meta_path.insert(0, hook)
            afterwards.callback(sys.meta_path.remove, hook)
        yield


class _AfterImport:
    """A finder for `sys.meta_path` that calls a function as soon as a module has been imported."""

    def __init__(self, name: str, action: Callable[[ModuleType], None]) -> None:
        self._name, self._action = name, action

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != self._name:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in later)
        spec = next(filter(None, specs), None)
        if spec is not None and spec.loader is not None:
            self._follow(spec.loader)
        return spec

    def _follow(self, loader: Any) -> None:
        execute = loader.exec_module

        def execute_and_act(module: ModuleType) -> None:
            loader.exec_module = execute
            execute(module)
            self._action(module)

        loader.exec_module = execute_and_act
