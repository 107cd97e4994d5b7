"""The best subset of one PMU's measurements, by branch and bound.

A subset is worth the norm of its summed errors times the chance that no extra PMU catches it. The
problem contains subset sum, so it is hard in general; on real grids the bound closes at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..errors import TooLargeError

MAX_NODES = 3_000_000
_BATCH = 512
_SLACK = 1 + 1e-10  # a branch must promise this factor more than the best subset so far


class _Nodes(NamedTuple):
    level: int  # the measurements before this one are decided
    chosen: Bools  # a row for each node


class SubsetSearch:
    """Finds the best subset under the L1 or L2 norm.

    Args:
        errors: measurements by buses; the error that each one causes.
        hits: measurements by defences; whether the defence catches the measurement.
        weights: defences by independent draws; the defence's probability in its own draw.
    """

    def __init__(self, errors: Floats, hits: Bools, weights: Floats, norm: float) -> None:
        self._order = np.argsort(-np.abs(errors).sum(1), kind="stable")
        self._errors, self._hits = errors[self._order], hits[self._order].astype(float)
        self._weights, self._norm = weights, norm

    def best(self, floor: float) -> tuple[Bools, float] | None:
        """The best subset and its worth, if that is more than `floor`."""
        count, found, visited = len(self._errors), None, 0
        stack = [_Nodes(0, np.zeros((1, count), bool))]
        while stack:
            level, chosen = stack.pop()
            if (visited := visited + len(chosen)) > MAX_NODES:
                raise TooLargeError(
                    f"the exact best attack on a PMU with {count} exposed measurements needs more "
                    f"than {MAX_NODES:,} search nodes against this defence"
                )
            chosen = self._distinct(level, chosen)
            bounds, rounded = self._relax(level, chosen)
            worth = self._worth(rounded)
            if worth.max() > floor:
                found, floor = rounded[worth.argmax()], float(worth.max())
            promising = np.argsort(bounds, kind="stable")[
                np.count_nonzero(bounds <= floor * _SLACK) :
            ]
            children = chosen[promising].repeat(2, 0)
            children[::2, level] = True
            if level + 1 < count:
                # The most promising batch goes on the stack last, so it is searched first.
                for first in range(0, len(children), _BATCH):
                    stack.append(_Nodes(level + 1, children[first : first + _BATCH]))
            elif len(children) and (worth := self._worth(children)).max() > floor:
                found, floor = children[worth.argmax()], float(worth.max())
        return None if found is None else (found[np.argsort(self._order)], floor)

    def _state(self, chosen: Bools) -> tuple[Floats, Bools, Floats]:
        """Each node's errors, the defences that catch it, and its survival in each draw."""
        caught = chosen @ self._hits > 0
        return chosen @ self._errors, caught, np.maximum(1 - caught @ self._weights, 0)

    def _worth(self, chosen: Bools) -> Floats:
        error, _, alive = self._state(chosen)
        return np.asarray(np.linalg.norm(error, self._norm, axis=1) * alive.prod(1))

    def _distinct(self, level: int, chosen: Bools) -> Bools:
        """Keep one of the nodes that have the same future, as identical feeders produce."""
        if len(chosen) < 16:
            return chosen
        error, caught, alive = self._state(chosen)
        error = error / np.abs(self._errors).max()
        size = np.linalg.norm(error, self._norm, axis=1)
        open_errors = error[:, self._errors[level:].any(0)]
        key = np.column_stack([size, alive, open_errors, caught[:, self._hits[level:].any(0)]])
        rows = np.ascontiguousarray(key.round(12)).view(f"V{8 * key.shape[1]}").ravel()
        return chosen[np.unique(rows, return_index=True)[1]]

    def _relax(self, level: int, chosen: Bools) -> tuple[Floats, Bools]:
        """An upper bound for each node from a fractional knapsack, and that solution rounded."""
        error, caught, alive = self._state(chosen)
        draws = alive.shape[1]
        power = np.abs(error) ** self._norm

        # |e + t|^p is convex in t, so its chords bound what each measurement can add to the norm^p.
        gain = np.zeros((len(chosen), len(self._errors) - level))
        for sign in (1, -1):
            parts = np.maximum(sign * self._errors[level:], 0)
            reach = parts.sum(0)
            rise = np.maximum(np.abs(error + sign * reach) ** self._norm - power, 0)
            gain += rise @ (parts / np.where(reach > 0, reach, 1)).T

        # Sharing each defence among the measurements that it catches never overstates the risk,
        # and a product of survivals is at most their mean to the power of their number.
        hits = self._hits[level:]
        risk = ~caught * ((1 / np.maximum(alive, 1e-150)) @ self._weights.T) / draws
        cost = risk @ (hits / np.maximum(hits.sum(0), 1)).T

        order = np.argsort(-np.arctan2(gain, cost), axis=1, kind="stable")
        gain, cost = np.take_along_axis(gain, order, 1), np.take_along_axis(cost, order, 1)
        have = power.sum(1, keepdims=True) + gain.cumsum(1) - gain
        left = np.maximum(1 - cost.cumsum(1) + cost, 0)
        exponent = self._norm * draws
        peak, scale = gain * left - exponent * cost * have, (exponent + 1) * cost * gain
        share = np.divide(peak, scale, out=(peak > 0).astype(float), where=scale > 0).clip(0, 1)
        worth = (have + share * gain) ** (1 / self._norm) * np.maximum(
            left - share * cost, 0
        ) ** draws

        rounded = chosen.copy()
        np.put_along_axis(rounded[:, level:], order, share > 0.5, 1)
        return worth.max(1) * alive.prod(1), rounded
