"""Interprets the statements of a MATPOWER case file. Nothing in the file is ever run."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ...errors import InputError, TooLargeError
from ..matpower import DEVICES, FIELDS, NO_CASE, FileLines
from . import values
from .expressions import Parser, Workspace
from .tokens import BLOCK_ENDS, MAX_NESTING, Token, statements
from .values import UnsupportedError, Value

MAX_STATEMENTS = 100_000
MAX_VARIABLES = 1_000


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What MATPOWER's idx_* functions return, in the order in which they return it.
_COLUMN_NAMES = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN "
        "LAM_P LAM_Q MU_VMAX MU_VMIN",
        [*range(1, 5), *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT "
        "MU_SF MU_ST ANGMIN ANGMAX MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN "
        "PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
}
_OTHER_BLOCKS = frozenset({"for", "parfor", "while", "switch", "try"})
_HARMLESS = frozenset(
    {"disp", "display", "fprintf", "printf", "warning", "clc", "close", "format"}
    | {"tic", "toc", "addpath", "assert"}
)
# Functions that can reach variables, or files, from inside any expression.
_FAR_REACHING = frozenset(
    {"eval", "evalc", "evalin", "assignin", "feval", "builtin", "run", "str2func", "str2num"}
    | {"system", "unix", "dos"}
)
# Functions that call the one in their first argument, which can be named by a text.
_MAPPING = frozenset({"cellfun", "arrayfun", "structfun"})
_CELL_TESTS = frozenset({"isempty", "islogical", "isreal", "length", "ndims", "prodofsize"})


@dataclass
class _Block:
    line: int
    running: bool
    settled: bool  # no later branch of this block can run
    is_function: bool = False


def read_script(text: str) -> tuple[dict[str, Value | str], FileLines]:
    """The case data that a `.m` file defines, and the file line of each table row.

    An optional table that cannot be computed comes as the reason, in text.
    """
    script = _Script()
    try:
        with np.errstate(all="ignore"):
            script.run(statements(text))
    except InputError:
        if _has_no_case(text):
            raise InputError(NO_CASE) from None
        raise
    tables = [name for name in script.workspace.variables if name.endswith(".bus")]
    if tables and not script.lines:
        wanted = next(iter(script.data)).partition(".")[0]
        raise InputError(
            f"the file fills {tables[0][:-4]!r}, but its case must be called {wanted!r}"
        )
    variables = script.workspace.variables
    struct = next(iter(script.data)).rpartition(".")[0]
    names = script.data | {f"{struct}.{field}": field for field in DEVICES}
    found = {field: variables[name] for name, field in names.items() if name in variables}
    return found, script.lines


def _has_no_case(text: str) -> bool:
    """Whether the code neither has a case's base nor handles a case's tables."""
    code = re.sub(r"[%#].*", "", text)
    return re.search(r"baseMVA|\bmpc\b|loadcase|\.(bus|gen|branch)\b", code) is None


@contextmanager
def _at(line: int) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise InputError(
            f"line {line}: cannot read {error}, and it could change the case data; write the "
            "numbers out, or save the case with MATPOWER's savecase"
        ) from None
    except TooLargeError as error:
        raise TooLargeError(f"line {line}: {error}") from None


class _Script:
    def __init__(self) -> None:
        self.workspace = Workspace()
        self.data = {f"mpc.{field}": field for field in FIELDS}  # variable name -> field
        self.lines: dict[str, list[int]] = {}
        self._blocks: list[_Block] = []
        self._functions: set[str] = set()
        self._used: dict[str, int] = {}  # names in statements that ran, each with a line

    def run(self, source: Iterator[list[Token]]) -> None:
        started = returned = False
        for count, tokens in enumerate(source):
            word = tokens[0].text
            running = not returned and all(block.running for block in self._blocks)
            with _at(tokens[0].line):
                if count >= MAX_STATEMENTS:
                    raise TooLargeError(f"the file has more than {MAX_STATEMENTS:,} statements")
                if running and word != "function":
                    self._used.update((t.text, t.line) for t in tokens if t.kind == "name")
                if word == "function" and not started and not self.workspace.variables:
                    started = True
                    self._header(tokens)
                elif word == "function":
                    self._define(tokens)
                elif word == "return":
                    returned |= running
                elif word in BLOCK_ENDS:
                    del self._blocks[-1:]
                elif word in ("if", "elseif", "else") or word in _OTHER_BLOCKS:
                    self._branch(tokens, running)
                elif running:
                    self._execute(tokens)
        for name in self._functions & self._used.keys():
            with _at(self._used[name]):
                raise UnsupportedError(f"a call to the file's own function {name!r}")
        if unclosed := [block for block in self._blocks if not block.is_function]:
            raise InputError(
                f"line {unclosed[-1].line}: this block has no 'end'; the file is truncated"
            )

    def _define(self, tokens: list[Token]) -> None:
        """Skip a local or nested function. It need not have an `end`."""
        self._functions.update(token.text for token in tokens[(_equals(tokens) or 0) + 1 :][:1])
        self._open(_Block(tokens[0].line, running=False, settled=True, is_function=True))

    def _open(self, block: _Block) -> None:
        self._blocks.append(block)
        if len(self._blocks) > MAX_NESTING:
            raise TooLargeError(f"blocks nest more than {MAX_NESTING} deep")

    def _header(self, tokens: list[Token]) -> None:
        outputs = [token.text for token in tokens[1 : _equals(tokens) or 1] if token.kind == "name"]
        if 0 < len(outputs) < len(FIELDS):
            self.data = {f"{outputs[0]}.{field}": field for field in FIELDS}
        elif outputs:  # version 1 of the case format returns the tables one by one
            self.data = dict(zip(outputs, FIELDS, strict=False))

    def _branch(self, tokens: list[Token], running: bool) -> None:
        word = tokens[0].text
        if word in _OTHER_BLOCKS and running:
            raise UnsupportedError(f"a {word!r} block")
        if word not in ("elseif", "else"):
            self._open(_Block(tokens[0].line, running=False, settled=not running))
        elif not self._blocks:
            raise UnsupportedError(f"{word!r} without 'if'")
        block = self._blocks[-1]
        block.running = not block.settled and (word == "else" or self._holds(tokens[1:]))
        block.settled |= block.running

    def _holds(self, condition: list[Token]) -> bool:
        value = Parser(condition, self.workspace).whole()
        return bool(value.size and value.all())

    def _execute(self, tokens: list[Token]) -> None:
        for at, token in enumerate(tokens):
            maps_unknown = token.text in _MAPPING and not _is_plain_function(tokens[at + 2 :])
            if token.text in _FAR_REACHING or maps_unknown:
                raise UnsupportedError(f"a call to {token.text!r}")
        word, equals = tokens[0].text, _equals(tokens)
        if equals and _equals(tokens[equals + 1 :]) is not None:
            raise UnsupportedError("two assignments in one statement")
        if equals and word == "[":
            self._unpack(tokens[:equals], tokens[equals + 1 :])
        elif equals and tokens[0].kind == "name" and word not in ("global", "persistent"):
            self._assign(tokens[:equals], tokens[equals + 1 :])
        elif word == "define_constants":
            for columns in _COLUMN_NAMES.values():
                for name, number in columns.items():
                    self._store(name, values.scalar(float(number)))
        elif not self._is_harmless(tokens):
            raise UnsupportedError(f"the statement that starts with {word[:40]!r}")

    def _is_harmless(self, tokens: list[Token]) -> bool:
        word, variables = tokens[0].text, self.workspace.variables
        shows_value = len(tokens) == 1 and (word in variables or self._is_case(word))
        return (
            word in _HARMLESS or shows_value or (word in ("clear", "clearvars") and not variables)
        )

    def _is_case(self, name: str) -> bool:
        return any(data.startswith(f"{name}.") for data in self.data)

    def _unpack(self, targets: list[Token], source: list[Token]) -> None:
        names = [token.text for token in targets if token.kind == "name" or token.text == "~"]
        call = "".join(token.text for token in source).removesuffix("()")
        numbers = list(_COLUMN_NAMES.get(call, {}).values())
        plain = all(token.kind == "name" or token.text in "[,~]" for token in targets)
        for position, name in enumerate(names):
            if plain and position < len(numbers):
                self._store(name, values.scalar(float(numbers[position])))
            else:
                self._give_up(name, targets[0].line, "an assignment to several variables")

    def _assign(self, target: list[Token], source: list[Token]) -> None:
        name, text = target[0].text, "".join(token.text for token in source[:4])
        if self._is_case(name) and not self.lines and text in ("struct", "struct()", "[]"):
            return
        parser = Parser(source, self.workspace)
        try:
            value = parser.whole()
            if len(target) > 1:
                value = self._update(target, None if text == "[]" else value)
        except UnsupportedError as error:
            self._give_up(name, parser.next.line or target[0].line, str(error))
            return
        self._store(name, value)
        if field := self.data.get(name):
            if len(target) == 1:
                self.lines[field] = parser.row_lines or self.lines.get(field, [])
            if len(self.lines.get(field, [])) != len(value):
                self.lines[field] = []

    def _update(self, target: list[Token], new: Value | None) -> Value:
        old = self.workspace.get(target[0].text)
        if old is None:
            raise UnsupportedError(f"a change to {target[0].text!r}, which is not a known matrix")
        parser = Parser(target[1:], self.workspace)
        subscripts = parser.subscripts(old.shape)
        parser.finish()
        value = (
            values.delete(old, subscripts) if new is None else values.assign(old, subscripts, new)
        )
        return self.workspace.charge(value)

    def _give_up(self, name: str, line: int, reason: str) -> None:
        """Refuse at once if `name` is case data; otherwise only if the data comes to use it."""
        if self._is_case(name) or any(f"{name}.".startswith(f"{data}.") for data in self.data):
            with _at(line):
                raise UnsupportedError(reason)
        self._store(name, reason if " (from line " in reason else f"{reason} (from line {line})")

    def _store(self, name: str, value: Value | str) -> None:
        if self._is_case(name):
            raise UnsupportedError(f"an assignment to the whole of {name!r}")
        variables = self.workspace.variables
        for field in [known for known in variables if known.startswith(f"{name}.")]:
            del variables[field]
        variables[name] = value
        if len(variables) > MAX_VARIABLES:
            raise TooLargeError(f"the file has more than {MAX_VARIABLES:,} variables")


def _is_plain_function(argument: list[Token]) -> bool:
    """Whether an argument starts with a function that is spelt out and reaches no variables.

    The names in a handle, such as `@upper`, are tokens of the statement and are checked as such.
    """
    first = argument[0].text if argument else ""
    return first == "@" or first.strip("'\"") in _CELL_TESTS


def _equals(tokens: list[Token]) -> int | None:
    """Where the `=` of an assignment stands."""
    return next((at for at, token in enumerate(tokens) if token.text == "="), None)
