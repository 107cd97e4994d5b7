"""The suite's two pictures, at the width of a paper's column."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from pmu_env.drawing.pictures import new_figure

from ..harness.chart import look_of
from ..harness.report import Row
from ..latex import MATH
from ..output import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNIT = "NashConv, % of uniform play's"

_WIDTH, _FONT = 3.35, 7  # inches, points
_FLOOR = 0.1  # per cent; a lower score is drawn at this
_BLACK = COLOURS.index("#000000")


def name_of(row: Row) -> str:
    return f"{row['label']} [{'; '.join(row['marks'])}]" if row["marks"] else str(row["label"])


def draw_abilities(abilities: dict[str, str], rows: list[Row]) -> Figure:
    """For each ability and rule, the mean, and a line from the best seed to the worst."""
    figure = _figure(0.7 + len(abilities) * max(0.06 * len(rows), 0.25), rows)
    axes = figure.add_subplot()
    for number, (row, look) in enumerate(zip(rows, _looks(rows), strict=True)):
        for place, task in enumerate(abilities):
            if scores := row["scores"][task]:
                low, mean, high = _per_cent([min(scores), np.mean(scores), max(scores)])
                height = place + 0.8 * ((number + 0.5) / len(rows) - 0.5)
                axes.hlines(height, low, high, color=look["color"], linewidth=look["linewidth"])
                axes.plot(mean, height, clip_on=False, **look)
    for place in range(0, len(abilities), 2):
        axes.axhspan(place - 0.5, place + 0.5, color="0.94", zorder=0)
    axes.set_yticks(range(len(abilities)), [textwrap.fill(one, 12) for one in abilities.values()])
    axes.set(xscale="log", ylim=(len(abilities) - 0.5, -0.5))
    axes.axvline(100, color="grey", linestyle="--", linewidth=0.6)
    axes.set_xlabel(f"{UNIT} (lower is better)\nmean and range of the seeds", fontsize=_FONT)
    axes.xaxis.set_major_formatter(_tick_label)
    axes.tick_params(labelsize=_FONT, which="both")
    axes.tick_params(axis="y", length=0)
    axes.tick_params(which="minor", labelbottom=False)
    return figure


def draw_learning(
    abilities: dict[str, str], rows: list[Row], curves: Callable[[Row, str], list[list[Row]]]
) -> Figure:
    """A panel for each ability, with the mean over the seeds and a band for their range.

    The final scores stand side by side after the curves' end, so that none hides another.
    """
    lines = math.ceil(len(abilities) / 2)
    figure = _figure(max(0.7 + 1.1 * lines, 2.5), rows)
    ends = [curve[-1]["steps"] for row in rows for task in abilities for curve in curves(row, task)]
    end = max([*ends, 1]) / 1000
    for place, (task, ability) in enumerate(abilities.items(), 1):
        axes = figure.add_subplot(lines, min(len(abilities), 2), place)
        shown, has_curves = [100.0], False
        for number, (row, look) in enumerate(zip(rows, _looks(rows), strict=True), 1):
            if not (own := curves(row, task)):
                continue
            steps, scores = _side_by_side(own)
            low, mean, high = _per_cent([scores.min(0), scores.mean(0), scores.max(0)])
            axes.plot(steps / 1000, mean, color=look["color"], linewidth=look["linewidth"])
            axes.fill_between(steps / 1000, low, high, color=look["color"], alpha=0.15, lw=0)
            beside = end * (1 + 0.08 * number)
            axes.vlines(beside, low[-1], high[-1], color=look["color"], linewidth=0.6)
            axes.plot(beside, mean[-1], **look)
            shown += [low.min(), high.max()]
            has_curves |= len(steps) > 1
        if len(shown) > 1 and not has_curves:
            axes.text(0.05, 0.5, "scored only\nat the end", size=_FONT, transform=axes.transAxes)
        axes.axhline(100, color="grey", linestyle="--", linewidth=0.6)
        bottom, top = min(min(shown) / 1.3, 25), max(shown) * 1.3
        axes.set(ylim=(bottom, top), yscale="log", xlim=(0, end * (1.08 + 0.08 * len(rows))))
        axes.set_title(ability, fontsize=_FONT, pad=2)
        axes.set_xticks([0, round(end / 2, 1), round(end, 1)])
        axes.set_yticks([tick for tick in (0.1, 0.3, 1, 3, 10, 30, 100) if bottom <= tick <= top])
        axes.xaxis.set_major_formatter("{x:.3g}" if end < 10 else "{x:.0f}")
        axes.yaxis.set_major_formatter(_tick_label)
        axes.tick_params(labelsize=_FONT, length=2, pad=1)
        axes.minorticks_off()
    figure.supxlabel("thousands of rounds, and then the final scores", fontsize=_FONT)
    figure.supylabel(f"{UNIT} (mean and range)", fontsize=_FONT)
    return figure


def _side_by_side(curves: list[list[Row]]) -> tuple[Any, Any]:
    """The steps from where all curves have begun, and each curve's latest score at those."""
    by_curve = [[point["steps"] for point in curve] for curve in curves]
    steps = np.unique(np.concatenate(by_curve))
    steps = steps[steps >= max(own[0] for own in by_curve)]
    scores = [
        [curve[at - 1]["relative_nash_conv"] for at in np.searchsorted(own, steps, "right")]
        for curve, own in zip(curves, by_curve, strict=True)
    ]
    return steps, np.array(scores)


def _tick_label(value: float, position: object) -> str:
    """Lower scores are clipped to the floor, and its label says so."""
    return f"≤{value:g}" if math.isclose(value, _FLOOR) else f"{value:g}"


def _looks(rows: list[Row]) -> list[dict[str, Any]]:
    """A published rule keeps its colour at any rank. Yours are bolder, and the first is black."""
    published = sorted(row["algorithm"] for row in rows if row["published"])
    free = [number for number in range(len(published), len(rows) + 1) if number != _BLACK]
    own = iter([_BLACK, *free])
    return [
        look_of(published.index(row["algorithm"])) | {"linewidth": 0.8, "markersize": 3}
        if row["published"]
        else look_of(next(own)) | {"linewidth": 1.3, "markersize": 4.5, "zorder": 3}
        for row in rows
    ]


def _per_cent(shares: list[Any]) -> Any:
    return np.maximum(100 * np.array(shares), _FLOOR)


def _figure(height: float, rows: list[Row]) -> Figure:
    """With a legend on top, for which it is made higher."""
    from matplotlib.lines import Line2D

    labels = [textwrap.fill(name_of(row), 52) for row in rows]
    columns = max(min(52 // (max(map(len, labels), default=1) + 4), 3), 1)
    lines = sum(label.count("\n") + 1 for label in labels)
    figure = new_figure(dpi=300)
    figure.set_size_inches(_WIDTH, height + 0.14 * math.ceil(lines / columns))
    figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.02)
    handles = [Line2D([], [], **look) for look in _looks(rows)]
    legend = figure.legend(
        handles,
        [f" {label}" for label in labels],  # Matplotlib hides one that starts with an underscore
        loc="outside upper center",
        ncols=columns,
        frameon=False,
        fontsize=_FONT,
        handletextpad=0.2,
        labelspacing=0.25,
    )
    for text in legend.get_texts():
        text.set_parse_math(bool(MATH.search(text.get_text())))
    return figure
