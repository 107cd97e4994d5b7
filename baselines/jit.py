"""Keeps numba's cache working on a read-only install, and under parallel first runs."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock

F = TypeVar("F", bound=Callable[..., Any])


def _ensure_cache() -> None:
    """Fall back on a temporary cache where neither the package nor the home folder is writable.

    Without one, numba refuses to define any cached function, and QuantEcon fails to import.
    """
    try:
        numba.njit(cache=True)(_ensure_cache)
    except RuntimeError:
        numba.config.CACHE_DIR = tempfile.mkdtemp(prefix="pmu-env-numba-")
        atexit.register(shutil.rmtree, numba.config.CACHE_DIR, ignore_errors=True)


@cache
def game_theory() -> Any:
    """QuantEcon's module of that name.

    Its import compiles and caches functions. Two processes that do so at once can leave a cache
    that aborts every later import, so they take turns.
    """
    _ensure_cache()
    user = os.getuid() if hasattr(os, "getuid") else ""
    with FileLock(Path(tempfile.gettempdir(), f"pmu-env-import{user}.lock")):
        import quantecon

    return quantecon.game_theory


def compiled(function: F) -> F:
    """Compile a function on its first call, and keep the result for later runs."""
    _ensure_cache()
    return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
