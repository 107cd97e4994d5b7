"""EXP3 as a plain NumPy loop, straight from the paper's equations."""

import numpy as np


def plain_self_play(matrix, schedules, rngs, rounds):
    """The two eta-weighted averages. `schedules` holds (eta, gamma, beta) for each player."""
    scores = [np.zeros(size) for size in matrix.shape]
    strategies = [np.full(size, 1 / size) for size in matrix.shape]
    sums, largest = [np.zeros(size) for size in matrix.shape], 0.0
    for t in range(1, rounds + 1):
        actions = [
            p.cumsum().searchsorted(rng.random()) for p, rng in zip(strategies, rngs, strict=True)
        ]
        reward = matrix[actions[0], actions[1]]
        largest = max(largest, abs(reward))
        for player, sign in enumerate((1, -1)):
            eta, gamma, beta = (schedule(t) for schedule in schedules[player])
            sums[player] += eta * strategies[player]
            estimate = beta / strategies[player]
            if reward:
                estimate[actions[player]] += (
                    sign * reward / largest / strategies[player][actions[player]]
                )
            scores[player] += eta * estimate
            weights = np.exp(scores[player] - scores[player].max())
            strategies[player] = gamma / len(weights) + (1 - gamma) * weights / weights.sum()
    return [total / total.sum() for total in sums]
