"""Counts what a run uses. It guards against accidents, not against cheats."""

from __future__ import annotations

import sys
from collections.abc import Callable
from traceback import walk_stack
from typing import Any, Self

from pmu_env import usage


class Meter:
    """While it is entered, it counts the rounds of every environment in this process.

    Attributes:
        grids: the names of the grids that were played on.
        optimiser_steps: of all torch's optimisers; None if torch was not loaded at the start.
        before_overshoot: called in the step that passes the budget, before the learner sees it.
        overshot_in_sb3: whether Stable-Baselines3 was playing that step.
    """

    def __init__(self, budget: int) -> None:
        self.budget, self.rounds, self.used_exact_model = budget, 0, False
        self.overshot_in_sb3 = False
        self.optimiser_steps: int | None = None
        self.grids: set[str] = set()
        self.before_overshoot: Callable[[], None] = lambda: None

    def __enter__(self) -> Self:
        usage.listeners.append(self)
        if sys.modules.get("torch"):
            from torch.optim.optimizer import register_optimizer_step_post_hook

            self.optimiser_steps = 0
            self._hook = register_optimizer_step_post_hook(self._stepped)
        return self

    def __exit__(self, *error: object) -> None:
        usage.listeners.remove(self)
        if self.optimiser_steps is not None:
            self._hook.remove()

    def _stepped(self, *arguments: Any) -> None:
        if self.optimiser_steps is not None and not self.overshot:
            self.optimiser_steps += 1

    @property
    def overshot(self) -> bool:
        return self.rounds > self.budget

    def played(self, rounds: int, grids: frozenset[str]) -> None:
        self.grids |= grids
        if self.rounds <= self.budget < self.rounds + rounds:
            callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(None))
            self.overshot_in_sb3 = any(name.startswith("stable_baselines3") for name in callers)
            self.before_overshoot()
        self.rounds += rounds

    def consulted(self) -> None:
        self.used_exact_model = True
