"""Pictures of a round, of two strategies or of an audit, on the grid."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import usage
from ..arrays import Floats
from ..core.board import Board
from ..core.game import BaseGame, grid_rules_of
from ..core.rules import Scene
from ..core.strategies import Policy
from ..errors import InputError, counted
from ..grid.topology import Topology
from .layout import ASPECT, neighbourhood
from .panel import Marks, Sites, draw_panel, legend_handles
from .text import headline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WHOLE_GRID = 150  # a grid with more buses is shown in part
_PANELS = 4
_LABELLED = 10  # so many of the most exposed PMUs
_VISIBLE = 0.005  # a smaller probability is not drawn


class _Installed(NamedTuple):
    topology: Topology
    pmus: tuple[int, ...]


def new_figure(dpi: int = 100) -> Figure:
    """A figure that needs no display and that pyplot does not track."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(dpi=dpi)).figure


def plot_strategies(game: BaseGame[Any], attacker: Policy, defender: Policy) -> Figure:
    """Draw on the grid how often each measurement is falsified and each bus gets an extra PMU.

    Of a campaign it draws the first round, and of districts the one that costs most. A grid of more
    than 150 buses is shown around its four most attacked PMUs. Returns a Matplotlib figure: call
    its `savefig`.
    """
    if not isinstance(game, BaseGame):
        raise InputError(
            f"game must be a Game or a game of another kind, not {game!r}; see make_game"
        )
    usage.report_exact_model()  # the title has exact figures
    overview = grid_rules_of(game).overview(attacker, defender)
    board, share, falsified, placed, title, errors = overview
    marks = _marks(board, falsified, placed, errors)
    marks.numbers, marks.zibs = True, _zibs(board)
    ranked = np.argsort(-share, kind="stable")[:_PANELS].tolist()
    ranked = [pmu for pmu in ranked if share[pmu] > 0] or ranked[:1]
    label = board.topology.label
    panels = {
        int(board.pmu_positions[pmu]): f"PMU {label(board.pmus[pmu])}: {share[pmu]:.0%} of attacks"
        for pmu in ranked
    }
    if board.topology.size > WHOLE_GRID:
        title += f"\nshown: the surroundings of {share[ranked].sum():.0%} of attacks"
    figure = new_figure()
    _draw(figure, board, marks, title, panels)
    return figure


def plot_exposure(
    topology: Topology,
    losses: Mapping[int, float],
    unobserved: Sequence[int],
    added: Sequence[int],
    title: str,
) -> Figure:
    """Draw each PMU's loss, given by bus number with the worst first, and the added PMUs."""
    at, worst, ranking = topology.positions, max(losses.values()) or 1, list(losses)
    marks = Marks(
        exposure={at[pmu]: loss / worst for pmu, loss in losses.items()},
        unobserved={at[bus] for bus in unobserved},
        extra={at[bus]: 1 for bus in added},
        labels={at[pmu]: f"{losses[pmu]:.3g}°" for pmu in ranking[:_LABELLED]},
    )
    marks.labels |= {at[bus]: f"#{order}" for order, bus in enumerate(added, 1)}
    panels = {at[pmu]: f"around PMU {topology.label(pmu)}" for pmu in ranking[:_PANELS]}
    figure = new_figure()
    _draw(figure, _Installed(topology, tuple(losses)), marks, title, panels)
    return figure


def draw_round(figure: Figure, board: Board, scene: Scene | None, campaign: bool) -> None:
    """Draw a round, or the bare grid before the first one."""
    marks, centre, positions = Marks(), board.pmus[0], board.topology.positions
    if scene is not None:
        falsified = np.bincount(scene.falsified).astype(float)
        placed = np.isin(np.arange(len(board.candidates)), scene.defence).astype(float)
        errors = dict(zip(scene.falsified.tolist(), scene.errors, strict=False))
        marks = _marks(board, falsified, placed, errors)
        marks.caught, marks.moving = scene.detected, scene.moving
        marks.secured = {positions[bus] for bus in scene.secured}
        centre = board.candidates[scene.defence[0]]
        if len(scene.falsified):
            centre = board.pmus[board.owner[scene.falsified[0]]]
    marks.campaign, marks.zibs = campaign, _zibs(board)
    caption = f"around bus {centre}, in a grid of {board.topology.size:,} buses"
    _draw(figure, board, marks, headline(board, scene), {positions[centre]: caption})


