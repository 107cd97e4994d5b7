"""Exact best responses."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, Sparse
from ..errors import SolverError
from ..highs import minimise_integer
from .payoff import Payoff
from .strategies import DefenceMix, survival
from .subset_search import SubsetSearch


class AttackOracle:
    """Best attacks at one operating point: listed where they are few, searched for where not."""

    def __init__(self, payoff: Payoff, angles: Floats) -> None:
        self._payoff = payoff
        self._attacks, self._catchers = payoff.listed
        self._impacts = payoff.impacts(self._attacks, angles)
        self._wide = []
        for measurements in payoff.wide:
            errors = payoff.errors(payoff.single_attacks(measurements), angles)[0]
            self._wide.append((measurements, errors.reshape(len(measurements), -1)))

    def top(self, defence: DefenceMix, count: int = 1) -> tuple[Ints, Floats]:
        """Up to `count` attacks that pay well against a defence, and what they pay.

        The first is a best response. None is returned if no attack pays anything.
        """
        values = self._impacts * survival(self._catchers, defence)
        best = np.argsort(-values, kind="stable")[:count]
        found = list(zip(values[best].tolist(), self._attacks[best].tolist(), strict=True))
        for measurements, errors in self._wide:
            floor = found[-1][0] if len(found) == count else 0.0
            if np.abs(errors).sum() > floor and (
                hit := self._search(measurements, errors, defence, floor)
            ):
                found = sorted([*found, hit], key=lambda pair: -pair[0])[:count]
        found = [pair for pair in found if pair[0] > 0]
        return np.array([a for _, a in found], np.int64), np.array([v for v, _ in found], float)

    def _search(
        self, measurements: Ints, errors: Floats, defence: DefenceMix, floor: float
    ) -> tuple[float, int] | None:
        hits, weights = _local_defences(self._payoff.watch[measurements], defence)
        norm, found = self._payoff.norm, None
        # Under the infinity norm an attack is worth its error at one bus: try each bus alone.
        for part in errors.T[:, :, None] if norm == np.inf else [errors]:
            useful = part.any(1)
            if np.abs(part).sum() > floor:
                search = SubsetSearch(part[useful], hits[useful], weights, 2 if norm == 2 else 1)
                if best := search.best(floor):
                    floor = best[1]
                    found = floor, self._payoff.numbering.encode_one(measurements[useful][best[0]])
        return found


def _local_defences(watch: Sparse, defence: DefenceMix) -> tuple[Bools, Floats]:
    """The defences that catch any of these measurements, merged where they catch the same."""
    hits, weights = [], []
    for number, draw in enumerate(defence):
        catches = draw.sets @ watch.T
        relevant = ((np.diff(catches.indptr) > 0) & (draw.probabilities > 0)).nonzero()[0]
        patterns, group = np.unique(catches[relevant].toarray(), axis=0, return_inverse=True)
        hits.append(patterns)
        weights.append(np.zeros((len(patterns), len(defence))))
        weights[-1][:, number] = np.bincount(group.ravel(), draw.probabilities[relevant])
    return np.vstack(hits).T, np.vstack(weights)


def greedy_defence(catchers: Sparse, stakes: Floats, count: int) -> Ints:
    """`count` candidates, each of which catches the most of what is still at stake."""
    columns, stakes = catchers.T.tocsr(), stakes.copy()
    chosen: list[int] = []
    for _ in range(count):
        gains = columns @ stakes
        gains[chosen] = -1
        pick = int(gains.argmax())
        chosen.append(pick)
        stakes[columns.indices[columns.indptr[pick] : columns.indptr[pick + 1]]] = 0
    return np.array(sorted(chosen))


def missed(catchers: Sparse, stakes: Floats, defence: Ints) -> float:
    """The stakes of the attacks that these candidates do not catch."""
    held = np.zeros(catchers.shape[1])
    held[defence] = 1
    return float(stakes[catchers @ held == 0].sum())


def best_defence(catchers: Sparse, stakes: Floats, count: int) -> tuple[Ints, float]:
    """The `count` candidates that leave the least at stake, and that amount.

    Row a of `catchers` holds the candidates that catch attack a, which has `stakes[a]` at stake.
    """
    greedy = greedy_defence(catchers, stakes, count)
    loss, total = missed(catchers, stakes, greedy), stakes.sum()
    if loss == 0 or total - loss >= np.sort(catchers.T @ stakes)[-count:].sum() * (1 - 1e-12):
        return greedy, loss  # its picks do not overlap, so no others can catch more
    exact = np.array(padded(max_coverage(catchers, stakes, count).tolist(), count))
    exact_loss = missed(catchers, stakes, exact)
    return (exact, exact_loss) if exact_loss < loss else (greedy, loss)


def max_coverage(
    catchers: Sparse, stakes: Floats, count: int, region: Ints | None = None, price: float = 0
) -> Ints:
    """The candidates that catch most stakes, less `price` each; at most `count` in any region."""
    useful: Ints = (catchers.T @ stakes > price).nonzero()[0]
    if not len(useful):
        return useful
    # One variable for each candidate, then one for each attack: the share of it that is caught.
    is_candidate = np.arange(len(useful) + len(stakes)) < len(useful)
    caught = sparse.hstack([catchers[:, useful].astype(float), -sparse.eye_array(len(stakes))])
    group = np.zeros(len(useful), np.int64) if region is None else region[useful]
    picked = sparse.csr_array(
        (np.ones(len(useful)), (group, np.arange(len(useful)))),
        (group.max() + 1, len(is_candidate)),
    )
    costs = np.concatenate([np.full(len(useful), price), -stakes]) * (1e6 / stakes.sum())
    result = minimise_integer(costs, [(caught, 0, np.inf), (picked, 0, count)], is_candidate)
    if result.x is None or not result.proven:
        raise SolverError("HiGHS could not find the best defence")
    return useful[result.x[is_candidate] > 0.5]


def padded(picks: list[int], count: int) -> tuple[int, ...]:
    """Exactly `count` different candidates: the first of these, then the lowest others."""
    return tuple(sorted(list(dict.fromkeys([*picks, *range(count)]))[:count]))
