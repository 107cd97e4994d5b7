"""The render modes. Matplotlib is loaded only when a picture is asked for."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..errors import listing
from ..game.game import Game

RENDER_MODES = ["ansi", "rgb_array", "human"]
RENDER_FPS = 2

Round = tuple[int, tuple[int, ...], float, bool]  # attack, defence, impact, detected

_MAX_TEXT_ROWS = 40


class Renderer:
    """Draws a game and its latest round."""

    def __init__(self, game: Game) -> None:
        self._game = game
        self._window: Any = None

    def render(self, mode: str | None, last: Round | None) -> Any:
        if mode is None:
            warnings.warn("render() does nothing without a render_mode", stacklevel=3)
            return None
        if mode == "ansi":
            return as_text(self._game, last)
        from .pictures import draw_round, new_figure

        if mode == "human":
            self._show(last)
            return None
        figure: Any = new_figure()
        draw_round(figure, self._game, last, headline(self._game, last))
        figure.canvas.draw()
        return np.array(figure.canvas.buffer_rgba())[..., :3].copy()

    def close(self) -> None:
        if self._window is not None:
            from matplotlib import pyplot

            pyplot.close(self._window)
            self._window = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_window": None}

    def _show(self, last: Round | None) -> None:
        """Draw in a window; where there is no display, print the text form."""
        from matplotlib import pyplot

        from .pictures import draw_round

        try:
            if self._window is None or not pyplot.fignum_exists(self._window.number):
                self._window = pyplot.figure("pmu-env")
        except (ImportError, RuntimeError):  # a window toolkit was asked for, but has no display
            self._window = None
        if self._window is None or self._window.canvas.required_interactive_framework is None:
            self.close()
            print(as_text(self._game, last))
            return
        self._window.clear()
        draw_round(self._window, self._game, last, headline(self._game, last))
        pyplot.pause(1 / RENDER_FPS)


def headline(game: Game, last: Round | None) -> str:
    """A round in two lines."""
    if last is None:
        return f"{game.grid.name}: no round played yet\n"
    attack, defence, impact, detected = last
    if not detected:
        outcome = f"missed, error {impact:.4f}°"
    elif game._payoff.stealthy(np.array([attack]))[0]:
        outcome = "caught by an extra PMU"
    else:
        outcome = "caught by the base PMUs"
    buses = sorted({game.candidates[pick] for pick in defence})
    return (
        f"{game.grid.name}: {outcome}\n"
        f"attack on {game.attacks[attack]}; extra PMU at bus {listing(buses, 10)}"
    )


def as_text(game: Game, last: Round | None) -> str:
    """A row for each PMU with the buses that it sees; on a large grid, the PMUs in play first."""
    attack = game.attacks[last[0]] if last else None
    extra = sorted({game.candidates[pick] for pick in last[1]}) if last else []
    topology, base = game._topology, set(game.pmus)

    def mark(bus: int) -> str:
        return f"[{bus}]" if bus in base else f"<{bus}>" if bus in extra else str(bus)

    in_play = [attack.pmu, *extra] if attack else []
    shown = list(dict.fromkeys([*in_play, *game.pmus]))
    hidden = len(shown) - _MAX_TEXT_ROWS
    if hidden > 0:
        shown = shown[: len(in_play) or _MAX_TEXT_ROWS // 4]
    rows = []
    for pmu in sorted(shown):
        falsified = attack if attack and attack.pmu == pmu else None
        near = topology.numbered(topology.neighbours[topology.positions[pmu]])
        ends = (
            ("=x=" if falsified and bus in falsified.lines else "---") + mark(bus)
            for bus in near
            if bus != pmu
        )
        own = mark(pmu) + ("x" if falsified and falsified.angle else " ")
        rows.append(f"{own:>{len(str(topology.numbers[-1])) + 3}} " + "  ".join(ends))
    if hidden > 0:
        rows.append(f"... and {len(base.union(extra)) - len(shown):,} more PMUs")
    legend = "[n] base PMU   <n> extra PMU   --- line   =x= falsified flow   [n]x falsified angle"
    return "\n".join([headline(game, last).rstrip(), *rows, legend])
