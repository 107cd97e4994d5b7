"""Tables for a paper, which pdflatex compiles with booktabs alone."""

from __future__ import annotations

import re
import string
import warnings
from collections.abc import Sequence

# As in Markdown, no blank stands inside the dollars. So "$5 or $6" is text.
MATH = re.compile(r"(\$(?!\s)[^$]+(?<!\s)\$)")

_WORD = re.compile(rf"(?:{MATH.pattern[1:-1]}|\S)+")  # a formula may hold blanks
_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon varphi chi psi omega epsilon Delta Sigma Omega"
)
_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωϵΔΣΩ", _GREEK.split(), strict=True))
_ESCAPES = {
    **{letter: f"\\{letter}" for letter in "&%$#_{}"},
    **{letter: f"${letter}$" for letter in "<>|"},
    **{letter: f"$\\{name}$" for letter, name in _SYMBOLS.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_LAST_LATIN = 0x17F  # pdflatex knows the accented letters up to here


def latex_table(cells: Sequence[Sequence[str]], marks: Sequence[list[str]], note: str) -> str:
    """A small `tabular`, which fits a page's width. Each word of a header gets a line.

    Args:
        cells: the header, and then the rows.
        marks: for each row. They become footnotes.
        note: one line under the table, which says what its numbers are.
    """
    header, *rows = cells
    footnotes = list(dict.fromkeys("; ".join(own) for own in marks if own))
    signs = dict(zip(footnotes, (f"$^{letter}$" for letter in string.ascii_letters), strict=False))
    stacked = ("\\\\".join(map(_escaped, _WORD.findall(name))) for name in header)
    lines = [" & ".join(rf"\shortstack{{{name}}}" for name in stacked) + r" \\", r"\midrule"]
    for row, own in zip(rows, marks, strict=True):
        name, *numbers = map(_escaped, row)
        name = "{}" + name + signs.get("; ".join(own), "")  # {} guards a [ or *
        lines.append(" & ".join([name, *numbers]) + r" \\")
    lines.append(r"\bottomrule")
    for text in (_escaped(note), *(sign + _escaped(words) for words, sign in signs.items())):
        lines.append(rf"\multicolumn{{{len(header)}}}{{l}}{{{text}}} \\")
    start = [
        r"% It needs \usepackage{booktabs}.",
        r"{\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{l*{{{len(header) - 1}}}{{r}}}}",
        r"\toprule",
    ]
    return "\n".join([*start, *lines, r"\end{tabular}}", ""])


def _escaped(text: str) -> str:
    """What stands between dollars is LaTeX already."""
    parts = MATH.split(text)
    parts[::2] = ("".join(_ESCAPES.get(one, one) for one in part) for part in parts[::2])
    if unknown := [letter for letter in "".join(parts) if ord(letter) > _LAST_LATIN]:
        warnings.warn(
            f"pdflatex may refuse the {unknown[0]!r} in {text!r}; write it as LaTeX between "
            r"dollars, as in $\leq$",
            stacklevel=2,
        )
    return "".join(parts)
