"""The options that several commands share, and their meaning."""

from __future__ import annotations

import json
import os
import re
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pmu_env import Noise, make_game
from pmu_env.errors import InputError, located
from pmu_env.readers.files import read_text
from pmu_env.tasks import expand_task


class Norms(StrEnum):
    one = "1"
    two = "2"
    inf = "inf"


class Readings(StrEnum):
    far_end = "far-end"
    both_ends = "both-ends"


def bus_option(text: str) -> Any:
    return Option(metavar="BUSES", help=text, show_default=False)


Case = Annotated[
    str,
    Argument(
        metavar="CASE",
        help="A MATPOWER case name such as case118, or a .m, .mat or pandapower .json file.",
        show_default=False,
    ),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Seed = Annotated[int, Option(help="EXP3's seed.")]
Pmus = Annotated[
    str | None,
    bus_option(
        "Base PMUs, as 2,6,7,9 or a file, such as place's JSON. Default: an optimal placement."
    ),
]
Candidates = Annotated[
    str | None, bus_option("Where extra PMUs may go. Default: the paper's Algorithm 2.")
]
ZeroInjection = Annotated[
    bool, Option("--zero-injection", help="Use Kirchhoff's rule at the zero-injection buses.")
]
Zibs = Annotated[str | None, bus_option("Use Kirchhoff's rule at these buses instead.")]
Norm = Annotated[Norms, Option(help="The norm of the angle error.")]
Affected = Annotated[Readings, Option(help="Which ends of a falsified line count as affected.")]
NoiseLevels = Annotated[
    str | None,
    Option(
        "--noise",
        metavar="ANGLE,FLOW",
        help="Noisy meters: standard deviations in degrees and per unit, such as 0.1,0.01.",
    ),
]
FalseAlarm = Annotated[
    float | None, Option(metavar="P", help="With noise, the rate of false alarms. Default: 0.01.")
]


def noise(case: str, levels: str | None, false_alarm: float | None) -> Noise | None:
    """The noise that the options ask for. What they leave open is the task's, or the default."""
    if levels is None and false_alarm is None:
        return None
    own = expand_task(case, {})[1].get("noise")
    if levels is None and own is None:
        raise InputError("--false-alarm goes with --noise: perfect meters raise no false alarms")
    given = {} if false_alarm is None else {"false_alarm": false_alarm}
    if levels is not None:
        try:
            given["angle"], given["flow"] = map(float, levels.split(","))
        except ValueError:
            raise InputError(
                f"--noise takes two numbers with decimal points, as in 0.1,0.01, not {levels!r}"
            ) from None
    return replace(own or Noise(), **given)


def buses(option: str, text: str | None) -> list[int] | None:
    """Bus numbers from an option's text, or from the file that it names."""
    if text is None:
        return None
    with located(option):
        if not re.fullmatch(r"[\d\s,;]*", text) and os.path.isfile(text):
            text = read_text(Path(text))
            if text.lstrip().startswith("{"):
                try:
                    text = ",".join(map(str, json.loads(text)["pmus"]))
                except (ValueError, KeyError, TypeError):
                    raise InputError("the JSON file has no list 'pmus'") from None
        words = re.findall(r"[^\s,;\[\]]+", text)
        for word in words:
            if not re.fullmatch(r"[0-9]{1,16}", word):
                raise InputError(
                    f"{word[:60]!r} is not a bus number; give 2,6,7,9 or a file that exists"
                )
    return [int(word) for word in words]


def zero_injection_buses(flag: bool, zibs: str | None) -> bool | list[int]:
    listed = buses("--zibs", zibs)
    return flag if listed is None else listed


def build_game(
    case: str,
    pmus: str | None,
    candidates: str | None,
    zero_injection: bool | list[int],
    norm: Norms,
    affected: Readings,
    **more: Any,
) -> Any:
    """A game from options. Those that were not given leave a task's own in place."""
    options: dict[str, Any] = {
        "pmus": buses("--pmus", pmus),
        "candidates": buses("--candidates", candidates),
        "zero_injection": None if zero_injection is False else zero_injection,
        "norm": float(norm.value),
        "affected": affected.value,
        **more,
    }
    return make_game(case, **{name: value for name, value in options.items() if value is not None})
