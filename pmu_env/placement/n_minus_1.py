"""The search for PMUs that still observe the grid when any one of them fails.

PMUs observe the grid exactly when one sees into every fort. So they survive every single failure
exactly when two see into every fort, and the search is the usual one with that demand.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .forts import linked
from .observability import watchers
from .search import Search


class NMinus1Search(Search):
    DEMAND = 2

    def gaps(self, pmus: Iterable[int]) -> list[set[int]]:
        """What is unobserved now, and what each failure would leave unobserved."""
        positions = np.fromiter(pmus, np.int64)
        seen_by = watchers(self._topology, positions)
        hidden = set((seen_by == 0).nonzero()[0].tolist())
        gaps = super().gaps(positions)
        for pmu in positions.tolist():
            lost = {bus for bus in self._neighbours[pmu] if seen_by[bus] == 1}
            # Only the hidden buses that balances link to the lost ones can be affected.
            hidden |= lost
            affected = set[int]().union(*(linked(self._rule, hidden, b, len(hidden)) for b in lost))
            hidden -= lost
            if (blind := self._rule.remaining(affected)) & lost:
                gaps.append(blind)
        return gaps

    def _completed(self, pmus: list[int]) -> list[int]:
        """Observe the grid, then add a PMU for each gap until there is none."""
        placed = set(super()._completed(pmus))
        while gaps := self.gaps(placed):
            new: set[int] = set()
            for hosts in map(self._hosts, gaps):
                if hosts.isdisjoint(new):
                    new.add(min(hosts - placed, key=self._grade))
            placed |= new
        return sorted(placed)

    def _pruned(self, pmus: list[int]) -> list[int]:
        """Drop the PMUs whose buses are all seen by two others, the costliest first."""
        seen_by, kept = watchers(self._topology, np.array(pmus)), set(pmus)
        for pmu in sorted(kept - self._free, key=self._grade, reverse=True):
            if seen_by[self._neighbours[pmu]].min() > self.DEMAND:
                kept.remove(pmu)
                seen_by[self._neighbours[pmu]] -= 1
        return sorted(kept)

    def _grade(self, host: int) -> tuple[int, float, int]:
        """Low is good."""
        return self._costs[host], -self.redundancy[host], host
