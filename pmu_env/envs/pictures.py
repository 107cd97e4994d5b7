"""Pictures of a round, or of two strategies, on the grid."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Ints
from ..game.game import Game
from ..game.measures import Matchup
from ..game.strategies import Strategy, read_attack_mix, survival
from .layout import ASPECT, neighbourhood, positions
from .rendering import Round

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WHOLE_GRID = 150  # a grid with more buses is shown in part
_PANELS = 4
_VISIBLE = 0.005  # a smaller probability is not drawn

# Okabe and Ito's colour-blind-safe palette. Shapes and line styles say the same as the colours.
_BASE, _EXTRA, _ATTACK, _LINE = "#0072B2", "#F0E442", "#D55E00", "#A0A0A0"
_BUS_STYLES: dict[str, dict[str, Any]] = {
    "bus": {"marker": "o", "mfc": "white", "mec": "#555555"},
    "base PMU": {"marker": "s", "mfc": _BASE, "mec": _BASE},
    "extra PMU": {"marker": "h", "mfc": _EXTRA, "mec": "black"},
}
_RING: dict[str, Any] = {"marker": "s", "mfc": "none", "mec": _ATTACK, "mew": 3, "ls": ""}


@dataclass
class _Marks:
    """Probabilities of what to highlight; buses are positions in the grid."""

    flows: dict[tuple[int, int], float] = field(default_factory=dict)  # by PMU and far end
    angles: dict[int, float] = field(default_factory=dict)
    extra: dict[int, float] = field(default_factory=dict)
    caught: bool = False
    numbers: bool = False  # write the probabilities


def new_figure() -> Figure:
    """A figure that needs no display and that pyplot does not track."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(dpi=100)).figure


def plot_strategies(game: Game, attacker: Strategy, defender: Strategy) -> Figure:
    """Draw on the grid how often each measurement is falsified and each bus gets an extra PMU.

    A grid of more than 150 buses is shown around its four most attacked PMUs. Returns a
    Matplotlib figure: call its `savefig`.
    """
    from scipy import sparse

    if attacker is None:
        game._check_matrix_size(len(game.attacks))
        attacker = np.full(len(game.attacks), 1 / len(game.attacks))
    attacks, probabilities = read_attack_mix(attacker, len(game.attacks))
    alone = sparse.eye_array(len(game.candidates), dtype=bool, format="csr")
    marks = _marks(game, attacks, probabilities, 1 - survival(alone, game._defence(defender)))
    marks.numbers = True

    table = game._payoff.measurements
    share = np.bincount(game._payoff.numbering.split(attacks)[0], probabilities)
    ranked = [p for p in np.argsort(-share, kind="stable")[:_PANELS].tolist() if share[p] > 0]
    panels = {
        int(table.near[table.starts[p]]): f"PMU {game.pmus[p]}: {share[p]:.0%} of attacks"
        for p in ranked
    }
    pair = Matchup(game, attacker, defender)
    title = (
        f"{game.grid.name}: expected error {pair.payoff:.4f}°, {pair.detection_rate:.1%} of attacks caught\n"
        "how often each flow or angle is falsified, and each extra PMU is placed"
    )
    if len(game.grid.buses) > WHOLE_GRID:
        title += f"\nshown: the surroundings of {share[ranked].sum():.0%} of attacks"
    figure = new_figure()
    _draw(figure, game, marks, title, panels)
    return figure


def draw_round(figure: Figure, game: Game, last: Round | None, title: str) -> None:
    """Draw a round, or the bare grid before the first one."""
    marks, centre = _Marks(), game.pmus[0]
    if last is not None:
        attack, defence, _, detected = last
        placed = np.isin(np.arange(len(game.candidates)), defence).astype(float)
        marks = _marks(game, np.array([attack]), np.ones(1), placed)
        marks.caught, centre = detected, game.attacks[attack].pmu
    caption = f"around PMU {centre}, in a grid of {len(game.grid.buses):,} buses"
    _draw(figure, game, marks, title, {game.grid._positions[centre]: caption})


def _marks(game: Game, attacks: Ints, probabilities: Any, placed: Any) -> _Marks:
    table, marks = game._payoff.measurements, _Marks()
    row, measurement = game._payoff.numbering.decode(attacks)
    falsified = np.bincount(measurement, probabilities[row])
    for m in (falsified >= _VISIBLE).nonzero()[0].tolist():
        if table.is_line[m]:
            marks.flows[int(table.near[m]), int(table.far[m])] = falsified[m]
        else:
            marks.angles[int(table.near[m])] = falsified[m]
    for pick in (placed >= _VISIBLE).nonzero()[0].tolist():
        marks.extra[game.grid._positions[game.candidates[pick]]] = placed[pick]
    return marks


