"""Tables for a paper, which pdflatex compiles with the packages that their first line names."""

from __future__ import annotations

import math
import re
import string
import textwrap
import warnings
from collections.abc import Sequence

from pmu_env.errors import InputError

# As in Markdown, no blank stands inside the dollars. So "$5 or $6" is text.
MATH = re.compile(r"(\$(?!\s)[^$]+(?<!\s)\$)")

_WORD = re.compile(rf"(?:{MATH.pattern[1:-1]}|\S)+")  # a formula may hold blanks
_NOTE_WIDTH = 110  # characters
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
    "±": r"$\pm$",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_IN_FORMULAS = {letter: f"\\{name} " for letter, name in _SYMBOLS.items()}
_COMMANDS = (  # these are known to compile, and others get a warning
    f"{_GREEK} phi Gamma Theta Lambda Pi Phi Psi text mathrm mathbf mathit mathsf mathtt mathcal "
    "mathbb boldsymbol operatorname frac sqrt hat bar tilde dot vec overline left right leq geq le "
    "ge neq approx sim pm times cdot to infty ell nabla star dagger circ prime sum log max min"
)
_LATIN = "\xa0-\u017e"  # pdflatex knows these letters and signs, but for a few
_UNSAFE = re.compile(f"[^ -~{_LATIN}]|[ĦħĸĿŀŉŦŧ]")


def latex_table(
    cells: Sequence[Sequence[str]], marks: Sequence[list[str]], note: str, bold_lowest: bool = False
) -> str:
    """A small `tabular`, which fits a page's width. Each word of a header gets a line.

    Args:
        cells: the header, and then the rows.
        marks: for each row. They become footnotes.
        note: under the table, to say what its numbers are.
        bold_lowest: set the lowest number of each column in bold.
    """
    header, *rows = cells
    footnotes = list(dict.fromkeys("; ".join(own) for own in marks if own))
    signs = dict(zip(footnotes, (f"$^{letter}$" for letter in string.ascii_letters), strict=False))
    # After a line break, {} keeps a [ or * from being read as its argument.
    stacked = (r"\\{}".join(map(_escaped, _WORD.findall(name))) for name in header)
    lines = [" & ".join(rf"\shortstack{{{name}}}" for name in stacked) + r" \\", r"\midrule"]
    lowest = [min(map(_number_in, column)) for column in zip(*rows, strict=True)][1:]
    for (name, *texts), own in zip(rows, marks, strict=True):
        numbers = [
            _number(text, bold_lowest and _number_in(text) == least < math.inf)
            for text, least in zip(texts, lowest, strict=True)
        ]
        name = "{}" + _escaped(name) + signs.get("; ".join(own), "")
        lines.append(" & ".join([name, *numbers]) + r" \\")
    lines.append(r"\bottomrule")
    # A note that is wider than the table would stretch its last column.
    width = sum(max(map(len, column)) + 1 for column in zip(*rows, strict=True))
    notes = textwrap.wrap(
        note, min(max(width, 45), _NOTE_WIDTH), break_on_hyphens=False, break_long_words=False
    )
    for text in (*map(_escaped, notes), *(sign + _escaped(words) for words, sign in signs.items())):
        lines.append(rf"\multicolumn{{{len(header)}}}{{l}}{{{text}}} \\")
    start = [
        f"% It needs {_packages([*header, *(row[0] for row in rows), *footnotes, note])}.",
        r"{\footnotesize\setlength{\tabcolsep}{2pt}",
        rf"\begin{{tabular}}{{l*{{{len(header) - 1}}}{{r}}}}",
        r"\toprule",
    ]
    return "\n".join([*start, *lines, r"\end{tabular}}", ""])


def _number_in(text: str) -> float:
    found = re.match(r"\d+(\.\d+)?", text)
    return float(found[0]) if found else math.inf


def _number(text: str, is_bold: bool) -> str:
    """What follows a ± is set small."""
    value, *margin = map(_escaped, text.split(" ± "))
    if is_bold:
        value = rf"\textbf{{{value}}}"
    return rf"{value}{{\tiny$\pm${margin[0]}}}" if margin else value


def check_formulas(text: str) -> None:
    """Refuse a formula between dollars that cannot be drawn, such as one with an open brace."""
    if MATH.search(text):
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(text)
        except ValueError:
            raise InputError(f"Matplotlib cannot draw the formula in {text}") from None


def _packages(texts: Sequence[str]) -> str:
    has_formulas = any(map(MATH.search, texts))
    needed = r"\usepackage{booktabs,amsmath,amssymb}" if has_formulas else r"\usepackage{booktabs}"
    if re.search(f"[{_LATIN}]", "".join(texts).replace("±", "")):
        needed += r" \usepackage[T1]{fontenc}"
    return needed


def _escaped(text: str) -> str:
    parts = MATH.split(" ".join(text.splitlines()))
    parts[::2] = ("".join(_ESCAPES.get(one, one) for one in part) for part in parts[::2])
    parts[1::2] = map(_formula, parts[1::2])
    formulas = "".join(parts[1::2])
    commands = re.findall(r"\\([A-Za-z]+)", formulas)
    doubtful = _UNSAFE.findall("".join(parts)) + re.findall("[^ -~]", formulas)
    doubtful += [f"\\{name}" for name in commands if name not in _COMMANDS.split()]
    if doubtful:
        warnings.warn(
            f"pdflatex may refuse the '{doubtful[0]}' in {text!r}. Write a symbol as LaTeX between "
            r"dollars, as in $\leq$, and load any package that it needs",
            stacklevel=2,
        )
    return "".join(parts)


def _formula(formula: str) -> str:
    """It is LaTeX already, but a bare %, # or & in it would break the table."""
    formula = "".join(_IN_FORMULAS.get(letter, letter) for letter in formula)
    check_formulas(re.sub(r"\\[A-Za-z]+|\\?[%#&]", "x", formula))  # its braces and subscripts
    return re.sub(r"(?<!\\)[%#&]", r"\\\g<0>", formula)
