"""The files that a run's code came from, and whether they are still the same.

The process that did a run lists them with its result, each with a stamp: a hash of its content.
There are two kinds. "libraries" are all installed packages that the process has loaded, and ours.
"modules" are the user's files that the algorithm can reach through imports.

A file can be edited after Python has read it, and its hash would then describe code that never
ran. So a file that is younger than the process also gets a random mark in its stamp. Only that
process knows the mark, and only until it loads the module anew.
"""

from __future__ import annotations

import ast
import hashlib
import importlib.util
import secrets
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import psutil

from . import origins

Sources = dict[str, dict[str, str]]  # kind, then name, then stamp

_START_UP = 0.02  # seconds; the error of the clocks, and less than Python takes to read user code
_GENERATED = "_remote_module_"  # modules that torch writes to a temporary folder in each process

_loaded_by_runs: set[str] = set()
_stamps: dict[tuple[str, str], tuple[object, str]] = {}  # each with the spec of the load it is for


@contextmanager
def noting_imports() -> Iterator[None]:
    """Note the modules that a run loads, since no import statement need name them."""
    before = set(sys.modules)
    try:
        yield
    finally:
        new = set(sys.modules) - before
        _loaded_by_runs.update(name for name in new if not name.startswith(_GENERATED))


def in_use(modules: Iterable[str], package: str) -> Sources:
    """The sources of a run in this process, whose algorithm in `package` refers to `modules`."""
    tops = {name.partition(".")[0] for name in list(sys.modules)}
    libraries = sorted(filter(origins.is_library, tops))
    own: list[str] = []
    if package not in origins.OUR_PACKAGES:
        own = sorted(_reachable({*modules, *_loaded_by_runs.intersection(sys.modules)}, package))
    return {
        "libraries": {name: stamp("libraries", name) for name in libraries},
        "modules": {name: stamp("modules", name) for name in own},
    }


def stamp(kind: str, name: str) -> str:
    """The stamp of a library or module, as this process has loaded it."""
    if name not in sys.modules:
        return _hash(_files(kind, name))
    load = getattr(sys.modules[name], "__spec__", None)  # a reload makes a new one
    if (kind, name) not in _stamps or _stamps[kind, name][0] is not load:
        files = _files(kind, name)
        content = _hash(files)  # first, so that an edit while it is read is seen below
        mark = f"+{secrets.token_hex(8)}" if any(map(_is_younger, files)) else ""
        _stamps[kind, name] = load, content + mark
    return _stamps[kind, name][1]


class Current:
    """The sources as they are now, to compare runs with."""

    def __init__(self) -> None:
        origins.look_again()
        self._hash = cache(lambda kind, name: _hash(_files(kind, name)))

    def changed(self, sources: Sources) -> list[str]:
        """The names whose files now have another content."""
        return [
            name
            for kind, name, theirs in _entries(sources)
            if theirs.partition("+")[0] != self._hash(kind, name)
        ]

    def surely_same(self, sources: Sources) -> bool:
        marked = (entry for entry in _entries(sources) if "+" in entry[2])
        known = all(theirs == stamp(kind, name) for kind, name, theirs in marked)
        return known and not self.changed(sources)


def _entries(sources: Sources) -> list[tuple[str, str, str]]:
    return [(kind, *entry) for kind, stamps in sources.items() for entry in stamps.items()]


def _files(kind: str, name: str) -> list[Path]:
    if kind == "libraries":
        return origins.library_files(name)
    file = origins.module_file(name)
    return [file] if file else []


def _hash(files: list[Path]) -> str:
    digest = hashlib.sha256()
    for file in files:
        digest.update(ascii(file.name).encode())
        with suppress(OSError):  # it is gone, or is no real file, as "<stdin>"
            digest.update(hashlib.sha256(file.read_bytes()).digest())
    return digest.hexdigest()[:16]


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


def _reachable(modules: set[str], package: str) -> set[str]:
    """The user's modules among these, their packages, and all that those import in turn."""
    found: set[str] = set()
    seen = {"", "__main__", "__mp_main__"}  # the script is a part of the fingerprint
    while modules := modules - seen:
        seen.add(module := modules.pop())
        if origins.is_own(module, package):
            modules.add(module.rpartition(".")[0])
            if file := origins.module_file(module):
                found.add(module)
                modules.update(_imports(module, file))
    return found


def _imports(module: str, file: Path) -> Iterator[str]:
    """Every name that a file imports, anywhere in it. Some are not modules."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError):  # compiled, or half edited
        return
    package = module if file.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            names = [alias.name for alias in node.names]
            yield from imported_names(node.module or "", names, node.level, package)


def imported_names(module: str, names: Iterable[str], dots: int, package: str) -> list[str]:
    """What `from <dots><module> import <names>` can load, if it stands in `package`."""
    try:
        base = importlib.util.resolve_name("." * dots + module, package)
    except ImportError:
        return []
    return [base, *(f"{base}.{name}" for name in names)]
