"""Forts: sets of buses that no zero-injection bus can break into.

No balance holds exactly one bus of a fort, so Kirchhoff's rule never reveals a first one: some PMU
must see a fort directly. A placement observes the grid exactly when it sees into every fort.
"""

from __future__ import annotations

from collections.abc import Iterator

from .effort import Effort
from .observability import Kirchhoff


def small_forts(rule: Kirchhoff) -> Iterator[frozenset[int]]:
    """Single buses that are in no balance, and pairs that are in the same balances."""
    twins: dict[tuple[int, ...], list[int]] = {}
    for bus in range(len(rule.neighbours)):
        if bus not in rule.balances:
            yield frozenset([bus])
            continue
        others = twins.setdefault(tuple(rule.balances[bus]), [])
        yield from (frozenset([bus, other]) for other in others)
        others.append(bus)


def minimal_forts(rule: Kirchhoff, fort: set[int], effort: Effort) -> Iterator[frozenset[int]]:
    """Minimal forts inside a fort. The smaller a fort is, the more its constraint says."""
    found: set[frozenset[int]] = set()
    covered: set[int] = set()
    for seed in sorted(fort):
        if effort.seconds <= 0:
            return
        if seed not in covered:
            # Look nearby first: in a large grid the whole fort can hold thousands of buses.
            size = 4
            while not (inner := rule.remaining(linked(rule, fort, seed, size))):
                size *= 2
            smallest = frozenset(_shrink(rule, inner))
            covered |= smallest
            if smallest not in found:
                found.add(smallest)
                yield smallest


def _shrink(rule: Kirchhoff, fort: set[int]) -> set[int]:
    for bus in sorted(fort, key=lambda bus: (-len(rule.neighbours[bus]), bus)):
        if bus in fort and (rest := rule.remaining(fort - {bus})):
            fort = min(_parts(rule, rest), key=len)
    return fort


def _parts(rule: Kirchhoff, fort: set[int]) -> list[set[int]]:
    """Split a fort into forts that share no balance."""
    left, parts = set(fort), []
    while left:
        parts.append(linked(rule, left, min(left), len(left)))
        left -= parts[-1]
    return parts


def linked(rule: Kirchhoff, buses: set[int], seed: int, size: int) -> set[int]:
    """About `size` of the buses, or all that shared balances link to the seed, nearest first."""
    found, queue = {seed}, [seed]
    for bus in queue:
        if len(found) >= size:
            break
        for zib in rule.balances.get(bus, ()):
            new = [other for other in rule.neighbours[zib] if other in buses and other not in found]
            found.update(new)
            queue += new
    return found
