"""Imports numba so that its cache works on a read-only install too."""

from __future__ import annotations

import atexit
import shutil
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def ensure_cache() -> None:
    """Fall back on a temporary cache where neither the package nor the home folder is writable.

    Without one, numba refuses to define any cached function, and QuantEcon fails to import.
    """
    try:
        numba.njit(cache=True)(ensure_cache)
    except RuntimeError:
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="pmu-env-numba-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)


def compiled(function: F) -> F:
    """Compile a function on its first call, and keep the result for later runs."""
    ensure_cache()
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
