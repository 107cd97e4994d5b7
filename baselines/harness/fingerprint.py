"""A hash of a training function as it is in memory: its code, and all that it holds or refers to.

The hash is that of a pickle, so cloudpickle does the walking and keeps every structure apart. Two
things differ from a pickle that is meant to be loaded. The user's functions, classes and modules
go in by value even where a name would find them. And what varies between equal processes stays
out: the order of sets, addresses, caches, and whether equal constants are one object.

What cannot be pickled gets a random hash: a needless change costs a rerun, and a missed one gives
a wrong table. Files on disk are the matter of `sources`.
"""

from __future__ import annotations

import dis
import hashlib
import io
import pkgutil
import secrets
import sys
import threading
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar

import cloudpickle

from . import origins, sources

_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_CACHED_FUNCTION = type(cache(len))
_CLASS_NOISE = {
    "__dict__",
    "__doc__",
    "__firstlineno__",
    "__slotnames__",
    "__weakref__",
    "_abc_impl",
}


@dataclass(frozen=True)
class Code:
    """What is known of a training function before it runs.

    A worker does not receive all of the function: what has an importable name, it imports, and
    that can differ from what this process holds. So that part has a hash of its own.
    """

    held: str  # the hash of the whole function in the process that started the sweep
    names: tuple[str, ...]  # the user's objects in it that a worker imports, as "module:name"
    imported: str  # the hash of those objects
    modules: frozenset[str]  # the modules that it comes from or has import statements for
    doubt: str  # why it could not be hashed, if so

    @property
    def digest(self) -> str:
        return hashlib.sha256(f"{self.held} {self.imported}".encode()).hexdigest()[:16]

    def as_imported_here(self) -> Code:
        """The code that this process would run."""
        return replace(self, imported=_hash_imported(self.names))


def describe(train: Any, imported_as: str | None = None) -> Code:
    """Hash a function. `imported_as` is its "module:name", if that is how workers get it."""
    hasher = _Hasher()
    held = hasher.hash(train)
    names = tuple(sorted(hasher.names))
    modules = hasher.modules
    if imported_as:
        names = (imported_as,)
        modules.add(imported_as.partition(":")[0])
    return Code(held, names, _hash_imported(names), frozenset(modules), hasher.doubt)


def fingerprint(train: Any) -> str:
    """A hash that two functions share only if their code and their data are the same."""
    return _Hasher().hash(train)


def _hash_imported(names: Iterable[str]) -> str:
    try:
        return fingerprint([pkgutil.resolve_name(name) for name in names])
    except Exception:  # the user's module can raise anything
        return secrets.token_hex(8)


