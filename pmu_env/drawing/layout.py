"""Where to draw each bus. Nothing here is random, so a grid always looks the same."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path

from ..arrays import Floats, Ints
from ..grid.topology import Topology

ASPECT = 1.4  # width over height
_ROUNDS = 300


def neighbourhood(topology: Topology, first: list[int], most: int) -> tuple[int, ...]:
    """These buses, then those nearest to them, up to `most` in all unless they are more."""
    found = dict.fromkeys(first)
    queue = list(found)
    for bus in queue:
        for near in topology.neighbours[bus]:
            if near not in found and len(found) < most:
                found[near] = None
                queue.append(near)
    return tuple(sorted(found))


@lru_cache(maxsize=64)
def positions(topology: Topology, buses: tuple[int, ...]) -> Floats:
    """Points in a box of `ASPECT` by 1, clear of each other and of lines that pass by."""
    if len(buses) == 1:
        return np.array([[ASPECT / 2, 0.5]])
    links = topology.adjacency[list(buses)][:, list(buses)]
    hops = shortest_path(links, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1  # islands lie side by side
    points = _fit(_stress_layout(hops))
    ends = np.argwhere(np.triu(hops == 1) & links.toarray())
    room = min(0.75 * np.sqrt(ASPECT / len(buses)), 0.2)
    for _ in range(_ROUNDS):
        points = (points + _pushes(points, ends, room)).clip(0, [ASPECT, 1])
    points = _fit(points)
    return points


def clear_side(point: Floats, others: Floats) -> Floats:
    """The direction from a point, of eight, that is furthest from the directions of the others."""
    turns = np.radians([90, 270, 0, 180, 45, 135, 225, 315])
    sides = np.column_stack([np.cos(turns), np.sin(turns)])
    towards = (others - point) / np.linalg.norm(others - point, axis=1, keepdims=True).clip(1e-9)
    return np.asarray(sides[(sides @ towards.T).max(1, initial=0.3).argmin()])


def _stress_layout(hops: Floats) -> Floats:
    """Distances that follow the number of hops: stress majorisation from classical scaling."""
    size = len(hops)
    centring = np.eye(size) - 1 / size
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    turn = np.arange(size) * 2.4
    points *= np.where(np.cos(turn) @ points < 0, -1, 1)  # an eigenvector's sign is arbitrary
    points += 0.05 * np.column_stack([np.cos(turn), np.sin(turn)])  # twins start apart
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(1)) - weights, hermitian=True)
    for _ in range(_ROUNDS):
        pull = weights * hops / np.linalg.norm(points[:, None] - points, axis=2).clip(1e-9)
        points = inverse @ (pull.sum(1, keepdims=True) * points - pull @ points)
    return np.asarray(points)


def _fit(points: Floats) -> Floats:
    extent = np.ptp(points, axis=0)
    middle = points.min(0) + extent / 2
    box = np.array([ASPECT, 1])
    return np.asarray((points - middle) / extent.clip(extent.max() / 3) * box + box / 2)


def _pushes(points: Floats, ends: Ints, room: float) -> Floats:
    """One small step that parts close buses, and moves buses off lines that are not theirs."""
    apart = points[:, None] - points
    distance = np.linalg.norm(apart, axis=2, keepdims=True).clip(1e-9)
    push = (apart / distance * (room - distance).clip(0)).sum(1)

    start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    offset = points[:, None] - start
    share = (offset * along).sum(2, keepdims=True) / (along**2).sum(1, keepdims=True).clip(1e-9)
    aside = offset - share * along
    distance = np.linalg.norm(aside, axis=2, keepdims=True).clip(1e-9)
    beside = (share > 0.01) & (share < 0.99)
    shove = aside / distance * (0.45 * room - distance).clip(0) * beside
    push += shove.sum(1)
    np.add.at(push, ends[:, 0], -(shove * (1 - share)).sum(0))
    np.add.at(push, ends[:, 1], -(shove * share).sum(0))
    return np.asarray(0.2 * push)
