"""What an attack does to a weighted least-squares estimate of the angles, and to its residual.

H maps the n angles to the m readings, each divided by its standard deviation. An attack adds the
vector a to the readings. It biases the estimate by E = H⁺a, and makes the squared residual
noncentral χ², with m - n degrees of freedom and the *noncentrality* λ = ‖a - HH⁺a‖². A
zero-injection bus's balance is exact, so the angles are confined to a subspace, and n is its size.

*The base PMUs.* With H = [Q₁ Q₂] R, the estimate has the coordinates y = Q₁ᵀa, in which its errors
are independent and of size 1. Then E = R⁻¹y and λ = ‖Q₂ᵀa‖². This is factorised once.

*Extra PMUs* add a few honest readings, W in those coordinates. Along each singular direction v of
W, with the singular value s, they outweigh the base PMUs by s² to 1. So they take the share
g = s² / (1 + s²) off the coordinate t = vᵀy, and add g·t² to λ.

One angle of standard deviation 1, falsified by 3, has y = E = 3 and no residual. A second meter
like it has s = 1 and g = 1/2, which leaves the bias 1.5 and gives λ = 4.5.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from ...arrays import Floats, Ints, Sparse
from ...errors import InputError
from ...noise import Noise
from ..board import Board

MAX_CONDITION = 1e8  # of H; rounding then stays below 1e-7 of an attack's size

_CERTAIN = 15  # standard deviations past the threshold; a miss is then rarer than 1e-50
_KEPT_UPDATES = 1024


class Falsified(NamedTuple):
    """Some attacks, a row each, and what they do with the base PMUs alone."""

    amounts: Sparse  # by measurement, in degrees
    bias: Floats  # by bus
    noncentrality: Floats
    rounding: Floats  # a noncentrality below this is 0


class _Update(NamedTuple):
    """What a set of extra PMUs changes, with a column for each direction v."""

    readings: int
    coordinates: Floats  # t for each degree of error in each base measurement
    shares: Floats  # g
    angles: Floats  # R⁻¹v


class Estimator:
    """The estimator and its test on one board. It does not depend on the operating point."""

    def __init__(self, board: Board, noise: Noise) -> None:
        self._board, self._noise = board, noise
        measurements = board.measurements
        self._weights = self._weights_of(measurements.near, measurements.far)
        subspace = _balanced_angles(board)
        design = self._weights[:, None] * (measurements.matrix @ subspace)
        unknowns = subspace.shape[1]

        # Householder's QR stays accurate for rows of very unequal size if the large come first.
        order = np.argsort(-np.abs(design).max(1), kind="stable")
        sorted_q, r = linalg.qr(design[order])
        q, r = sorted_q[order.argsort()], r[:unknowns]
        self._precision = 4 * np.finfo(float).eps * self._condition(r)

        per_degree = self._weights[:, None] * q
        self._to_coordinates, self._to_residual = np.hsplit(per_degree, [unknowns])
        self._to_angles = subspace @ linalg.solve_triangular(r, np.eye(unknowns))
        self._to_bias = self._to_coordinates @ self._to_angles.T
        self._freedom = len(design) - unknowns
        self._updates: dict[tuple[int, ...], _Update] = {}

    def falsify(self, attacks: Ints, angles: Floats) -> Falsified:
        """`angles` is one operating point, or a row for each attack."""
        board = self._board
        attack, measurement = board.numbering.decode(attacks)
        values = board.magnitude * board.measurements.readings(measurement, angles, attack)
        shape = len(attacks), len(self._weights)
        amounts = sparse.csr_array((values, (attack, measurement)), shape)
        squared_size = np.bincount(attack, (values * self._weights[measurement]) ** 2)
        noncentrality = np.square(amounts @ self._to_residual).sum(1)
        rounding = self._precision**2 * squared_size
        return Falsified(amounts, amounts @ self._to_bias, noncentrality, rounding)

    def judge(self, falsified: Falsified, defence: tuple[int, ...]) -> tuple[Floats, Floats]:
        """Each attack's impact and its chance to be missed, with PMUs at distinct candidates."""
        bias, noncentrality, freedom = falsified.bias.copy(), falsified.noncentrality, self._freedom
        if defence:
            update = self._update(defence)
            coordinates = falsified.amounts @ update.coordinates
            bias -= (coordinates * update.shares) @ update.angles.T
            noncentrality = noncentrality + np.square(coordinates) @ update.shares
            freedom += update.readings
        impacts = np.linalg.norm(bias, self._board.norm, axis=1)
        noncentrality = np.where(noncentrality > falsified.rounding, noncentrality, 0)
        return impacts, _chance_to_pass(noncentrality, freedom, self._noise.false_alarm)

    def largest_gains(self) -> Floats:
        """See `Detector`. Extra PMUs only shorten y, so ‖E‖₁ ≤ ‖y‖ times R⁻¹'s rows' lengths."""
        rows = np.linalg.norm(self._to_angles, axis=1).sum()
        return np.asarray(rows * np.linalg.norm(self._to_coordinates, axis=1))

    def _update(self, defence: tuple[int, ...]) -> _Update:
        if known := self._updates.get(defence):
            return known
        board = self._board
        hosts = board.candidate_positions[list(defence)]
        host, far = board.topology.adjacency[hosts].nonzero()
        near = hosts[host]
        read = self._to_angles[far] - (far != near)[:, None] * self._to_angles[near]
        honest = self._weights_of(near, far)[:, None] * read
        _, singular, directions = np.linalg.svd(honest, full_matrices=False)
        update = _Update(
            readings=len(far),
            coordinates=self._to_coordinates @ directions.T,
            shares=singular**2 / (1 + singular**2),
            angles=self._to_angles @ directions.T,
        )
        if len(self._updates) < _KEPT_UPDATES:
            self._updates[defence] = update
        return update

    def _weights_of(self, near: Ints, far: Ints) -> Floats:
        """How many standard deviations each reading changes by for each degree."""
        flow, is_line = self._board.flow, near != far
        susceptance = flow.susceptance[flow.topology.line_between(near[is_line], far[is_line])]
        weights = np.full(len(near), 1 / self._noise.angle)
        weights[is_line] = susceptance / flow.base_mva / self._noise.flow
        return weights

    def _condition(self, r: Floats) -> float:
        singular = linalg.svdvals(r)
        if r.shape[0] < r.shape[1] or not singular[-1] * MAX_CONDITION >= singular[0]:
            raise InputError(
                f"the state estimator cannot be computed: {self._worst_scale()}, which puts its "
                f"condition number above {MAX_CONDITION:.0e}"
            )
        return float(singular[0] / singular[-1])

    def _worst_scale(self) -> str:
        """What spreads the scales most: a line, a chain of ZIBs, or the two levels of noise."""
        board, noise = self._board, self._noise
        table, weights = board.measurements, np.abs(self._weights)
        lines = (table.is_line & (weights > 0)).nonzero()[0]
        usual = np.median(weights[lines])
        orders = np.abs(np.log10(weights[lines] / usual))
        odd = lines[orders.argmax()]
        one, other = sorted(board.topology.numbered([table.near[odd], table.far[odd]]))
        reactance = np.radians(1) / (weights[odd] * noise.flow)
        factor, bus = table.amplification

        line = f"line {one}-{other} has a reactance of {reactance:.2g} per unit, far from the rest"
        chain = f"a chain of zero-injection buses amplifies errors at bus {bus}"
        levels = f"the noise's angle={noise.angle:g} and flow={noise.flow:g} are too far apart"
        spreads = {
            line: orders.max(),
            chain: np.log10(max(factor, 1)),
            levels: abs(np.log10(usual * noise.angle)),
        }
        return max(spreads, key=spreads.__getitem__)


def _balanced_angles(board: Board) -> Floats:
    """Orthonormal columns that span the angles at which every zero-injection bus balances."""
    balances = board.flow.matrix[board.zibs].toarray()
    if not balances.any():
        return np.eye(board.topology.size)
    sizes = np.abs(balances).max(1, keepdims=True)
    return np.asarray(linalg.null_space(balances / np.where(sizes > 0, sizes, 1)))


def _chance_to_pass(noncentrality: Floats, freedom: int, false_alarm: float) -> Floats:
    """The probability that the squared residual stays below the test's threshold."""
    from scipy.stats import ncx2

    if not freedom:  # without a spare reading there is no test
        return np.ones(len(noncentrality))
    threshold = special.chdtri(freedom, false_alarm)
    chance = np.full(len(noncentrality), 1 - false_alarm)
    certain = np.sqrt(noncentrality) > np.sqrt(threshold) + _CERTAIN
    chance[certain] = 0
    doubtful = ~certain & (noncentrality > 1e-14)
    chance[doubtful] = ncx2.cdf(threshold, freedom, noncentrality[doubtful])
    return chance
