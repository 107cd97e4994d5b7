"""The benchmark's learning curves as a picture."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pmu_env.drawing.pictures import new_figure

from ..output import COLOURS
from .algorithms import BLIND

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLOOR = 1e-3  # the axis is linear below this share, so that an exact 0 has a place
_MARKERS = "osD^vP*X"
_REFERENCE_DASHES = {"uniform": "--", BLIND: ":"}


def draw_curves(settings: dict[str, Any], curves: list[dict[str, Any]]) -> Figure:
    """A panel for each task: `nash_conv` as a share of uniform play's, against steps."""
    tasks = settings["tasks"]
    columns = min(len(tasks), 2 if len(tasks) == 4 else 3)
    rows = -(-len(tasks) // columns)
    figure = new_figure()
    figure.set_size_inches(4.2 * columns + 2, 3.2 * rows + 0.6)
    figure.set_layout_engine("constrained")
    handles = {}
    for number, task in enumerate(tasks, 1):
        axes = figure.add_subplot(rows, columns, number)
        for style, name in enumerate([*settings["algorithms"], *_REFERENCE_DASHES]):
            points = [row for row in curves if (row["task"], row["algorithm"]) == (task, name)]
            mean, low, high = (
                [p[f"relative_nash_conv{end}"] for p in points] for end in ("", "_low", "_high")
            )
            if points and name in _REFERENCE_DASHES:
                handles[name] = axes.axhline(mean[0], color="grey", ls=_REFERENCE_DASHES[name])
            elif points:
                steps, colour = [p["steps"] for p in points], COLOURS[style % len(COLOURS)]
                (handles[name],) = axes.plot(
                    steps,
                    mean,
                    color=colour,
                    marker=_MARKERS[style % len(_MARKERS)],
                    ms=4,
                    clip_on=False,
                )
                if None not in low:
                    axes.fill_between(steps, low, high, color=colour, alpha=0.15, lw=0)
        axes.set_yscale("symlog", linthresh=_FLOOR, linscale=0.3)
        axes.set(title=task, xlabel="environment steps", ylabel="nash_conv / uniform play's")
        axes.set(xlim=(0, settings["steps"]), ylim=(0, max(2.5, axes.get_ylim()[1])))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params(axis="x", nbins=4)
        axes.grid(alpha=0.3)
    legend = figure.legend(
        handles.values(),
        [f" {name}" for name in handles],
        loc="outside right center",
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    seeds = len(settings["seeds"])
    spread = f"mean of {seeds} seeds, 95 % interval" if seeds > 1 else "one seed"
    figure.suptitle(f"Distance from Nash play, which is at 0 ({spread})", fontsize=11)
    return figure
