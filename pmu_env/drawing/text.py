"""A round as text."""

from __future__ import annotations

from ..errors import listing
from ..game.board import Board
from ..game.play import Scene

_MAX_ROWS = 40
_LEGEND = "[n] base PMU   <n> extra PMU   --- line   =x= falsified flow   [n]x falsified angle"


def headline(board: Board, scene: Scene | None) -> str:
    """A round in two lines."""
    if scene is None:
        return f"{board.grid.name}: no round played yet\n"
    return (
        f"{board.grid.name}: {scene.verdict}\n"
        f"attack on {board.attacks[scene.attack]}; "
        f"extra PMU at bus {listing(_extra_buses(board, scene), 10)}"
    )


def as_text(board: Board, scene: Scene | None) -> str:
    """A row for each PMU with the buses that it sees; on a large grid, the PMUs in play first."""
    attack = board.attacks[scene.attack] if scene else None
    extra = _extra_buses(board, scene) if scene else []
    topology, base = board.topology, set(board.pmus)

    def mark(bus: int) -> str:
        return f"[{bus}]" if bus in base else f"<{bus}>" if bus in extra else str(bus)

    in_play = [attack.pmu, *extra] if attack else extra
    shown = list(dict.fromkeys([*in_play, *board.pmus]))
    hidden = len(shown) - _MAX_ROWS
    if hidden > 0:
        shown = shown[: len(in_play) or _MAX_ROWS // 4]
    rows = []
    for pmu in sorted(shown):
        falsified = attack if attack and attack.pmu == pmu else None
        seen = topology.numbered(topology.neighbours[topology.positions[pmu]])
        ends = (
            ("=x=" if falsified and bus in falsified.lines else "---") + mark(bus)
            for bus in seen
            if bus != pmu
        )
        own = mark(pmu) + ("x" if falsified and falsified.angle else " ")
        rows.append(f"{own:>{len(str(topology.numbers[-1])) + 3}} " + "  ".join(ends))
    if hidden > 0:
        rows.append(f"... and {len(base.union(extra)) - len(shown):,} more PMUs")
    return "\n".join([headline(board, scene).rstrip(), *rows, _LEGEND])


def _extra_buses(board: Board, scene: Scene) -> list[int]:
    return sorted({board.candidates[pick] for pick in scene.defence})