class _Hasher(cloudpickle.Pickler):  # type: ignore[misc]
    """Pickles into a hash, and notes on the way what a worker would have to import."""

    def __init__(self) -> None:
        self._digest = hashlib.sha256()
        super().__init__(SimpleNamespace(write=self._digest.update), protocol=4)
        self.names: set[str] = set()
        self.modules: set[str] = set()
        self.doubt = ""

    def hash(self, value: Any) -> str:
        try:
            self.dump(value)
        except Exception as error:  # an object's own pickling can raise anything
            self.doubt = str(error) or type(error).__name__
            return secrets.token_hex(8)
        return self._digest.hexdigest()[:16]

    def persistent_id(self, value: Any) -> Any:
        """Pickle's hook for built-in types: a fresh stand-in, or None to pickle as usual."""
        kind = type(value)
        if kind is str:
            return value.encode("utf-8", "surrogatepass")
        if kind is tuple:
            return ["tuple", *value]
        if kind in (set, frozenset):
            return [kind.__name__, *sorted(value, key=repr)]
        return None

    def reducer_override(self, value: Any) -> Any:
        """Pickle's hook for other objects. Parts go in as state, where they may form cycles."""
        parts = self._parts(value)
        return NotImplemented if parts is None else (list, (), parts)

    def _parts(self, value: Any) -> list[Any] | None:
        """What stands for an object, or None if its ordinary pickle will do."""
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, CodeType):
            return _code(value)
        return _special(value)

    def _function(self, function: FunctionType) -> list[Any] | None:
        own = self._note(function.__module__, function.__qualname__)
        if not own and _find(function.__module__, function.__qualname__) is function:
            return None
        parts = ["function", function.__module__, function.__qualname__, function.__code__]
        parts += [function.__defaults__, function.__kwdefaults__]
        parts += [function.__closure__, vars(function)]
        # A library's decorator takes the name of the user's function, but has its own globals.
        module = function.__globals__.get("__name__", "")
        if origins.is_own(module):
            parts += self._surroundings(function)
        if module == "__main__":  # a script can also set the libraries up
            parts.append(sources.stamp("modules", module))
        return parts

    def _surroundings(self, function: FunctionType) -> list[Any]:
        """The globals that a function reads, and the submodules that it names."""
        scope = function.__globals__
        codes = _with_inner_codes(function.__code__)
        read = set()
        for code in codes:
            read |= _globals_read(code)
            self.modules.update(_modules_imported(code, scope.get("__package__") or ""))
        if read & {"globals", "eval", "exec"}:
            read = set(_without_dunders(scope))
        values = {name: scope[name] for name in sorted(read) if name in scope}
        attributes = sorted({name for code in codes for name in code.co_names})
        modules = [value for value in values.values() if isinstance(value, ModuleType)]
        modules = [module for module in modules if origins.is_own(module.__name__)]
        for module in modules:  # the list grows, to follow `package.part.settings`
            parts = _submodules(module)
            modules += [parts[name] for name in attributes if name in parts]
        return [values, modules]

    def _class(self, cls: type) -> list[Any] | None:
        own = self._note(cls.__module__, cls.__qualname__)
        if not own and _find(cls.__module__, cls.__qualname__) is cls:
            return None
        members = {name: value for name, value in vars(cls).items() if name not in _CLASS_NOISE}
        if cls.__module__ == "builtins":  # such as the type of a function, which has no name there
            members = {}
        return ["class", cls.__qualname__, type(cls), cls.__bases__, members]

    def _module(self, module: ModuleType) -> list[Any]:
        """Without its submodules: which of them are loaded depends on the process."""
        own = self._note(module.__name__, "")
        if not own and module.__name__ in sys.modules:
            return ["module", module.__name__]
        parts = _submodules(module)
        members = {k: v for k, v in _without_dunders(vars(module)).items() if k not in parts}
        return ["module", module.__name__, members]

    def _note(self, module: str | None, name: str) -> bool:
        """Note where an object comes from, and say whether it is the user's."""
        module = module or "__main__"
        self.modules.add(module)
        own = origins.is_own(module)
        if own and module != "__main__" and _find(module, name) is not None:
            self.names.add(f"{module}:{name}")
        return own


def _special(value: Any) -> list[Any] | None:
    """The parts of objects whose pickles fail, hide the user's code, or hold an address."""
    kind = type(value)
    if kind in _LOCKS or (isinstance(value, io.IOBase) and not value.readable()):
        return [kind.__name__]  # nothing can be read from it
    if kind is _CACHED_FUNCTION and origins.is_own(value.__module__ or "__main__"):
        return ["cached", value.__wrapped__]
    if kind is TypeVar:
        return ["type variable", value.__name__]
    if kind.__module__.startswith("numba.") and hasattr(value, "targetoptions"):
        return ["compiled", value.__wrapped__, value.targetoptions]
    if "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor):
        data = value.detach().cpu().numpy()
        return [kind, data, str(value.device), value.requires_grad, vars(value)]
    return None


def _code(code: CodeType) -> list[Any]:
    """Without its file and lines, which a notebook changes whenever a cell is run."""
    arguments = [code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_flags]
    names = [code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars]
    return [
        "code",
        code.co_code.hex(),
        code.co_exceptiontable.hex(),
        code.co_consts,
        arguments,
        names,
    ]


def _with_inner_codes(code: CodeType) -> list[CodeType]:
    codes = [code]
    for outer in codes:
        codes += [inner for inner in outer.co_consts if isinstance(inner, CodeType)]
    return codes


def _globals_read(code: CodeType) -> set[str]:
    loads = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")
    return {step.argval for step in dis.get_instructions(code) if step.opname in loads}


def _modules_imported(code: CodeType, package: str) -> list[str]:
    """What a function's import statements can load. In a notebook it has no file to parse."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    modules = []
    for dots, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":  # the two steps before it load its arguments
            modules += sources.imported_names(step.argval, names.argval or (), dots.argval, package)
    return modules


def _submodules(module: ModuleType) -> dict[str, ModuleType]:
    return {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, ModuleType) and value.__name__ == f"{module.__name__}.{name}"
    }


def _without_dunders(scope: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in scope.items() if not name.startswith("__")}


def _find(module: str, name: str) -> Any:
    """The object of this dotted name in a loaded module, or None."""
    found = sys.modules.get(module)
    for part in filter(None, name.split(".")):
        if (found := getattr(found, part, None)) is None:
            break  # None has attributes of its own, such as the `__repr__` that a dataclass makes
    return found
