"""A run in another process than the sweep's."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from multiprocessing.reduction import ForkingPickler
from types import FunctionType
from typing import Any

import cloudpickle
import psutil

from .algorithms import search_first
from .fingerprint import Code
from .run import Record, Run, execute

_GRACE = 3  # seconds that a worker gets for a clean exit


class LoadError(Exception):
    """A worker could not unpickle its run."""


@dataclass(frozen=True)
class Sweep:
    """What each worker must know of the whole sweep."""

    folder: str  # where the user's modules are looked for first
    codes: frozenset[Code]
    start_method: str | None  # of `multiprocessing`, if the user's program has chosen one


def execute_as_imported(run: Run, sweep: Sweep) -> Record:
    """Do a run, and file it under the code that this process has, whatever the sweep's has."""
    code = _as_imported(sweep)[run.algorithm.code]
    return execute(replace(run, algorithm=replace(run.algorithm, code=code)))


@cache
def _as_imported(sweep: Sweep) -> dict[Code, Code]:
    """All at once and only once, since a run can fill a cache that several algorithms share."""
    search_first(sweep.folder)
    return {code: code.as_imported_here() for code in sweep.codes}


def execute_locally(pickled_run: bytes, sweep: Sweep) -> Record:
    """As `execute_as_imported`, in a process that `prepare` has set up."""
    # loky makes itself the start method, which the processes of `multiprocessing` do not know.
    multiprocessing.set_start_method(sweep.start_method, force=True)
    try:
        run = pickle.loads(pickled_run)
    except Exception as error:  # importing the user's module can raise anything
        raise LoadError(
            f"a worker process cannot load the function ({type(error).__name__}: {error}). Put "
            "its module where an import finds it, or use jobs=1 and no time limit"
        ) from None
    try:
        return execute_as_imported(run, sweep)
    finally:
        sys.stdout.flush()  # this process may be killed


def prepare(parent: int) -> None:
    """Set up a local worker."""
    ForkingPickler.reducer_override = _script_by_value  # type: ignore[method-assign]
    threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()


def exit_soon() -> None:
    """Bound this worker's exit, which would wait for every thread and process that a run left."""
    timer = threading.Timer(_GRACE, _exit)
    timer.daemon = True
    timer.start()


def _script_by_value(pickler: pickle.Pickler, value: Any) -> Any:
    """Lets a run send its script's functions to processes. No name finds them in a worker."""
    if isinstance(value, FunctionType | type) and value.__module__ == "__main__":
        return pickle.loads, (cloudpickle.dumps(value),)
    return NotImplemented


def _exit_with(parent: int) -> None:
    """End this worker if the sweep is killed, since nobody would save its result."""
    with suppress(psutil.NoSuchProcess):
        sweep = psutil.Process(parent)  # on Windows, `os.getppid` goes on naming a dead parent
        while sweep.is_running() and sweep.status() != psutil.STATUS_ZOMBIE:
            time.sleep(1)
    _exit()


def _exit() -> None:
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.kill()
    os._exit(1)
