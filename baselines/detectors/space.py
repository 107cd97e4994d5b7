"""The attacks of a threat model, and how much each stands out from the honest rows.

Two quadratic forms measure that. With the honest covariance Σ, errors a have the squared
Mahalanobis length a Σ⁻¹ aᵀ. A part of that comes from moving the estimate. The rest is the
*residual*, a (Σ⁻¹ - B (BᵀΣB)⁻¹ Bᵀ) aᵀ with the bias B. For a least-squares estimator that is the χ²
statistic, so the attacks that χ² misses can be found from the data alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from pmu_env.arrays import Floats, Ints

from .threat import ThreatModel

Held = tuple[int, ...]  # the groups that one attacker holds, by their places, ascending

_LEAST_VARIANCE = 1e-10  # of standardised rows in any direction, so that Σ has an inverse
_ROUNDING = 1e-6  # a column that varies by less than this share of its limit is constant
_PARTNERS = 10  # a held group is joined by so many of the worst, and of those that hide it best
_GROWN = 30  # sets of two or more groups that get a further one
_ALL_SETS = 1000  # up to so many sets of one size, none is left out


class Box(NamedTuple):
    """Some attacks on held groups. Each is a vector x in [-1, 1], with the errors x @ basis."""

    held: Held
    columns: Ints
    basis: Floats  # (entries of x, columns)
    bias: Floats  # (entries of x, states)

    def impacts(self, attacks: Floats) -> Floats:
        return np.asarray(np.abs(attacks @ self.bias).sum(-1))

    def restrict(self, form: Floats) -> Floats:
        """A quadratic form of the errors, as one of x."""
        return np.asarray(self.basis @ form[np.ix_(self.columns, self.columns)] @ self.basis.T)


class AttackSpace:
    """A threat model with the mean and the covariance of these honest rows.

    Attributes:
        whitening: W, such that (rows - mean) @ W has unit covariance.
        precision, residual: the two quadratic forms.
    """

    def __init__(self, threat: ThreatModel, rows: Floats) -> None:
        self.threat, self.groups = threat, list(threat.groups.values())
        rows = self.levels(rows)
        self.mean, self.is_constant = rows.mean(0), np.ptp(rows, 0) <= _ROUNDING * threat.limits
        scale = np.where(self.is_constant, np.maximum(threat.limits, 1e-12), rows.std(0))
        covariance = np.atleast_2d(np.cov(rows.T)) / np.outer(scale, scale)
        variances, axes = np.linalg.eigh(covariance)
        deviations = np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        self.whitening = axes / deviations / scale[:, None]
        self.precision = self.whitening @ self.whitening.T

        # In whitened rows the estimate reads some directions, and the residual is the others.
        from scipy.linalg import orth

        estimated = orth((axes * deviations).T @ (scale[:, None] * threat.bias), 1e-9)
        moving = self.whitening @ estimated
        self.residual = self.precision - moving @ moving.T
        self.freedom = max(int((variances > _LEAST_VARIANCE).sum()) - estimated.shape[1], 1)

        # A column can repeat another, also with the other sign, as a line's two ends do.
        self._signs = np.where(rows[np.abs(rows).argmax(0), range(len(scale))] < 0, -1, 1)
        hashes = [
            hash((column * sign + 0.0).tobytes())
            for column, sign in zip(rows.T, self._signs, strict=True)
        ]
        self._originals = np.array([hashes.index(one) for one in hashes])

    def levels(self, rows: Floats) -> Floats:
        """Rows as they are, and of windows the mean of the attacked steps."""
        return rows[:, self.threat.onset :].mean(1) if rows.ndim == 3 else rows

    def attacked_part(self, rows: Any) -> Any:
        """A view of rows or windows with the axes (..., attacked steps, readings)."""
        return rows[..., self.threat.onset :, :] if self.threat.has_windows else rows[..., None, :]

    def boxes(self, held: Held) -> list[Box]:
        """The box of all errors within the limits; none if those are 0.

        Constant or repeated columns give a second one, whose attacks leave them constant or equal.
        A detector could catch every other attack by that alone, and no random draw would be exact.
        """
        limits = self.threat.limits
        columns = np.unique(np.concatenate([self.groups[group] for group in held]))
        columns = columns[limits[columns] > 0]
        free, tied = np.diag(limits[columns]), []
        for original in dict.fromkeys(self._originals[columns].tolist()):
            is_copy = self._originals[columns] == original
            holds_all = is_copy.sum() == (self._originals == original).sum()
            if holds_all and not self.is_constant[original]:
                tied.append(is_copy * self._signs[columns] * limits[columns][is_copy].min())
        bases = [free] if len(tied) == len(free) else [free, np.array(tied)]
        bias = self.threat.bias[columns]
        return [Box(held, columns, basis, basis @ bias) for basis in bases if len(basis)]

    def errors_of(self, box: Box, attacks: Floats) -> Floats:
        """With an error for every reading."""
        errors = np.zeros((*attacks.shape[:-1], len(self.mean)))
        errors[..., box.columns] = attacks @ box.basis
        return errors

    def explore(self, holds: int, rate: Callable[[list[Held]], dict[Held, float]]) -> list[Held]:
        """Sets of so many groups, the best first. They grow one group at a time.

        Args:
            rate: gives the worth of some sets. It may stop early, so the likely ones come first.
        """
        reach = self.threat.limits * np.abs(self.threat.bias).sum(1)
        every = sorted(range(len(self.groups)), key=lambda group: -reach[self.groups[group]].sum())
        found = rate([(group,) for group in every])
        alone = [found.get((group,), 0.0) for group in range(len(every))]
        worst = sorted(every, key=lambda group: -alone[group])[:_PARTNERS]
        for size in range(2, holds + 1):
            smaller = sorted(found, key=lambda held: -found[held])
            grown = set()
            for rank, held in enumerate(smaller if size == 2 else smaller[:_GROWN]):
                partners = {*self._partners[list(held)].flat, *(worst if rank < _PARTNERS else ())}
                grown |= {tuple(sorted([*held, int(one)])) for one in partners.difference(held)}
            likely = sorted(grown, key=lambda held: (-sum(alone[group] for group in held), held))
            if math.comb(len(every), size) <= _ALL_SETS:
                likely = list(dict.fromkeys([*likely, *combinations(range(len(every)), size)]))
            found = rate(likely[:_ALL_SETS])
        return sorted(found, key=lambda held: -found[held])

    @cached_property
    def _partners(self) -> Ints:
        """For each group, those whose errors can best cancel its own in the residual."""
        members = np.zeros((len(self.groups), len(self.mean)))
        for row, columns in zip(members, self.groups, strict=True):
            row[columns] = 1
        deviations = np.sqrt(np.diag(self.precision))
        coupling = members @ (self.residual / np.outer(deviations, deviations)) ** 2 @ members.T
        return np.argsort(-coupling, 1)[:, : _PARTNERS + 1]

    def within(self, errors: Floats, holds: int) -> list[tuple[Box, Floats]]:
        """Those of these attacks that keep to the limits and to so many groups, each as an x."""
        found = []
        for attack in errors[(np.abs(errors) <= self.threat.limits * (1 + 1e-6)).all(1)]:
            left, held = attack != 0, set[int]()
            for _ in range(holds):  # greedily, where groups overlap
                others = (group for group in range(len(self.groups)) if group not in held)
                held.add(best := max(others, key=lambda group: left[self.groups[group]].sum()))
                left[self.groups[best]] = False
            if attack.any() and not left.any():
                box = self.boxes(tuple(sorted(held)))[0]
                found.append((box, (attack[box.columns] / np.diag(box.basis)).clip(-1, 1)))
        return found
