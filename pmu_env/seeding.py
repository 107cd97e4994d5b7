"""The global generators of Python, NumPy and torch, which users' code may draw from."""

from __future__ import annotations

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numpy.random import mtrand  # the home of the generator behind `np.random.rand`


@contextmanager
def global_states_kept() -> Iterator[None]:
    """Afterwards, put the generators back as they were. Torch counts if it is loaded."""
    with ExitStack() as afterwards:
        afterwards.callback(random.setstate, random.getstate())
        afterwards.callback(mtrand.set_state, mtrand.get_state(legacy=False))
        if torch := sys.modules.get("torch"):
            afterwards.callback(torch.set_rng_state, torch.get_rng_state())
            if torch.cuda.is_initialized():
                afterwards.callback(torch.cuda.set_rng_state_all, torch.cuda.get_rng_state_all())
        yield
