"""A hash of what a training function's behaviour depends on, as far as that can be seen.

It errs towards difference: a needless change costs a rerun, and a missed one gives a wrong table.
"""

from __future__ import annotations

import hashlib
import inspect
import site
import sysconfig
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any


def fingerprint(train: Any) -> str:
    """Covers the user's code that the function refers to, and all data that this code holds."""
    digest = hashlib.sha256(_learners())
    seen: dict[int, Any] = {}  # holding each object keeps its id from being used again
    pending = [train]
    with suppress(OSError, TypeError):  # its own file counts, even if it is installed
        pending.append(
            Path(inspect.getfile(train)).read_bytes()
            if hasattr(inspect.getmodule(train), "__file__")
            else None
        )
    while pending:
        value = pending.pop()
        if isinstance(value, str | bytes | int | float | None):
            digest.update(repr(value).encode() + b",")
        elif id(value) not in seen:
            seen[id(value)] = value
            pending += _parts(value)
    return digest.hexdigest()[:16]


@cache
def _learners() -> bytes:
    """The built-in learners, which can change without a new version number."""
    return b"".join(map(Path.read_bytes, sorted(Path(__file__).parents[1].glob("learners/*.py"))))


def _parts(value: Any) -> list[Any]:
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, dict):
        return [part for item in value.items() for part in item]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if inspect.ismodule(value):
        return [value.__name__, _own_text(value)]
    if inspect.isclass(value) or inspect.isfunction(value):
        return [value.__qualname__, *_code_parts(value)]
    if not _is_library(inspect.getmodule(type(value))):
        slots = (getattr(value, name, None) for name in getattr(value, "__slots__", ()))
        return [type(value), getattr(value, "__dict__", None), *slots]
    from joblib import hash as hash_data

    with suppress(Exception):  # pickling a library's object can raise anything
        return [hash_data(value), getattr(value, "__wrapped__", None)]
    return [type(value), getattr(value, "__dict__", None)]


def _code_parts(value: Any) -> list[Any]:
    module = inspect.getmodule(value)
    parts: list[Any] = []
    for cell in getattr(value, "__closure__", None) or ():  # a library's decorator holds user code
        with suppress(ValueError):  # not assigned yet
            parts.append(cell.cell_contents)
    if _is_library(module):
        return parts
    if inspect.isclass(value):
        own = {name: getattr(value, name, None) for name in vars(value) if name[:2] != "__"}
        return [module, value.__bases__, own, *filter(inspect.isfunction, vars(value).values())]
    codes = [value.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    names = [name for code in codes for name in code.co_names]
    parts += [value.__globals__.get(name) for name in names]
    for other in [part for part in parts if inspect.ismodule(part) and not _is_library(part)]:
        parts += [vars(other).get(name) for name in names]  # such as config.learning_rate
    return [module, value.__code__, value.__defaults__, value.__kwdefaults__, *parts]


def _is_library(module: Any) -> bool:
    """Whether a module is installed code, which its version stands for, and not the user's."""
    if module is None or module.__name__ == "__main__":
        return False
    file = getattr(module, "__file__", None)
    roots = (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())
    ours = module.__name__.partition(".")[0] in ("pmu_env", "pmu_baselines")
    return ours or file is None or file.startswith(roots)


def _own_text(module: Any) -> bytes | None:
    with suppress(OSError, AttributeError, TypeError):  # a notebook has no file
        return None if _is_library(module) else Path(module.__file__).read_bytes()
    return None
