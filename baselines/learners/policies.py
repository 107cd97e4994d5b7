"""The action distribution of a Stable-Baselines3 model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pmu_env.arrays import Floats, Observation


def sb3_policy(model: Any) -> Callable[[Observation], Floats]:
    """An SB3 model as a policy for `pmu_env.score`, or as an opponent.

    It gives the probabilities with which the model really acts, not its argmax: the softmax for
    PPO and A2C, and epsilon-greedy at the current exploration rate for DQN. It takes one
    observation or a batch, and follows the model if that learns on.
    """
    import torch

    def probabilities(observations: Observation) -> Floats:
        tensor, batched = model.policy.obs_to_tensor(observations)
        with torch.no_grad():
            if hasattr(model, "q_net"):
                values, epsilon = model.q_net(tensor).cpu().numpy(), model.exploration_rate
                table = np.full(values.shape, epsilon / values.shape[1])
                table[np.arange(len(table)), values.argmax(1)] += 1 - epsilon
            else:
                heads = model.policy.get_distribution(tensor).distribution
                probs = (
                    torch.stack([h.probs for h in heads], 1)
                    if isinstance(heads, list)
                    else heads.probs
                )
                table = probs.cpu().numpy().astype(float)
        return np.asarray(table if batched else table[0])

    return probabilities
