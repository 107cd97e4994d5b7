"""Splits MATLAB source into statements made of tokens."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...errors import InputError, TooLargeError

MAX_NESTING = 32
MAX_TOKENS = 5_000_000  # a row of plain numbers counts as one

BLOCK_ENDS = frozenset(
    {"end", "endif", "endfor", "endwhile", "endswitch", "endfunction", "end_try_catch"}
)
_STANDALONE = BLOCK_ENDS | {"else"}
_CLOSER = {"(": ")", "[": "]", "{": "}"}

_TOKEN = re.compile(
    r"""(?P<blank>(?:[ \t\f\v\xa0\ufeff]++|[%\#][^\n]*+|\.\.\.[^\n]*+\n)*+)
    (?: (?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?)
      | (?P<name>[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||(?s:.))
    )?""",
    re.VERBOSE | re.ASCII,
)
_STRING = {"'": re.compile(r"(?:[^'\n]|'')*+'"), '"': re.compile(r'(?:[^"\n]|"")*+"')}
_PLAIN_ROW = re.compile(r"([-+0-9.eE \t,]++)(?:;?[ \t]*+(?:[%#][^\n]*+)?(\n)|(?=[;\]]))")
_EMPTY_CELL = re.compile(r",[ \t]*+,")
_BLOCK_COMMENT = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)


class Token(NamedTuple):
    kind: str  # number, name, string, symbol, or row: a whole matrix row of plain numbers
    text: str
    line: int
    spaced: bool = False  # white space comes before it
    row: list[float] | None = None


def statements(text: str) -> Iterator[list[Token]]:
    """The statements of a source text that ends in a line feed."""
    current: list[Token] = []
    for token in _tokens(_drop_block_comments(text)):
        if token is not None:
            current.append(token)
        elif current:
            yield current
            current = []


def _tokens(text: str) -> Iterator[Token | None]:
    """Tokens, with None where a statement ends."""
    position, line = 0, 1
    last = Token("symbol", ";", 1)
    brackets: list[Token] = []
    for _ in range(MAX_TOKENS):
        if brackets and brackets[-1].text == "[" and last.text in ("[", ";"):
            plain = _PLAIN_ROW.match(text, position)
            if plain and (row := _numbers(plain[1])):
                position = plain.end()
                yield (last := Token("row", "row", line, True, row))
                if plain[2]:
                    yield (last := Token("symbol", ";", line))
                    line += 1
                continue

        match = _TOKEN.match(text, position)
        assert match is not None  # the pattern also matches nothing
        position, kind = match.end(), str(match.lastgroup)
        if kind == "blank":
            if brackets:
                raise InputError(f"{_unclosed(brackets[-1])}; the file is truncated")
            yield None
            return
        line += match["blank"].count("\n")
        token = Token(kind, match[kind], line, bool(match["blank"]))

        if token.text == '"' or (token.text == "'" and not _transposes(last, token)):
            string = _STRING[token.text].match(text, position)
            if string is None:
                raise InputError(f"line {line}: a quoted text is never closed")
            position = string.end()
            token = token._replace(kind="string", text=token.text + string[0])
        elif token.text == "\n":
            if brackets and brackets[-1].text == "(":
                raise InputError(_unclosed(brackets[-1]))
            token = token._replace(text=";")
            line += 1
        elif kind == "symbol":
            _track_bracket(brackets, token)

        last = token
        if brackets:
            yield token
        elif token.text in (";", ","):
            yield None
        elif token.text in _STANDALONE:
            yield from (None, token, None)
        else:
            yield token
    raise TooLargeError(f"line {line}: the file has more than {MAX_TOKENS:,} tokens")


def _numbers(row: str) -> list[float] | None:
    """The values of a row, unless it holds anything but plain numbers."""
    if "," in row and _EMPTY_CELL.search(row):
        return None
    try:
        return list(map(float, row.replace(",", " ").split()))
    except ValueError:
        return None


def _transposes(last: Token, quote: Token) -> bool:
    return not quote.spaced and (last.kind != "symbol" or last.text in (")", "]", "}", "'", ".'"))


def _unclosed(bracket: Token) -> str:
    return f"line {bracket.line}: this {bracket.text!r} is never closed"


def _track_bracket(brackets: list[Token], token: Token) -> None:
    if token.text in _CLOSER:
        brackets.append(token)
        if len(brackets) > MAX_NESTING:
            raise TooLargeError(f"line {token.line}: brackets nest more than {MAX_NESTING} deep")
    elif token.text in _CLOSER.values():
        if not brackets:
            raise InputError(f"line {token.line}: this {token.text!r} closes nothing")
        if _CLOSER[brackets[-1].text] != token.text:
            raise InputError(_unclosed(brackets[-1]))
        brackets.pop()
    elif token.text == "=" and brackets and brackets[-1].text != "(":
        raise InputError(f"{_unclosed(brackets[-1])} before the assignment on line {token.line}")


def _drop_block_comments(text: str) -> str:
    """Blank out %{ ... %} blocks, which may nest, and keep the line numbers."""
    kept: list[str] = []
    depth = start = 0
    for mark in _BLOCK_COMMENT.finditer(text):
        if mark[1] == "{":
            if not depth:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        line = text.count("\n", 0, start) + 1
        raise InputError(f"line {line}: this block comment is never closed")
    return "".join(kept) + text[start:]
