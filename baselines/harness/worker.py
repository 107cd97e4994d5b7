"""What happens inside a worker process; see `processes`."""

from __future__ import annotations

import atexit
import multiprocessing
import os
import pickle
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from .processes import FOLDER_VARIABLE, NO_SPACE, kill_children
from .run import Run, execute


def work(main: dict[str, Any]) -> None:
    try:
        _work(main)
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        sys.exit(error.errno)


def _work(main: dict[str, Any]) -> None:
    folder = Path(os.environ[FOLDER_VARIABLE])
    atexit.register(kill_children, os.getpid())  # those that the run leaves behind
    may_start = threading.Event()
    threading.Thread(target=_follow_the_sweep, args=[os.dup(0), may_start], daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    try:
        run = load_job(main)
        run = replace(run, algorithm=run.algorithm.as_loaded_here())
    except Exception as error:  # importing the user's module can raise anything
        message = (
            f"a worker process cannot load the function ({type(error).__name__}: {error}). Put "
            "its module where an import finds it, or use jobs=1 and no time limit"
        )
        record = {"status": "failed", "message": message}
    else:
        (folder / "started").touch()
        may_start.wait()
        record = execute(run, partial(_report, folder))
    sys.stdout.flush()  # this process may be killed
    _write(folder, "record", pickle.dumps(record))


def _report(folder: Path, text: str) -> None:
    with suppress(OSError):  # Windows cannot replace a file while the sweep reads it
        _write(folder, "score", text.encode())


def _write(folder: Path, name: str, data: bytes) -> None:
    """So that the sweep never reads half of it."""
    (folder / "partial").write_bytes(data)
    (folder / "partial").replace(folder / name)


def load_job(main: dict[str, Any]) -> Run:
    """The script's functions go into `main`, where `multiprocessing` looks for them by name."""
    data = Path(os.environ[FOLDER_VARIABLE], "job").read_bytes()
    run, script, sys.argv, start_method = pickle.loads(data)
    main.update(script)
    if start_method in multiprocessing.get_all_start_methods():
        multiprocessing.set_start_method(start_method, force=True)
    return cast(Run, run)


def _follow_the_sweep(pipe: int, may_start: threading.Event) -> None:
    """Start at its word, and end with it: if it is killed, nobody would save the result."""
    while os.read(pipe, 1):
        may_start.set()
    kill_children(os.getpid())
    os._exit(1)
