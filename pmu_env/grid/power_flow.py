"""The DC power flow, factorised once."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Floats, Ints
from ..errors import InputError


class PowerFlow:
    """Solves B θ = p for the angles of all buses but the reference buses.

    `ends` holds the two bus positions of each line, and `susceptance` its MW per degree.
    """

    def __init__(self, size: int, ends: Ints, susceptance: Floats, references: Ints) -> None:
        lines = np.arange(len(ends)).repeat(2)
        signs = np.tile([1.0, -1.0], len(ends))
        self.incidence = sparse.csr_array((signs, (lines, ends.ravel())), (len(ends), size))
        self.matrix = (self.incidence.T @ (self.incidence * susceptance[:, None])).tocsr()
        self._free = np.setdiff1d(np.arange(size), references)

    @cached_property
    def _factors(self) -> Any:
        try:
            return splu(self.matrix[self._free][:, self._free].tocsc())
        except RuntimeError:
            raise InputError(
                "the DC power flow has no solution: positive and negative reactances cancel"
            ) from None

    def response(self, injections: Floats) -> Floats:
        """The angles that injections (MW, buses on the last axis) cause, references held at 0."""
        angles = np.zeros(injections.shape)
        if len(self._free):
            angles[..., self._free] = self._factors.solve(injections[..., self._free].T).T
        return angles

    def __getstate__(self) -> dict[str, Any]:
        # SuperLU objects cannot be pickled; a copy factorises again when it first solves.
        return {key: value for key, value in vars(self).items() if key != "_factors"}
