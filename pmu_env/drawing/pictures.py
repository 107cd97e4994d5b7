"""Pictures of a round, or of two strategies, on the grid."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..arrays import Ints
from ..game.board import Board
from ..game.case import engine_of
from ..game.game import Game
from ..game.play import Scene
from ..game.strategies import Strategy, read_attack_mix, survival
from .layout import ASPECT, neighbourhood
from .panel import Marks, draw_panel, legend_handles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WHOLE_GRID = 150  # a grid with more buses is shown in part
_PANELS = 4
_VISIBLE = 0.005  # a smaller probability is not drawn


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
    board, model = engine_of(game).board, engine_of(game).model
    if attacker is None:
        model.check_matrix_size(len(game.attacks))
        attacker = np.full(len(game.attacks), 1 / len(game.attacks))
    attacks, probabilities = read_attack_mix(attacker, len(game.attacks))
    alone = sparse.eye_array(len(game.candidates), dtype=bool, format="csr")
    placed = 1 - survival(alone, model.read_defender(defender))
    marks = _marks(board, attacks, probabilities, placed)
    marks.numbers = True

    table = board.measurements
    share = np.bincount(board.numbering.split(attacks)[0], probabilities)
    ranked = [p for p in np.argsort(-share, kind="stable")[:_PANELS].tolist() if share[p] > 0]
    panels = {
        int(table.near[table.starts[p]]): f"PMU {game.pmus[p]}: {share[p]:.0%} of attacks"
        for p in ranked
    }
    pair = model.matchup(attacker, defender)
    title = (
        f"{game.grid.name}: expected error {pair.payoff:.4f}°, "
        f"{pair.detection_rate:.1%} of attacks caught\n"
        "how often each flow or angle is falsified, and each extra PMU is placed"
    )
    if len(game.grid.buses) > WHOLE_GRID:
        title += f"\nshown: the surroundings of {share[ranked].sum():.0%} of attacks"
    figure = new_figure()
    _draw(figure, board, marks, title, panels)
    return figure


def draw_round(figure: Figure, board: Board, scene: Scene | None, title: str) -> None:
    """Draw a round, or the bare grid before the first one."""
    marks, centre = Marks(), board.pmus[0]
    if scene is not None:
        attack, defence, detected = scene.attack, scene.defence, scene.detected
        placed = np.isin(np.arange(len(board.candidates)), defence).astype(float)
        marks = _marks(board, np.array([attack]), np.ones(1), placed)
        marks.caught, centre = detected, board.attacks[attack].pmu
    caption = f"around PMU {centre}, in a grid of {board.topology.size:,} buses"
    _draw(figure, board, marks, title, {board.topology.positions[centre]: caption})


def _marks(board: Board, attacks: Ints, probabilities: Any, placed: Any) -> Marks:
    table, marks = board.measurements, Marks()
    row, measurement = board.numbering.decode(attacks)
    falsified = np.bincount(measurement, probabilities[row])
    for m in (falsified >= _VISIBLE).nonzero()[0].tolist():
        if table.is_line[m]:
            marks.flows[int(table.near[m]), int(table.far[m])] = falsified[m]
        else:
            marks.angles[int(table.near[m])] = falsified[m]
    for pick in (placed >= _VISIBLE).nonzero()[0].tolist():
        marks.extra[board.topology.positions[board.candidates[pick]]] = placed[pick]
    return marks


def _draw(figure: Figure, board: Board, marks: Marks, title: str, panels: dict[int, str]) -> None:
    """Draw the whole grid, or one panel around each of the given PMUs if it is large."""
    size = board.topology.size
    views = {"": tuple(range(size))}
    if size > WHOLE_GRID:
        views = {caption: _surroundings(board, pmu, marks) for pmu, caption in panels.items()}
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
        draw_panel(axes, board, buses, marks)
        if not marks.numbers and (outside := len(marks.extra.keys() - set(buses))):
            caption += f"; {outside} extra PMU{'s' * (outside > 1)} outside this view"
        axes.set_title(caption, fontsize=10, pad=3)
        axes.set_frame_on(bool(caption))
    lines = [textwrap.shorten(line, 12 * width, placeholder=" ...") for line in title.split("\n")]
    figure.suptitle("\n".join(lines), y=1 - 0.12 / height, fontsize=11, parse_math=False)

    figure.legend(
        handles=legend_handles(marks),
        loc="lower center",
        ncols=6,
        frameon=False,
        fontsize=9,
        columnspacing=1,
        handletextpad=0.4,
    )


def _surroundings(board: Board, pmu: int, marks: Marks) -> tuple[int, ...]:
    """The PMU, the buses that it sees, the PMUs next to those, and a little more."""
    near = board.topology.neighbours
    hosts = {board.topology.positions[bus] for bus in board.pmus}.union(marks.extra)
    watching = [bus for seen in near[pmu] for bus in near[seen] if bus in hosts]
    return neighbourhood(board.topology, [pmu, *near[pmu], *watching][:WHOLE_GRID], 20)
