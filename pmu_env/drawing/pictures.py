"""Pictures of a round, or of two strategies, on the grid."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import usage
from ..arrays import Floats, Ints
from ..campaign.campaign import Campaign
from ..campaign.policies import ask
from ..errors import InputError
from ..game.board import Board
from ..game.case import Policy, engine_of
from ..game.game import Game
from ..game.play import Scene
from ..game.strategies import AttackMix, survival
from .layout import ASPECT, neighbourhood
from .panel import Marks, draw_panel, legend_handles
from .text import headline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WHOLE_GRID = 150  # a grid with more buses is shown in part
_PANELS = 4
_VISIBLE = 0.005  # a smaller probability is not drawn
_HOW_OFTEN = "how often each flow or angle is falsified, and each extra PMU is placed"


def new_figure() -> Figure:
    """A figure that needs no display and that pyplot does not track."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(dpi=100)).figure


def plot_strategies(game: Game | Campaign, attacker: Policy, defender: Policy) -> Figure:
    """Draw on the grid how often each measurement is falsified and each bus gets an extra PMU.

    Of a campaign it draws the first round. A grid of more than 150 buses is shown around its four
    most attacked PMUs. Returns a Matplotlib figure: call its `savefig`.
    """
    usage.report_exact_model()  # the title has exact figures
    if isinstance(game, Campaign):
        return _plot_mix(engine_of(game).board, _opening(game, attacker, defender))
    if not isinstance(game, Game):
        raise InputError(f"game must be a Game or a Campaign, not {game!r}; see make_game")
    return _plot_mix(engine_of(game).board, _one_round(game, attacker, defender))


class _Mix(NamedTuple):
    attack: AttackMix
    placed: Floats  # the probability of an extra PMU at each candidate
    title: str


def _one_round(game: Game, attacker: Any, defender: Any) -> _Mix:
    model = engine_of(game).model
    if attacker is None:
        model.check_matrix_size(len(game.attacks))
        attacker = np.full(len(game.attacks), 1 / len(game.attacks))
    alone = sparse.eye_array(len(game.candidates), dtype=bool, format="csr")
    placed = 1 - survival(alone, model.read_defender(defender))
    pair = model.matchup(attacker, defender)
    title = (
        f"{game.grid.name}{' with noise' * bool(game.noise)}: expected error {pair.payoff:.4f}°, "
        f"{pair.detection_rate:.1%} of attacks caught\n{_HOW_OFTEN}"
    )
    return _Mix(model.read_attacker(attacker), placed, title)


def _opening(campaign: Campaign, attacker: Policy, defender: Policy) -> _Mix:
    model, only_state = engine_of(campaign).model, np.ones(1, bool)
    *attacks, waits = ask(attacker, "attacker", model.first_history(), only_state)[:, 0]
    placed = ask(defender, "defender", model.first_history(), only_state)[:, 0]
    pair = model.matchup(attacker, defender)
    title = (
        f"{campaign.grid.name}, {campaign.rounds} rounds: expected error {pair.payoff:.4f}° in "
        f"all, an alarm in {pair.detection_rate:.1%} of campaigns\n"
        f"round 1 ({waits:.0%} waits): {_HOW_OFTEN}"
    )
    return _Mix(AttackMix(np.arange(len(attacks)), np.array(attacks)), placed, title)


def _plot_mix(board: Board, mix: _Mix) -> Figure:
    attacks, probabilities = mix.attack
    marks = _marks(board, attacks, probabilities, mix.placed)
    marks.numbers = True
    share = np.bincount(board.numbering.split(attacks)[0], probabilities)
    ranked = np.argsort(-share, kind="stable")[:_PANELS].tolist()
    ranked = [pmu for pmu in ranked if share[pmu] > 0] or ranked[:1]
    panels = {
        int(board.pmu_positions[pmu]): f"PMU {board.pmus[pmu]}: {share[pmu]:.0%} of attacks"
        for pmu in ranked
    }
    title = mix.title
    if board.topology.size > WHOLE_GRID:
        title += f"\nshown: the surroundings of {share[ranked].sum():.0%} of attacks"
    figure = new_figure()
    _draw(figure, board, marks, title, panels)
    return figure


def draw_round(figure: Figure, board: Board, scene: Scene | None, campaign: bool) -> None:
    """Draw a round, or the bare grid before the first one."""
    marks, centre, positions = Marks(), board.pmus[0], board.topology.positions
    if scene is not None:
        attacks = np.array([] if scene.attack is None else [scene.attack], np.int64)
        placed = np.isin(np.arange(len(board.candidates)), scene.defence).astype(float)
        marks = _marks(board, attacks, np.ones(1), placed)
        marks.caught, marks.moving = scene.detected, scene.moving
        marks.secured = {positions[bus] for bus in scene.secured}
        centre = board.candidates[scene.defence[0]]
        if scene.attack is not None:
            centre = board.attacks[scene.attack].pmu
    marks.campaign = campaign
    caption = f"around bus {centre}, in a grid of {board.topology.size:,} buses"
    _draw(figure, board, marks, headline(board, scene), {positions[centre]: caption})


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
        bottom=(0.6 if marks.campaign else 0.45) / height,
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
        ncols=4 if marks.campaign else 6,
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
