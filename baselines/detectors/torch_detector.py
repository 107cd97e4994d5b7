"""A detector that is written in torch: how it takes rows, and whether it gives gradients."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from pmu_env.arrays import Floats


def as_function(module: nn.Module, probe: Floats) -> Callable[[Floats], Any]:
    """A module gets NumPy's arrays if it takes those, and else tensors like its weights."""

    def of_array(rows: Floats) -> Any:
        with torch.no_grad():
            return _evaluating(module, rows)

    def of_tensor(rows: Floats) -> Any:
        with torch.no_grad():
            return _evaluating(module, torch.from_numpy(rows).to(_like(module)))

    with suppress(Exception):  # a module that wants tensors can fail in any way
        of_array(probe.copy())
        return of_array
    return of_tensor


def differentiable(given: Any, probe: Floats, scores: Floats) -> Callable[[Tensor], Tensor] | None:
    """The detector as a function of tensors, if that gives these scores and has gradients."""
    is_module = isinstance(given, nn.Module)
    tolerance = 1e-2 * np.std([0, *scores[np.isfinite(scores)]])
    double = torch.zeros((), dtype=torch.float64)
    for like in (_like(given), double) if is_module else (double,):

        def function(rows: Tensor, like: Tensor = like) -> Tensor:
            rows = rows.to(like, copy=True)  # it may write to them
            answer: Tensor = _evaluating(given, rows) if is_module else given(rows)
            return answer.reshape(len(rows)).cpu().double()

        with suppress(Exception), torch.enable_grad():
            rows = torch.tensor(probe, requires_grad=True)
            answer = function(rows)
            (gradient,) = torch.autograd.grad(answer.sum(), rows)
            is_same = np.allclose(answer.detach().numpy(), scores, 1e-3, tolerance)
            if is_same and gradient.any():
                return function
    return None


def _like(module: nn.Module) -> Tensor:
    """A tensor with the type and the device of its weights."""
    held = (one for one in (*module.parameters(), *module.buffers()) if one.is_floating_point())
    return next(held, torch.zeros((), dtype=torch.float64)).detach()


def _evaluating(module: nn.Module, rows: Any) -> Any:
    """As after `eval()`, which also spares its running statistics. Its mode is then restored."""
    training = [layer for layer in module.modules() if layer.training]
    for layer in training:
        layer.training = False
    try:
        return module(rows)
    finally:
        for layer in training:
            layer.training = True
