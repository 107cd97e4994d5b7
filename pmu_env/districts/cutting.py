"""Cutting a grid into districts, and the tables that they are played from.

Each bus is the *centre* of one district: its nearest buses, whose *positions* in that order are the
district's bus numbers. The PMUs, candidates, attacks and impacts are those of the paper's game
without ZIBs. A grid has thousands of districts, so they are worked out here for many at once, with
a district on each array's first axis. Tests hold them equal to those of a `Game`.

Without ZIBs, a flow can be falsified unnoticed if no other PMU sees its far bus, and an angle if
none sees any bus that its PMU sees. The stealthy attacks are the subsets of those measurements.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from ..grid.grid import Grid, power_flow_of

ATTACKS_PER_BUS = 3
MAGNITUDE = 0.1
LEAST_IMPACT = 0.01  # degrees, of a district's strongest attack before scaling

_CHUNK_ENTRIES = 2**19  # districts times the square of their size
_LINE, _SHIFTER = 1, 2


class DistrictTables(NamedTuple):
    """A row for each district. The first five arrays are what the players see of it.

    The last three have an entry for each of the attacker's actions. One that is no attack has the
    impact 0, and `size` as its target.
    """

    lines: Any
    angles: Any
    pmus: Any
    candidates: Any
    attacks: Any
    grids: Any  # the name of the grid that it is from
    buses: Ints  # its numbers in that grid
    targets: Ints  # the position of the attacked PMU
    impacts: Floats
    caught: Bools  # by the position of the extra PMU

    def select(self, rows: Any) -> DistrictTables:
        return DistrictTables._make(column[rows] for column in self)

    def spread(self, count: int | None) -> DistrictTables:
        """So many rows, evenly spaced; or all, if they are no more."""
        total = len(self.buses)
        return self.select(np.arange(count) * total // count) if count and count < total else self


def joined(parts: Sequence[DistrictTables]) -> DistrictTables:
    return DistrictTables._make(map(np.concatenate, zip(*parts, strict=True)))


@lru_cache(maxsize=4)
def cut(grid: Grid, size: int) -> DistrictTables:
    """The grid's usable districts, by ascending centre. Of those with the same buses, the first."""
    flow = power_flow_of(grid)
    topology = flow.topology
    nearest = (_nearest(topology.neighbours, centre, size) for centre in range(topology.size))
    members = np.array([buses for buses in nearest if len(buses) == size], int).reshape(-1, size)
    members = members[~topology.is_star[members].any(1)]
    kinds = np.where(flow.shifts == 0, _LINE, _SHIFTER).astype(np.int8)
    upper = sparse.csr_array((kinds, topology.ends.T), (topology.size, topology.size))
    symmetric = upper + upper.T

    parts = []
    for buses in np.array_split(members, len(members) * size**2 // _CHUNK_ENTRIES + 1):
        kind = _submatrices(symmetric, buses)
        is_plain = (kind != _SHIFTER).all((1, 2))
        angles = flow.angles[buses[is_plain]]
        numbers = topology.numbers[buses[is_plain]]
        parts.append(_games(grid.name, numbers, kind[is_plain] != 0, angles - angles[:, :1]))
    tables = joined(parts)
    _, first = np.unique(np.sort(tables.buses, axis=1), axis=0, return_index=True)
    return tables.select(np.sort(first))


def _nearest(neighbours: list[list[int]], centre: int, size: int) -> list[int]:
    """Up to `size` buses: ring by ring, and each ring by ascending number."""
    found, ring = [centre], [centre]
    while ring and len(found) < size:
        ring = sorted({near for bus in ring for near in neighbours[bus]}.difference(found))
        found += ring
    return found[:size]


def _submatrices(matrix: Any, buses: Ints) -> Any:
    rows, columns = np.broadcast_arrays(buses[:, :, None], buses[:, None, :])
    entries = matrix[rows.ravel(), columns.ravel()] if len(buses) else np.empty(0)
    return entries.reshape(rows.shape)


def _games(grid: str, buses: Ints, lines: Bools, angles: Floats) -> DistrictTables:
    """The tables of those of these districts that have a game worth playing."""
    count, size = buses.shape
    rows = ATTACKS_PER_BUS * size
    sight = lines | np.eye(size, dtype=bool)
    pmus = _place_pmus(sight)
    watchers = _count(sight, pmus)
    candidates = _candidates(sight, pmus, watchers)
    exposed = _exposed(sight, pmus, watchers)
    subsets = 2.0 ** exposed.sum(2) - 1  # of each PMU; as floats, since they can be vast
    is_playable = (subsets.sum(1) <= rows) & (candidates.sum(1) >= 2)

    # From here on there is an entry for each attack.
    district, row, target, flags = _attacks(exposed, (subsets * is_playable[:, None]).astype(int))
    is_own = np.arange(size) == target[:, None]
    by_flow = flags & ~is_own
    by_angle = sight[district, target] & (flags & is_own).any(1, keepdims=True)

    def padded(values: Any, fill: int = 0) -> Any:
        table = np.full((count, rows + 1, *values.shape[1:]), fill, values.dtype)
        table[district, row] = values
        return table

    def impacts_at(angles: Any) -> Any:
        own = angles[district, target, None].astype(float)
        errors = by_flow * (angles[district] - own) + by_angle * own
        return padded(MAGNITUDE * np.abs(errors).sum(1))

    # The game is played at the angles as they are shown, so the observation determines it.
    strongest = impacts_at(angles).max(1)
    shown = (angles / np.maximum(strongest, LEAST_IMPACT)[:, None]).astype(np.float32)
    tables = DistrictTables(
        lines=lines.astype(np.int8),
        angles=shown,
        pmus=pmus.astype(np.int8),
        candidates=candidates.astype(np.int8),
        attacks=padded(flags)[:, :-1].astype(np.int8),
        grids=np.full(count, grid, object),
        buses=buses,
        targets=padded(target, size),
        impacts=impacts_at(shown),
        caught=padded(by_flow | by_angle).astype(np.float32) @ sight.astype(np.float32) > 0,
    )
    return tables.select(strongest >= LEAST_IMPACT)


def _count(sight: Bools, flags: Bools) -> Any:
    """For each bus, how many of it and its neighbours are flagged."""
    return np.einsum("dab,db->da", sight, flags, dtype=np.int16, casting="unsafe")


def _place_pmus(sight: Bools) -> Bools:
    """A greedy placement. It needs no solver, so it never changes. Ties go to the lowest bus."""
    districts, size = np.arange(len(sight)), sight.shape[1]
    pmus, unseen = np.zeros(sight.shape[:2], bool), np.ones(sight.shape[:2], bool)
    degrees = sight.sum(2)
    while unseen.any():
        loneliest = np.where(unseen, degrees, size + 1).argmin(1)
        host = np.where(sight[districts, loneliest], _count(sight, unseen), -1).argmax(1)
        pmus[districts, host] |= unseen.any(1)
        unseen &= ~sight[districts, host]
    watchers = _count(sight, pmus)
    for bus in range(size):
        is_needless = pmus[:, bus] & ~(sight[:, bus] & (watchers == 1)).any(1)
        pmus[:, bus] &= ~is_needless
        watchers -= sight[:, bus] & is_needless[:, None]
    return pmus


def _candidates(sight: Bools, pmus: Bools, watchers: Any) -> Any:
    """Algorithm 2: the buses whose set of weakly seen buses no other bus covers too."""
    is_weak = ~pmus & (watchers == 1)
    helped = (sight & is_weak[:, None, :] & ~pmus[:, :, None]).astype(np.float32)
    own = helped.sum(2)[:, :, None]
    is_covered = helped @ helped.transpose(0, 2, 1) == own  # by the bus of the last axis
    is_lower = np.tri(sight.shape[1], k=-1, dtype=bool)
    is_beaten = is_covered & ((own.transpose(0, 2, 1) > own) | is_lower)
    return helped.any(2) & ~is_beaten.any(2)


def _exposed(sight: Bools, pmus: Bools, watchers: Any) -> Any:
    """PMUs by buses: the flows that no base PMU checks, and on the diagonal such angles."""
    seen_once = sight & pmus[:, :, None] & (watchers == 1)[:, None, :]
    has_exposed_angle = (seen_once == sight).all(2, keepdims=True)
    return np.where(np.eye(sight.shape[1], dtype=bool), has_exposed_angle, seen_once)


def _attacks(exposed: Bools, subsets: Ints) -> tuple[Ints, Ints, Ints, Bools]:
    """For each attack: its district, its number there, its PMU, and its row of flags.

    A PMU's attack i falsifies the measurements of the bits of i + 1: its flows, then its angle.
    """
    size = subsets.shape[1]
    district, target = np.divmod(np.arange(subsets.size).repeat(subsets.ravel()), size)
    row = np.arange(len(district)) - district.searchsorted(district)
    subset = row - (subsets.cumsum(1) - subsets)[district, target] + 1
    measurements, is_own = exposed[district, target], np.arange(size) == target[:, None]
    flows = (measurements & ~is_own).cumsum(1)
    bit = np.where(is_own, flows[:, -1:], np.maximum(flows - 1, 0))
    return district, row, target, measurements & (subset[:, None] >> bit & 1 == 1)
