"""The files that a run's code came from, and whether they are still the same.

A run's result lists *stamps*, which are hashes of files: one for each of the user's modules that
its process had loaded, and one for this package together with all that is installed.

A file can be edited after Python has read it, and its hash would then describe code that never ran.
So a file that is younger than the process also gets a random mark in its stamp. Only that process
knows the mark, and only until it loads the module anew.
"""

from __future__ import annotations

import hashlib
import secrets
import site
import sys
import sysconfig
import time
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec
from inspect import getattr_static
from pathlib import Path

import psutil

import pmu_env

INSTALLED = "the installed packages"

_OUR_FOLDERS = Path(pmu_env.__file__).parent, Path(__file__).parents[1]
_LIBRARIES = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
_NOT_THE_USERS = ("__main__", "__mp_main__", "_remote_module_")  # torch generates the last
_START_UP = 0.02  # seconds; the error of the clocks, and less than Python takes to read user code

_marks: dict[str, tuple[object, str]] = {}  # each with the spec of the load that it is for


@cache
def is_users_file(file: str) -> bool:
    """Whether code is not Python's, ours or installed. An editable install is the user's."""
    folders = {Path(str(folder)).resolve() for folder in (*_OUR_FOLDERS, *_LIBRARIES)}
    return not file.startswith("<frozen") and folders.isdisjoint(Path(file).resolve().parents)


def is_users_module(name: str | None) -> bool:
    if name == "__main__" or name not in sys.modules:  # such as one that was loaded from a path
        return True
    file = _file_of(name)
    folders = getattr_static(sys.modules[name], "__path__", ())  # a namespace package has no file
    return is_users_file(file) if file else any(map(is_users_file, folders))


def in_use(with_users_modules: bool) -> dict[str, str]:
    """The stamps of the code that this process has loaded."""
    names = [INSTALLED]
    for name in list(sys.modules) if with_users_modules else ():
        if not name.startswith(_NOT_THE_USERS) and (file := _file_of(name)) and is_users_file(file):
            names.append(name)
    return {name: stamp(name) for name in names}


def stamp(name: str) -> str:
    files = _files(name)
    digest = hashlib.sha256()
    for file in files:
        with suppress(OSError):  # it is gone, or is no real file, as "<stdin>"
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    is_loaded = name == INSTALLED or name in sys.modules
    if not (is_loaded and any(map(_is_younger, files))):
        return digest.hexdigest()[:16]
    load = getattr(sys.modules.get(name), "__spec__", None)  # a reload makes a new one
    if name not in _marks or _marks[name][0] is not load:
        _marks[name] = load, secrets.token_hex(8)
    return f"{digest.hexdigest()[:16]}+{_marks[name][1]}"


def is_unchanged(theirs: str, ours: str) -> bool:
    """Whether a saved stamp is surely of the code that has our stamp now."""
    return theirs in (ours, ours.partition("+")[0])


def has_other_content(theirs: str, ours: str) -> bool:
    """Whether the files differ now, whatever a process had loaded of them."""
    return theirs.partition("+")[0] != ours.partition("+")[0]


def _files(name: str) -> list[Path]:
    if name != INSTALLED:
        return [Path(file)] if (file := _file_of(name)) else []
    ours = [
        file for top in _OUR_FOLDERS for end in ("py", "json") for file in top.rglob(f"*.{end}")
    ]
    # An installer's RECORD lists a hash of every file, so it stands for the whole distribution.
    folders = {Path(folder).resolve() for folder in _LIBRARIES}
    return sorted([*ours, *(file for top in folders for file in top.glob("*.dist-info/RECORD"))])


def _file_of(name: str) -> str | None:
    """The file that a module was loaded from, or would be. Nothing is imported to find out."""
    if name in sys.modules:
        file = getattr_static(sys.modules[name], "__file__", None)  # some modules load lazily
        return file if isinstance(file, str) else None
    top, *parts = name.split(".")
    spec = find_spec(top)
    for part in parts:
        spec = spec and PathFinder.find_spec(part, list(spec.submodule_search_locations or ()))
    return spec.origin if spec else None


def _is_younger(file: Path) -> bool:
    """Whether a file has changed since this process started."""
    try:
        status = file.stat()
    except OSError:
        return False
    # A copy can keep an old st_mtime. It cannot keep st_ctime, but on Windows that is the creation.
    changed = status.st_mtime if sys.platform == "win32" else status.st_ctime
    return changed > _process_start() + _START_UP


@cache
def _process_start() -> float:
    start: float = psutil.Process().create_time()
    if sys.platform == "linux":  # there it counts from a boot time that is cut to whole seconds
        start += time.time() - time.clock_gettime(time.CLOCK_BOOTTIME) - psutil.boot_time()
    return start
