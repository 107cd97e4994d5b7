"""A simulated state estimator on a case dict. It shares no code with the package."""

import numpy as np
from scipy import stats

from .brute import Model


def simulate(case, pmus, zibs, attack, noise, magnitude, draws, rng):
    """Draw noisy readings, falsify them, estimate, and test: the alarm rate and the mean error.

    `attack` is (pmu, far ends, angle); or with no magnitude, (pmu, each far end's error, the
    angle's error in degrees). Angles are in radians here, and flows in per unit.
    """
    model = Model(case)
    column = {bus: at for at, bus in enumerate(model.buses)}
    theta = np.radians([model.theta[bus] for bus in model.buses])
    unit = np.eye(len(theta))

    meters = []  # its row, its true value, its standard deviation, and what falsifies it
    for pmu in sorted(set(pmus)):
        own, attacked = unit[column[pmu]], pmu == attack[0]
        meters.append(
            (
                own,
                own @ theta,
                np.radians(noise.angle),
                attacked * (attack[2] if magnitude else np.radians(attack[2])),
            )
        )
        for far in model.near[pmu] - {pmu}:
            row = -model.b[pmu, far] * (own - unit[column[far]])
            flow = np.radians(model.flow[pmu, far])
            meters.append(
                (
                    row,
                    flow,
                    noise.flow,
                    attacked and (far in attack[1] if magnitude else attack[1][far]),
                )
            )
    rows, truth, deviations, falsified = map(np.array, zip(*meters, strict=True))
    errors = magnitude * truth * falsified if magnitude else falsified
    readings = truth + errors + deviations * rng.normal(size=(draws, len(rows)))
    readings -= truth - rows @ theta  # the phase shifts, which the control room knows

    # Least squares under the balances, through Lagrange multipliers.
    balances = np.array([[model.b.get((z, bus), 0) for bus in model.buses] for z in zibs])
    balances = balances.reshape(len(zibs), len(theta))
    weighted = rows.T / deviations**2
    system = np.block([[weighted @ rows, balances.T], [balances, np.zeros((len(zibs),) * 2)]])
    known = np.tile(balances @ theta, (draws, 1))
    estimates = np.linalg.solve(system, np.vstack([weighted @ readings.T, known.T]))[: len(theta)].T

    squared_residuals = (((readings - estimates @ rows.T) / deviations) ** 2).sum(1)
    threshold = stats.chi2.isf(noise.false_alarm, len(rows) - len(theta) + len(zibs))
    return (squared_residuals > threshold).mean(), np.degrees(estimates.mean(0) - theta)
