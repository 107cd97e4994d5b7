"""The turn that transformers' vector groups give to the angles behind them.

A vector group turns every angle behind it by a multiple of 30°, and moves no power. The turn at a
bus is its *offset*. Each line's shift is rounded to a multiple of 30°. Buses that lines of rounded
shift 0 join form a group with one offset, so a phase shifter inside a group gives none.
"""

from __future__ import annotations

import heapq
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints
from .topology import Topology

CLOCK_STEP = 30.0  # degrees


def vector_group_offsets(topology: Topology, shifts: Floats, origins: Ints) -> Floats:
    """Each bus's offset in degrees. It is 0 at the origins.

    `shifts` holds each line's shift from its lower bus to its higher. Crossing a line into a new
    group subtracts its rounded shift, as it does from the angle. Where several lines lead into a
    group, the one whose shift is nearest to a multiple of 30° counts: the others are shifters.
    """
    rounded = CLOCK_STEP * np.round(shifts / CLOCK_STEP)
    if not rounded.any():
        return np.zeros(topology.size)
    inner = topology.ends[rounded == 0]
    links = sparse.csr_array((np.ones(len(inner)), inner.T), (topology.size, topology.size))
    count, group = connected_components(links, directed=False)

    crossings = defaultdict(list)  # group -> (distance from a clock step, next group, turn)
    for line in rounded.nonzero()[0]:
        low, high = group[topology.ends[line]]
        distance = round(abs(shifts[line] - rounded[line]), 6)
        crossings[low].append((distance, high, -rounded[line]))
        crossings[high].append((distance, low, rounded[line]))

    offsets = np.full(count, np.nan)
    frontier = sorted((0.0, start, 0.0) for start in group[origins])
    while frontier:
        _, reached, offset = heapq.heappop(frontier)
        if np.isnan(offsets[reached]):
            offsets[reached] = offset
            for distance, following, turn in crossings[reached]:
                heapq.heappush(frontier, (distance, following, offset + turn))
    return np.asarray(offsets[group])
