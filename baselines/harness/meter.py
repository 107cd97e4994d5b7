"""Counts what a run uses. It guards against accidents, not against cheats."""

from __future__ import annotations

from typing import Self

from pmu_env import usage


class Meter:
    """While it is entered, it counts the rounds of every environment in this process."""

    def __init__(self) -> None:
        self.rounds, self.used_exact_model = 0, False

    def __enter__(self) -> Self:
        usage.listeners.append(self)
        return self

    def __exit__(self, *error: object) -> None:
        usage.listeners.remove(self)

    def played(self, rounds: int) -> None:
        self.rounds += rounds

    def consulted(self) -> None:
        self.used_exact_model = True
