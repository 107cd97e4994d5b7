"""A fresh process for each run, so that a crash or a kill takes no other run with it.

The sweep and its worker share a temporary folder. The worker reads `job` from it, and writes
`started`, its latest `score` now and then, and at last `record`. After `started` it waits for a
byte on its standard input, so that it begins no run for a sweep that was killed while it loaded.
"""

from __future__ import annotations

import errno
import functools
import io
import multiprocessing
import os
import pickle
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import IO, Any, NamedTuple, cast

import cloudpickle
import psutil

import pmu_env

from ..output import WriteError
from .fingerprint import CACHED
from .run import Record, Run

FOLDER_VARIABLE = "PMU_ENV_WORKER_FOLDER"
NO_SPACE = errno.ENOSPC, errno.EDQUOT, errno.EFBIG  # a worker that cannot write exits with these

_GRACE = 3  # seconds that a worker gets for a clean exit, in which the user's files are written
_THREADED = "OMP OPENBLAS MKL BLIS NUMBA NUMEXPR"


class Job(NamedTuple):
    """A run, ready to be sent anywhere."""

    data: bytes
    time_limit: float | None
    import_path: list[str]
    threads: int


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CACHED) and value.__module__ == "__main__":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def make_job(run: Run, threads: int) -> Job:
    """A script's functions travel by value, and the script is not run again."""
    pickler = _Pickler(io.BytesIO())
    pickler.dump(run)
    sent = pickler.memo.copy()
    script = {
        name: value
        for name, value in vars(sys.modules["__main__"]).items()
        if isinstance(value, FunctionType | type | CACHED) and id(value) in sent
    }
    start_method = multiprocessing.get_start_method(allow_none=True)
    _Pickler(data := io.BytesIO()).dump((run, script, sys.argv, start_method))
    return Job(data.getvalue(), run.time_limit, _import_path(), threads)


def _import_path() -> list[str]:
    """This process's, such that a worker finds the same pmu_env, and not a clone's in its place."""
    entries = [os.path.abspath(entry) for entry in sys.path]
    home = os.path.abspath(Path(pmu_env.__file__).parents[1])
    for place, entry in enumerate(entries):
        if entry != home and Path(entry, "pmu_env", "__init__.py").exists():
            return [*entries[:place], home, *entries[place:]]
    return entries


class Worker:
    """The process of one job. Whoever starts it must `close` it."""

    def __init__(self, job: Job) -> None:
        self._time_limit = job.time_limit
        self._first_seen: dict[str, float] = {}
        try:
            self._folder = tempfile.TemporaryDirectory()
            self._path = Path(self._folder.name)
            (self._path / "job").write_bytes(job.data)
        except OSError as error:
            raise WriteError(_cannot_write(error.strerror)) from None
        threads = [f"{name}_NUM_THREADS" for name in _THREADED.split()] + ["VECLIB_MAXIMUM_THREADS"]
        variables = dict.fromkeys(threads, str(job.threads)) | dict(os.environ)
        variables |= {
            FOLDER_VARIABLE: str(self._path),
            "PYTHONPATH": os.pathsep.join(job.import_path),
        }
        command = [sys.executable, "-P", "-m", f"{__package__}.worker_main"]
        # It ends when its standard input does. In a session of its own, Ctrl-C is left to us.
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=variables, start_new_session=True
        )

    def poll(self) -> Record | None:
        """None while it runs. Then its record, or just a status and a message if it has none."""
        has_ended = self._process.poll() is not None
        if "started" not in self._first_seen and self._age("started") is not None:
            with suppress(OSError):  # it has died since
                os.write(cast(IO[bytes], self._process.stdin).fileno(), b"1")
        if (age := self._age("record")) is not None:
            if has_ended or age > _GRACE:
                return dict(pickle.loads((self._path / "record").read_bytes()))
        elif (code := self._process.returncode) in NO_SPACE:
            return {"status": "failed", "message": _cannot_write(os.strerror(code))}
        elif has_ended:
            return {"status": "failed", "message": "its process crashed"}
        elif self._time_limit is not None and (self._age("started") or 0) > self._time_limit:
            return {"status": "timed out", "message": f"stopped at {self._time_limit:g} seconds"}
        return None

    def latest_score(self) -> str:
        with suppress(OSError):
            return (self._path / "score").read_text("utf-8")
        return ""

    def close(self) -> None:
        if self._process.poll() is None:
            kill_children(self._process.pid)
            self._process.kill()
        self._process.communicate()
        self._folder.cleanup()

    def _age(self, file: str) -> float | None:
        if not (self._path / file).exists():
            return None
        now = time.monotonic()
        return now - self._first_seen.setdefault(file, now)


def _cannot_write(cause: str | None) -> str:
    return f"cannot write a worker's temporary files: {cause}. Free some space, or set TMPDIR"


def kill_children(pid: int) -> None:
    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
