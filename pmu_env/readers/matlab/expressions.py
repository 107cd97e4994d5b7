"""Evaluates MATLAB expressions by recursive descent."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np

from ...errors import InputError, TooLargeError
from . import values
from .tokens import Token
from .values import Subscript, UnsupportedError, Value

MAX_WORK = 500_000_000  # elements computed over a whole file

_PRECEDENCE = {
    **{"||": 1, "&&": 2, "|": 3, "&": 4},
    **dict.fromkeys(("==", "~=", "!=", "<", "<=", ">", ">="), 5),
    **{":": 6, "+": 7, "-": 7, "*": 8, "/": 8, ".*": 8, "./": 8},
}
_END = Token("symbol", "the end of the statement", 0)


class Workspace:
    """Variables by dotted name. One that could not be computed holds the reason, as text."""

    def __init__(self) -> None:
        self.variables: dict[str, Value | str] = {}
        self._work = 0

    def get(self, name: str) -> Value | None:
        value = self.variables.get(name)
        if isinstance(value, str):
            raise UnsupportedError(value)
        return value

    def charge(self, value: Value) -> Value:
        """Count a result against the limit on work, and pass it on."""
        self._work += max(value.size, *value.shape) + 100
        if self._work > MAX_WORK:
            raise TooLargeError(f"the file computes more than {MAX_WORK:,} elements")
        return value


class Parser:
    """Reads and evaluates the tokens of one statement."""

    def __init__(self, tokens: list[Token], workspace: Workspace) -> None:
        self._tokens, self._workspace = [*tokens, _END, _END], workspace
        self._at = 0
        self._extent: int | None = None  # what `end` stands for
        self._in_matrix = False  # white space separates elements
        self.row_lines: list[int] = []  # where each row of the latest matrix stands

    @property
    def next(self) -> Token:
        return self._tokens[self._at]

    def whole(self) -> Value:
        """The value of all remaining tokens."""
        value = self._expression()
        self.finish()
        return value

    def finish(self) -> None:
        """Raise if any token is left."""
        if self.next is not _END:
            raise self._surprise()

    def _expect(self, text: str) -> None:
        if not self._take(text):
            raise self._surprise()

    def subscripts(self, shape: tuple[int, ...] | None) -> list[Subscript]:
        """A list in parentheses that indexes an array of this shape, or calls a function."""
        outer = self._extent, self._in_matrix
        self._in_matrix = False
        self._expect("(")
        found: list[Subscript] = []
        while not found or self._take(","):
            if shape is not None:
                linear = not found and self._is_last_argument()
                self._extent = shape[0] * shape[1] if linear else shape[bool(found)]
            found.append(None if self._take(":") else self._expression())
        self._expect(")")
        self._extent, self._in_matrix = outer
        return found

    def _take(self, *texts: str) -> str | None:
        if self.next.text not in texts:
            return None
        self._at += 1
        return self._tokens[self._at - 1].text

    def _surprise(self) -> UnsupportedError:
        text = self.next.text[:40]
        return UnsupportedError(text if self.next is _END else f"{text!r} in this place")

    def _is_last_argument(self) -> bool:
        depth, at = 0, self._at
        while depth or self._tokens[at].text not in (",", ")"):
            text = self._tokens[at].text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
            at += 1
        return self._tokens[at].text == ")"

    def _expression(self, above: int = 0) -> Value:
        value = self._signed(self._power)
        while (level := _PRECEDENCE.get(self.next.text, 0)) > above and not self._starts_element():
            if self.next.text == ":":
                bounds = [value]
                while self._take(":"):
                    bounds.append(self._expression(level))
                value = values.span(*bounds)
            else:
                operator = self.next.text
                self._at += 1
                value = values.binary(operator, value, self._expression(level))
            self._workspace.charge(value)
        return value

    def _starts_element(self) -> bool:
        """In a matrix, `a -b` is two elements, while `a - b` and `a-b` are one."""
        sign = self._in_matrix and self.next.text in ("+", "-") and self.next.spaced
        return sign and not self._tokens[self._at + 1].spaced

    def _signed(self, operand: Callable[[], Value]) -> Value:
        signs = []
        while sign := self._take("+", "-", "~", "!"):
            signs.append(sign)
        value = operand()
        for sign in reversed(signs):
            value = value * float(f"{sign}1") if sign in "+-" else value == 0
            self._workspace.charge(value)
        return value

    def _power(self) -> Value:
        value = self._primary()
        while operator := self._take("^", ".^", "'", ".'"):
            if operator.endswith("'"):
                value = value.T
            else:
                value = values.binary(operator, value, self._signed(self._primary))
            self._workspace.charge(value)
        return value

    def _primary(self) -> Value:
        token = self.next
        if token.text == "[":
            return self._workspace.charge(self._matrix())
        if token.text == "(":
            inner = self.subscripts(None)
            if len(inner) != 1 or inner[0] is None:
                raise UnsupportedError("a list in parentheses")
            return inner[0]
        if token.kind not in ("number", "name"):
            raise self._surprise()
        self._at += 1
        if token.kind == "number":
            return values.scalar(float(token.text.lower().replace("d", "e")))
        return self._workspace.charge(self._name(token.text))

    def _name(self, name: str) -> Value:
        if name == "end" and self._extent is not None:
            return values.scalar(float(self._extent))
        value = self._workspace.get(name)
        if value is None and name in values.CONSTANTS:
            value = values.scalar(values.CONSTANTS[name])
        if self.next.text != "(" or (self._in_matrix and self.next.spaced):
            return values.call(name, []) if value is None else value
        if value is not None:
            return values.select(value, self.subscripts(value.shape))
        if name not in values.FUNCTIONS:
            raise UnsupportedError(f"the name {name!r}")
        arguments = self.subscripts(None)
        given = [argument for argument in arguments if argument is not None]
        return values.call(name, given if len(given) == len(arguments) else [])

    def _matrix(self) -> Value:
        outer, self._in_matrix = self._in_matrix, True
        self._expect("[")
        rows: list[list[float] | Value] = []
        lines: list[int] = []
        while not self._take("]"):
            token = self.next
            if token.row is not None:
                self._at += 1
                rows.append(token.row)
                lines.append(token.line)
            elif not self._take(";"):
                block = self._row()
                rows.extend(block)
                lines.extend([token.line] * len(block))
        self._in_matrix, self.row_lines = outer, lines
        if not rows:
            return np.empty((0, 0))
        usual = Counter(map(len, rows)).most_common(1)[0][0]
        for row, line in zip(rows, lines, strict=True):
            if len(row) != usual:
                raise InputError(
                    f"line {line}: ragged row: it has {len(row)} values where others have {usual}"
                )
        values.check_size(len(rows) * usual)
        return np.array(rows)

    def _row(self) -> Value:
        parts: list[Value] = []
        size = 0
        while self.next.text not in (";", "]"):
            parts.append(self._expression())
            size += parts[-1].size
            values.check_size(size)
            if not (self._take(",") or self.next.spaced or self.next.text in (";", "]")):
                raise self._surprise()
        parts = [part for part in parts if part.size]
        if len({len(part) for part in parts}) > 1:
            raise UnsupportedError("joining matrices of different heights")
        if not parts:
            return np.empty((0, 0))
        # Each row of a block becomes an object of its own, which costs about 20 elements.
        values.check_size(20 * len(parts[0]))
        return np.hstack(parts)
