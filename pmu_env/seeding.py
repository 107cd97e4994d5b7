"""The global generators of Python, NumPy and torch, which users' code may draw from."""

from __future__ import annotations

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from numpy.random import mtrand  # the home of the generator behind `np.random.rand`

MAX_SEED = 2**32 - 1  # NumPy's global generator takes no more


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


@contextmanager
def global_seed(seed: int) -> Iterator[None]:
    """Seed the generators, and afterwards put their states back."""
    with global_states_kept():
        random.seed(seed)
        mtrand.seed(seed)
        if torch := sys.modules.get("torch"):
            torch.manual_seed(seed)
        yield
