"""The attack by gradients, for a detector that torch can differentiate.

It finds holes that lie far from any attack that passes, where a search that sees only alarms has no
slope to follow. Many random attacks climb, by Adam within their boxes, on

    log(impact) + log(mean over some honest rows of sigmoid((threshold - score) / temperature)).

The second term is a smoothed chance to pass. The temperature and the step size fall. After each of
three stages the worse half is dropped, and the rest get twice the rows.
"""

from __future__ import annotations

import numpy as np
import torch

from pmu_env.arrays import Floats

from .detector import Detector
from .space import AttackSpace, Box

_STAGES, _STEPS, _FIRST_ROWS = 3, 100, 4
_MOST_STARTS = 1500
_BATCH_ENTRIES = 2**19  # numbers in one call of the detector, whose activations are all kept
_FIRST_STEP, _LAST_STEP = 0.15, 0.001
_COOLING = 0.1  # of the temperature over the whole climb


def climb_gradients(
    space: AttackSpace,
    boxes: list[Box],
    honest: Floats,
    detector: Detector,
    rows: int,
    rng: np.random.Generator,
) -> list[tuple[Box, Floats]]:
    """The attacks that are left at the end, the best first. It asks about so many `rows`."""
    count = min(rows // (_STAGES * _STEPS * _FIRST_ROWS), _MOST_STARTS)
    box_of = np.arange(count) % len(boxes)
    sizes = np.array([len(box.basis) for box in boxes])
    bases = np.zeros((len(boxes), sizes.max(), len(space.mean)))  # padded with rows of zeros
    for basis, box in zip(bases, boxes, strict=True):
        basis[: len(box.basis)] = space.errors_of(box, np.eye(len(box.basis)))
    attacks = rng.uniform(-1, 1, (count, sizes.max())) * rng.random((count, 1))
    mean_slope, mean_square = np.zeros_like(attacks), np.zeros_like(attacks)
    first_temperature = max(detector.threshold - detector.median, 1e-12)

    for step in range(total := _STAGES * _STEPS):
        stage, progress = step // _STEPS, step / total
        if step % _STEPS == 0:
            objective = np.zeros(len(attacks))
        some = honest[rng.integers(len(honest), size=_FIRST_ROWS * 2**stage)]
        errors = np.empty((len(attacks), len(space.mean)))
        for number, basis in enumerate(bases):
            errors[box_of == number] = attacks[box_of == number] @ basis
        values, by_error = _objective(
            space, detector, some, errors, first_temperature * _COOLING**progress
        )
        slopes = np.empty_like(attacks)
        for number, basis in enumerate(bases):
            slopes[box_of == number] = by_error[box_of == number] @ basis.T

        mean_slope += 0.2 * (slopes - mean_slope)
        mean_square += max(0.05, 1 / (step + 1)) * (slopes**2 - mean_square)
        step_size = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        attacks = (attacks + step_size * mean_slope / (np.sqrt(mean_square) + 1e-30)).clip(-1, 1)
        objective += 0.1 * (values - objective)
        if (step + 1) % _STEPS == 0:
            kept = np.argsort(-objective)[: max(len(attacks) // 2, 1)]
            attacks, box_of = attacks[kept], box_of[kept]
            mean_slope, mean_square = mean_slope[kept], mean_square[kept]
    return [(boxes[at], attack[: sizes[at]]) for at, attack in zip(box_of, attacks, strict=True)]


def _objective(
    space: AttackSpace, detector: Detector, honest: Floats, errors: Floats, temperature: float
) -> tuple[Floats, Floats]:
    """Its value for each attack, and its gradient by the errors."""
    bias, rows = torch.tensor(space.threat.bias), torch.tensor(honest)
    is_attacked = torch.zeros_like(rows[0])
    space.attacked_part(is_attacked)[...] = 1
    values, gradients = [], []
    with torch.enable_grad():
        for some in torch.split(torch.tensor(errors), max(_BATCH_ENTRIES // honest.size, 1)):
            some = some.clone().requires_grad_()
            added = some.view(len(some), *[1] * (rows.ndim - 1), -1) * is_attacked
            scores = detector.differentiable_scores((rows + added).flatten(0, 1))
            margins = (detector.threshold - scores.view(len(some), -1)) / temperature
            log_chance = torch.nn.functional.logsigmoid(margins).logsumexp(1)
            value = log_chance + (some @ bias).abs().sum(1).log()
            values.append(value.detach().nan_to_num(-1e30, -1e30, -1e30))
            gradients.append(torch.autograd.grad(value.sum(), some)[0].nan_to_num(0, 0, 0))
    return torch.cat(values).numpy(), torch.cat(gradients).numpy()
