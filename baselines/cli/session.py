"""What surrounds a command's work: progress, warnings, Ctrl-C and a clean standard output."""

from __future__ import annotations

import ctypes
import logging
import os
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TypeVar

T = TypeVar("T")

_LOGGERS = ("pmu_env", "pmu_baselines")


class _Progress(logging.Handler):
    """Shows the latest stage (INFO) and its detail (DEBUG), once work has taken a second."""

    def __init__(self, stage: str) -> None:
        super().__init__()
        self._stage, self._detail = stage, ""
        self._start, self._live = time.monotonic(), sys.stderr.isatty()
        self.finished = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.INFO:
            self._stage, self._detail = record.getMessage(), ""
        else:
            self._detail = f"; {record.getMessage()}"

    def show(self) -> None:
        wait, shown = 1.0, ""
        while not self.finished.wait(wait):
            text = self._stage + self._detail
            line = f"[{time.monotonic() - self._start:.0f} s] {text}"
            if self._live:
                self.write(line[: shutil.get_terminal_size().columns - 1], end="")
            elif text != shown:
                self.write(line)
            wait, shown = 0.2 if self._live else 3, text
        self.write("", end="")

    def write(self, text: str, end: str = "\n") -> None:
        if self._live:  # blanks clear the line, since Windows' console may not read escape codes
            blanks = " " * (shutil.get_terminal_size().columns - 1)
            text = f"\r{blanks}\r{text}"
        print(text, end=end, file=sys.stderr, flush=True)


@contextmanager
def working(stage: str, heard: Sequence[str] = _LOGGERS) -> Iterator[None]:
    """Show progress and warnings on standard error, and keep stray prints off standard output.

    Progress is what the loggers named in `heard` say.
    """
    progress = _Progress(stage)
    loggers = [logging.getLogger(name) for name in heard]
    for logger in loggers:
        logger.addHandler(progress)
        logger.setLevel(logging.DEBUG)
        logger.propagate = False  # a library may give the root logger a handler at any time
    display = threading.Thread(target=progress.show, daemon=True)
    display.start()

    warned: set[str] = set()

    def show_warning(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in warned:
            warned.add(str(message))
            progress.write(f"warning: {message}")

    sys.stdout.flush()
    output = os.dup(1)
    os.dup2(2, 1)  # HiGHS can print from C++
    try:
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.showwarning = show_warning
            yield
    finally:
        _flush_c_streams()
        os.dup2(output, 1)
        os.close(output)
        progress.finished.set()
        display.join()
        for logger in loggers:
            logger.removeHandler(progress)
            logger.setLevel(logging.NOTSET)
            logger.propagate = True


def _flush_c_streams() -> None:
    library = "ucrtbase" if sys.platform == "win32" else None  # None: whichever is loaded
    with suppress(OSError, AttributeError):
        ctypes.CDLL(library).fflush(None)


def compute(stage: str, work: Callable[[], T]) -> T:
    """Do work in a second thread, since the main one hears Ctrl-C only outside a solver's call."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    worker = threading.Thread(target=run, daemon=True)
    try:
        with working(stage):
            worker.start()
            while worker.is_alive():
                worker.join(0.1)
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr, flush=True)
        os._exit(130)  # a normal exit would tear the interpreter down under the running solver
    return future.result()
