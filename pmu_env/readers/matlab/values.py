"""MATLAB's operators, functions and indexing on two-dimensional arrays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...arrays import Ints
from ...errors import TooLargeError

MAX_ELEMENTS = 50_000_000

Value: TypeAlias = NDArray[Any]  # always two-dimensional; float or bool
Subscript: TypeAlias = "Value | None"  # None is a bare colon

CONSTANTS = {
    **{"pi": np.pi, "true": True, "false": False},
    **{"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan},
}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs},
    **{"sin": np.sin, "cos": np.cos, "tan": np.tan},
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan},
    **{"isinf": np.isinf, "isnan": np.isnan},
}
FUNCTIONS = frozenset({*_ELEMENTWISE, "find", "size", "zeros", "ones"})
_BINARY: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "!=": np.not_equal},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"&": np.logical_and, "&&": np.logical_and, "|": np.logical_or, "||": np.logical_or},
}


class UnsupportedError(Exception):
    """Code that the subset does not cover. It matters only if it can reach the case data."""


def check_size(elements: float) -> None:
    if not elements <= MAX_ELEMENTS:
        raise TooLargeError(f"a matrix would have more than {MAX_ELEMENTS:,} elements")


def scalar(value: float) -> Value:
    return np.array([[value]])


def binary(operator: str, left: Value, right: Value) -> Value:
    needs_scalars = {
        "*": min(left.size, right.size) != 1,
        "/": right.size != 1,
        "^": (left.size, right.size) != (1, 1),
    }
    if needs_scalars.get(operator):
        raise UnsupportedError(f"{operator!r} between matrices")
    try:
        rows, columns = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise UnsupportedError(f"{operator!r} between matrices of different sizes") from None
    check_size(rows * columns)
    return np.asarray(_BINARY[operator.lstrip(".")](left.astype(float), right.astype(float)))


def span(*bounds: Value) -> Value:
    """`first:last` or `first:step:last`, over whole numbers."""
    if len(bounds) > 3:
        raise UnsupportedError("a range with more than three parts")
    first, *steps, last = map(_whole, bounds)
    step = steps[0] if steps else 1
    count = max(0, (last - first) // step + 1) if step else 0
    check_size(count)
    return float(first) + float(step) * np.arange(count, dtype=float)[None]


def call(name: str, arguments: list[Value]) -> Value:
    match name, arguments:
        case _, [value] if name in _ELEMENTWISE:
            return np.asarray(_ELEMENTWISE[name](value.astype(float)))
        case "find", [value]:
            found = value.ravel("F").nonzero()[0] + 1.0
            return found[None] if len(value) == 1 else found[:, None]
        case "size", [value, axis] if _whole(axis) in (1, 2):
            return scalar(float(value.shape[_whole(axis) - 1]))
        case "zeros" | "ones", [rows, columns]:
            shape = max(0, _whole(rows)), max(0, _whole(columns))
            check_size(max(shape[0] * shape[1], *shape))
            return np.full(shape, float(name == "ones"))
    raise UnsupportedError(f"this use of {name!r}" if name in FUNCTIONS else f"the name {name!r}")


def select(value: Value, subscripts: list[Subscript]) -> Value:
    """`value(subscripts)`."""
    if len(subscripts) == 1:
        (subscript,) = subscripts
        picked = value.ravel("F")[_positions(subscript, value.size)]
        if subscript is None:
            return picked[:, None]
        if value.size > 1 and 1 in value.shape and 1 in subscript.shape:
            return picked[None] if len(value) == 1 else picked[:, None]
        if subscript.dtype == bool:
            return picked[None] if len(subscript) == 1 else picked[:, None]
        return picked.reshape(subscript.shape, order="F")
    rows, columns = _block(value, subscripts, grow=False)
    return value[np.ix_(rows, columns)]


def assign(value: Value, subscripts: list[Subscript], new: Value) -> Value:
    """The result of `value(subscripts) = new`. A matrix grows with zeros, as in MATLAB."""
    rows, columns = _block(value, subscripts, grow=True)
    block = len(rows), len(columns)
    if not value.size:
        raise UnsupportedError("an assignment into an empty matrix")
    if new.size != 1 and [n for n in new.shape if n != 1] != [n for n in block if n != 1]:
        raise UnsupportedError("an assignment whose two sides differ in size")
    height = max(value.shape[0], int(rows.max(initial=-1)) + 1)
    width = max(value.shape[1], int(columns.max(initial=-1)) + 1)
    check_size(height * width)
    result = np.zeros((height, width), np.result_type(value, new))
    result[: value.shape[0], : value.shape[1]] = value
    result[np.ix_(rows, columns)] = new if new.size == 1 else new.reshape(block)
    return result


def delete(value: Value, subscripts: list[Subscript]) -> Value:
    """The result of `value(subscripts) = []`."""
    rows, columns = _block(value, subscripts, grow=False)
    if subscripts[1] is None:
        return np.delete(value, rows, 0)
    if subscripts[0] is None:
        return np.delete(value, columns, 1)
    raise UnsupportedError("deleting anything but whole rows or columns")


def _whole(value: Value) -> int:
    if value.size != 1 or value.item() % 1 != 0:
        raise UnsupportedError("a size or range that is not a whole number")
    return int(value.item())


def _block(value: Value, subscripts: list[Subscript], grow: bool) -> tuple[Ints, Ints]:
    if len(subscripts) != 2:
        raise UnsupportedError("subscripts other than (rows, columns)")
    rows, columns = (_positions(subscripts[axis], value.shape[axis], grow) for axis in (0, 1))
    check_size(len(rows) * len(columns))
    return rows, columns


def _positions(subscript: Subscript, length: int, grow: bool = False) -> Ints:
    if subscript is None:
        return np.arange(length)
    flat = subscript.ravel("F")
    wanted = flat.nonzero()[0] + 1 if flat.dtype == bool else flat
    if not (
        (wanted >= 1) & (wanted <= (MAX_ELEMENTS if grow else length)) & (wanted % 1 == 0)
    ).all():
        raise UnsupportedError("an index outside the matrix")
    return wanted.astype(np.int64) - 1
