"""Where a module comes from: Python itself, a library, or the user."""

from __future__ import annotations

import importlib.util
import re
import site
import sys
import sysconfig
from collections import defaultdict
from functools import cache
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

OUR_PACKAGES = ("pmu_env", "pmu_baselines")


def is_own(module: str, package: str = "") -> bool:
    """Whether a module is no library's. An algorithm's `package` is its own even if installed."""
    top = module.partition(".")[0]
    return top == package or not (is_library(top) or _is_vendored(top) or _is_standard(top))


def is_library(top: str) -> bool:
    """Whether a top-level module is installed, or is ours. An editable install is the user's."""
    if top in OUR_PACKAGES:
        return True
    if _is_vendored(top):
        return False
    return any(place in _records() or place.parent in _site_folders() for place in _places(top))


def library_files(top: str) -> list[Path]:
    """The files that change whenever a library does.

    An installer's RECORD lists a hash of every file, so it stands for the whole distribution.
    Without one, and for our own packages, these are the code files themselves.
    """
    files: list[Path] = []
    for place in _places(top):
        if top not in OUR_PACKAGES and place in _records():
            files += _records()[place]
        elif place.is_dir():
            files += (f for f in place.rglob("*") if f.suffix in (".py", ".json", ".so", ".pyd"))
        else:
            files.append(place)
    return sorted(files)


def module_file(module: str) -> Path | None:
    """The file that a module was loaded from, or would be. Nothing is imported to find out."""
    if module in sys.modules:
        file = _attributes(module).get("__file__")
    else:
        spec = _find(module)
        file = spec.origin if spec and spec.has_location else None
    return Path(file) if isinstance(file, str) else None


def look_again() -> None:
    """Forget what is installed, since that can change while a process lives."""
    importlib.invalidate_caches()
    _records.cache_clear()
    _places.cache_clear()


def _is_vendored(top: str) -> bool:
    """Whether a top-level module lies inside a library, which then stands for it."""
    return any(folder in _records() for place in _places(top) for folder in place.parents)


def _is_standard(top: str) -> bool:
    """The place decides, since a user's file can have a standard name, such as `code`."""
    places = _places(top)
    if not places:
        return top in sys.stdlib_module_names
    return not _python_folders().isdisjoint(places[0].parents)


@cache
def _places(top: str) -> list[Path]:
    """The folders of a top-level package, or the file of a top-level module."""
    if top == "__main__":
        return []
    file = module_file(top)
    places = _folders(top) or ([file] if file else [])
    return [place.parent.resolve() / place.name for place in places]


def _folders(package: str) -> list[Path]:
    if package in sys.modules:
        folders = _attributes(package).get("__path__")
    else:
        spec = _find(package)
        folders = spec.submodule_search_locations if spec else None
    return [Path(folder) for folder in folders or ()]


def _attributes(module: str) -> dict[str, Any]:
    """A loaded module's attributes, without waking one that imports lazily."""
    try:
        return dict(object.__getattribute__(sys.modules[module], "__dict__"))
    except AttributeError:  # `sys.modules` can hold anything
        return {}


def _find(module: str) -> ModuleSpec | None:
    parent, _, name = module.rpartition(".")
    if not parent:
        return importlib.util.find_spec(name) if name else None
    # By its last name alone: under its full name, a namespace package needs its parent loaded.
    return PathFinder.find_spec(name, [str(folder) for folder in _folders(parent)])


@cache
def _records() -> dict[Path, list[Path]]:
    """For each installed top-level folder or file, the RECORD files that list it."""
    records = defaultdict(list)
    for distribution in metadata.distributions():
        text = distribution.read_text("RECORD") or ""
        if itself := re.search(r"^[^/\n]+\.dist-info/RECORD(?=,)", text, re.MULTILINE):
            root = Path(str(distribution.locate_file(""))).resolve()
            for name in set(re.findall(r"^[^/,\n]+", text, re.MULTILINE)):
                records[root / name].append(root / itself[0])
    return dict(records)


@cache
def _site_folders() -> set[Path]:
    return {Path(f).resolve() for f in (site.getusersitepackages(), *site.getsitepackages())}


@cache
def _python_folders() -> set[Path]:
    return {Path(f).resolve() for f in (sysconfig.get_path("stdlib"), f"{sys.base_prefix}/DLLs")}
