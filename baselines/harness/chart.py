"""The benchmark's learning curves as a picture."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

from pmu_env.drawing.pictures import new_figure

from ..output import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLOOR = 1e-3  # the axis is linear below this share, so that an exact 0 has a place
_MARKERS = "osD^vP*X"
_DASHES = ("-", "--", "-.", ":")  # the next one whenever the colours start again
_REFERENCE_DASHES = {"uniform": "--", "context-blind": ":", "one-shot": "-."}


def draw_curves(settings: dict[str, Any], curves: list[dict[str, Any]], seeds: str) -> Figure:
    """A panel for each task: `nash_conv` as a share of uniform play's, against steps."""
    tasks, learners = settings["tasks"], settings["algorithms"]
    labels = {name: _label(name) for name in [*learners, *_REFERENCE_DASHES]}
    columns = min(len(tasks), 2 if len(tasks) == 4 else 3)
    rows = math.ceil(len(tasks) / columns)
    figure = new_figure()
    lines = [line for label in labels.values() for line in label.splitlines()]
    legend_width, legend_height = 1 + 0.085 * max(map(len, lines)), 0.22 * len(lines)
    figure.set_size_inches(4.6 * columns + legend_width, max(3.2 * rows, legend_height) + 0.8)
    figure.set_layout_engine("constrained")
    handles = {}
    for number, task in enumerate(tasks, 1):
        axes = figure.add_subplot(rows, columns, number)
        for style, name in enumerate(labels):
            points = [row for row in curves if (row["task"], row["algorithm"]) == (task, name)]
            mean, low, high = (
                [p[f"relative_nash_conv{end}"] for p in points] for end in ("", "_low", "_high")
            )
            if points and name not in learners:
                handles[name] = axes.axhline(mean[0], color="grey", ls=_REFERENCE_DASHES[name])
            elif points:
                steps, look = [p["steps"] for p in points], look_of(style)
                (handles[name],) = axes.plot(steps, mean, ms=4, clip_on=False, **look)
                if None not in low:
                    axes.fill_between(steps, low, high, color=look["color"], alpha=0.12, lw=0)
        axes.set_yscale("symlog", linthresh=_FLOOR, linscale=0.3)
        axes.set(title=task, xlabel="environment steps", ylabel="nash_conv / uniform play's")
        axes.set(xlim=(0, settings["steps"]), ylim=(0, max(2.5, axes.get_ylim()[1])))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=4)
        axes.grid(alpha=0.3)
    legend = figure.legend(
        [handles[name] for name in labels if name in handles],
        [labels[name] for name in labels if name in handles],
        loc="outside right center",
        frameon=False,
        handlelength=3.5,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.suptitle(f"Distance from Nash play, which is at 0\n{seeds}", fontsize=11)
    return figure


def look_of(number: int) -> dict[str, Any]:
    """Curves that share a colour differ in their dashes and their markers."""
    lap, colour = divmod(number, len(COLOURS))
    return {
        "color": COLOURS[colour],
        "linestyle": _DASHES[lap % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markerfacecolor": "white" if lap % 2 else COLOURS[colour],
    }


def _label(name: str) -> str:
    """With a blank in front, since matplotlib hides a label that starts with an underscore."""
    return textwrap.fill(name, 40, initial_indent=" ", subsequent_indent="    ")