def _zibs(board: Board) -> set[int]:
    return set(board.zibs[~board.topology.is_star[board.zibs]].tolist())


def _marks(board: Board, falsified: Floats, placed: Floats, errors: Mapping[int, str]) -> Marks:
    marks = Marks(errors={(board.near[m], board.far[m]): text for m, text in errors.items()})
    for m in (falsified >= _VISIBLE).nonzero()[0].tolist():
        if board.is_line[m]:
            marks.flows[int(board.near[m]), int(board.far[m])] = falsified[m]
        else:
            marks.angles[int(board.near[m])] = falsified[m]
    for pick in (placed >= _VISIBLE).nonzero()[0].tolist():
        marks.extra[board.topology.positions[board.candidates[pick]]] = placed[pick]
    return marks


def _draw(figure: Figure, board: Sites, marks: Marks, title: str, panels: dict[int, str]) -> None:
    """Draw the whole grid, or one panel around each of the given PMUs if it is large."""
    size = board.topology.size
    views = {"": tuple(range(size))}
    if size > WHOLE_GRID:
        views = {caption: _surroundings(board, pmu, marks) for pmu, caption in panels.items()}
    columns = min(len(views), 2)
    rows = math.ceil(len(views) / columns)
    width = 8 if size <= 40 else 10 if size > WHOLE_GRID and columns == 1 else 14
    height = width / columns / ASPECT * rows + 1.4
    figure.set_size_inches(width, 0.16 * round(height / 0.16))  # video codecs want multiples of 16
    handles = legend_handles(marks, bool(board.topology.star_points))
    has_two_rows = marks.campaign or len(handles) > 6
    grid_spec = figure.add_gridspec(
        rows,
        columns,
        left=0.01,
        right=0.99,
        bottom=(0.6 if has_two_rows else 0.45) / height,
        top=1 - (1.1 if size > WHOLE_GRID else 0.8) / height,
        wspace=0.04,
        hspace=0.08,
    )
    for number, (caption, buses) in enumerate(views.items()):
        axes = figure.add_subplot(grid_spec[number])
        draw_panel(axes, board, buses, marks)
        is_round = not marks.numbers and not marks.exposure
        if is_round and (outside := len(marks.extra.keys() - set(buses))):
            caption += f"; {counted(outside, 'extra PMU')} outside this view"
        axes.set_title(caption, fontsize=10, pad=3, parse_math=False)
        axes.set_frame_on(bool(caption))
    lines = [textwrap.shorten(line, 12 * width, placeholder=" ...") for line in title.split("\n")]
    figure.suptitle("\n".join(lines), y=1 - 0.12 / height, fontsize=11, parse_math=False)

    figure.legend(
        handles=handles,
        loc="lower center",
        ncols=math.ceil(len(handles) / 2) if has_two_rows else 7,
        frameon=False,
        fontsize=9,
        columnspacing=1,
        handletextpad=0.4,
    )


def _surroundings(board: Sites, pmu: int, marks: Marks) -> tuple[int, ...]:
    """The PMU, the buses that it sees, the PMUs next to those, and a little more."""
    near = board.topology.neighbours
    hosts = {board.topology.positions[bus] for bus in board.pmus}.union(marks.extra)
    watching = [bus for seen in near[pmu] for bus in near[seen] if bus in hosts]
    return neighbourhood(board.topology, [pmu, *near[pmu], *watching][:WHOLE_GRID], 20)
