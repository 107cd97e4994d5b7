"""Limits on a search: seconds, which a user can set, and work, which keeps it repeatable."""

from __future__ import annotations

import math
import time

_BRANCHING = 6  # a node of the tree counts as this many roots, since it marks a hard problem


class Effort:
    """What a search may still spend.

    Work follows HiGHS's time roughly, and is the same on every machine: an integer program with
    n non-zero entries costs n², and a multiple of that for each further node of its search tree.
    """

    def __init__(self, seconds: float = math.inf, work: float = math.inf) -> None:
        self._deadline, self._work = time.monotonic() + seconds, work

    @property
    def seconds(self) -> float:
        return self._deadline - time.monotonic()

    def nodes(self, entries: int) -> int | None:
        """How many nodes a program of this size can be given, or None for any number."""
        if self._work == math.inf:
            return None
        roots = self._work / entries**2
        return 0 if roots < 1 else min(1 + int((roots - 1) / _BRANCHING), 2**31 - 1)

    def spend(self, entries: int, nodes: int) -> None:
        self._work -= entries**2 * (1 + _BRANCHING * max(nodes - 1, 0))
