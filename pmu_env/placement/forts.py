"""Forts: sets of buses that no zero-injection bus can break into.

No balance holds exactly one bus of a fort, so Kirchhoff's rule never reveals a first one: some PMU
must see a fort directly. A placement observes the grid exactly when it sees into every fort.
"""

from __future__ import annotations

import time
from collections.abc import Iterator

from .observability import Kirchhoff


def small_forts(rule: Kirchhoff) -> Iterator[frozenset[int]]:
    """Single buses that are in no balance, and pairs that are in the same balances."""
    twins: dict[tuple[int, ...], list[int]] = {}
    for bus in range(len(rule.near)):
        if bus not in rule.balances:
            yield frozenset([bus])
            continue
        others = twins.setdefault(tuple(rule.balances[bus]), [])
        yield from (frozenset([bus, other]) for other in others)
        others.append(bus)


def minimal_forts(rule: Kirchhoff, fort: set[int], deadline: float) -> Iterator[frozenset[int]]:
    """Minimal forts inside a fort. The smaller a fort is, the more its constraint says."""
    pending = _parts(rule, fort)
    while pending and time.monotonic() < deadline:
        part = pending.pop()
        smallest = _shrink(rule, part)
        yield frozenset(smallest)
        pending += _parts(rule, rule.remaining(part - {min(smallest)}))


def _shrink(rule: Kirchhoff, fort: set[int]) -> set[int]:
    for bus in sorted(fort, key=lambda bus: (-len(rule.near[bus]), bus)):
        if bus in fort and (rest := rule.remaining(fort - {bus})):
            fort = min(_parts(rule, rest), key=len)
    return fort


def _parts(rule: Kirchhoff, fort: set[int]) -> list[set[int]]:
    """Split a fort into forts that share no balance."""
    left, parts = set(fort), []
    for seed in sorted(fort):
        if seed in left:
            left.remove(seed)
            part = [seed]
            for bus in part:
                for zib in rule.balances.get(bus, ()):
                    linked = left.intersection(rule.near[zib])
                    left -= linked
                    part += linked
            parts.append(set(part))
    return parts