def _draw(figure: Figure, game: Game, marks: _Marks, title: str, panels: dict[int, str]) -> None:
    """Draw the whole grid, or one panel around each of the given PMUs if it is large."""
    import textwrap

    from matplotlib.lines import Line2D

    size = len(game.grid.buses)
    views = {"": tuple(range(size))}
    if size > WHOLE_GRID:
        views = {caption: _surroundings(game, pmu, marks) for pmu, caption in panels.items()}
    columns = min(len(views), 2)
    rows = -(-len(views) // columns)
    width = 8 if size <= 40 else 10 if size > WHOLE_GRID and columns == 1 else 14
    height = width / columns / ASPECT * rows + 1.4
    figure.set_size_inches(width, 0.16 * round(height / 0.16))  # video codecs want multiples of 16
    grid_spec = figure.add_gridspec(
        rows,
        columns,
        left=0.01,
        right=0.99,
        bottom=0.45 / height,
        top=1 - (1.1 if size > WHOLE_GRID else 0.8) / height,
        wspace=0.04,
        hspace=0.08,
    )
    for number, (caption, buses) in enumerate(views.items()):
        axes = figure.add_subplot(grid_spec[number])
        _draw_panel(axes, game, buses, marks)
        axes.set_title(caption, fontsize=10, pad=3)
        axes.set_frame_on(bool(caption))
    lines = [textwrap.shorten(line, 12 * width, placeholder=" ...") for line in title.split("\n")]
    figure.suptitle("\n".join(lines), y=1 - 0.12 / height, fontsize=11, parse_math=False)

    handles = [
        Line2D([], [], ls="", ms=10, label=name, **style) for name, style in _BUS_STYLES.items()
    ]
    for caught, name in (
        [(False, "")] if marks.numbers else [(False, ", missed"), (True, ", caught")]
    ):
        handles.append(Line2D([], [], lw=3, label=f"falsified flow{name}", **_flow_style(caught)))
    handles.append(Line2D([], [], ms=11, label="falsified angle", **_RING))
    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=6,
        frameon=False,
        fontsize=9,
        columnspacing=1,
        handletextpad=0.4,
    )


def _surroundings(game: Game, pmu: int, marks: _Marks) -> tuple[int, ...]:
    """The PMU, the buses that it sees, the PMUs next to those, and a little more."""
    near = game.grid._near
    hosts = {game.grid._positions[bus] for bus in game.pmus}.union(marks.extra)
    watching = [bus for seen in near[pmu] for bus in near[seen] if bus in hosts]
    return neighbourhood(game.grid, [pmu, *near[pmu], *watching][:WHOLE_GRID], 20)


def _flow_style(caught: bool) -> dict[str, Any]:
    return {"color": _ATTACK, "ls": (0, (1, 0.8)) if caught else "-"}


def _draw_panel(axes: Any, game: Game, buses: tuple[int, ...], marks: _Marks) -> None:
    from matplotlib.collections import LineCollection

    grid = game.grid
    at = dict(zip(buses, positions(grid, buses), strict=True))
    digits = max(len(str(grid._numbers[buses[-1]])), 2)
    font = 10 if len(grid.buses) <= 40 else 8
    marker = font * (0.64 * digits + 0.75)
    axes.set(xlim=(-0.09, ASPECT + 0.09), ylim=(-0.07, 1.09), xticks=[], yticks=[])
    lines = [(at[a], at[b]) for a in buses for b in grid._near[a] if a < b and b in at]
    axes.add_collection(LineCollection(lines, colors=_LINE, linewidths=1, zorder=1))

    def write(point: Any, text: str, colour: str, lift: float = 0) -> None:
        if marks.numbers:
            box = {"boxstyle": "round,pad=0.15", "fc": colour if lift else "white", "ec": colour}
            place = {
                "xytext": (0, lift),
                "textcoords": "offset points",
                "ha": "center",
                "va": "center",
            }
            axes.annotate(text, point, fontsize=font - 1, bbox=box, zorder=6, **place)

    for (pmu, far), p in marks.flows.items():
        if pmu in at and far in at:
            axes.plot(
                *zip(at[pmu], at[far], strict=True),
                lw=2 + 3 * p,
                zorder=2,
                **_flow_style(marks.caught),
            )
            share = 0.35 if (far, pmu) in marks.flows else 0.5
            write(at[pmu] + share * (at[far] - at[pmu]), f"{p:.0%}", _ATTACK)
    for pmu, p in marks.angles.items():
        if pmu in at:
            axes.plot(*at[pmu], ms=marker + 5, zorder=3, **_RING)
            write(at[pmu], f"{p:.0%}", "#F5B58A", marker / 2 + font + 1)

    base, groups = set(game.pmus), defaultdict(list)
    for bus in buses:
        kind = (
            "base PMU"
            if grid._numbers[bus] in base
            else "extra PMU"
            if bus in marks.extra
            else "bus"
        )
        groups[kind].append(at[bus])
        colour = "white" if kind == "base PMU" else "black"
        axes.text(
            *at[bus],
            grid._numbers[bus],
            ha="center",
            va="center_baseline",
            size=font,
            color=colour,
            zorder=5,
        )
        if kind == "extra PMU":
            write(at[bus], f"{marks.extra[bus]:.0%}", _EXTRA, marker * 0.65 + font * 0.7)
    for kind, points in groups.items():
        scale = {"bus": 1, "base PMU": 0.95, "extra PMU": 1.25}[kind]
        axes.plot(*np.transpose(points), ls="", ms=marker * scale, zorder=4, **_BUS_STYLES[kind])
