"""A round as text."""

from __future__ import annotations

from ..core.board import Board
from ..core.rules import Scene
from ..errors import listing

_MAX_ROWS = 40
_NAMES = 6  # in a row
_LEGEND = "[n] base PMU   <n> extra PMU   --- line   =x= falsified flow   [n]x falsified angle"
_CAMPAIGN_LEGEND = "{n} secured PMU   (n) extra PMU on its way"
_STAR_LEGEND = "n* star point of a three-winding transformer"


def headline(board: Board, scene: Scene | None) -> str:
    """A round in two lines."""
    if scene is None:
        return f"{board.grid.name}: no round played yet\n"
    attack = "the attacker waits"
    if scene.attack is not None:
        attack = f"attack on {scene.attack}"
    where = "on its way to" if scene.moving else "at"
    moves = f"{attack}; extra PMU {where} bus {listing(_extra_buses(board, scene), 10)}"
    secured = f"; secured: PMU {listing(scene.secured, 10)}" if scene.secured else ""
    return f"{board.grid.name}: {scene.verdict}{secured}\n{moves}"


def as_text(board: Board, scene: Scene | None, campaign: bool) -> str:
    """A row for each PMU with the buses that it sees; on a large grid, the PMUs in play first."""
    extra = _extra_buses(board, scene) if scene else []
    topology, base = board.topology, set(board.pmus)
    readings = scene.falsified.tolist() if scene else []
    falsified = [topology.numbered([board.near[one], board.far[one]]) for one in readings]

    def mark(bus: int) -> str:
        if bus in base:
            return f"{{{bus}}}" if scene and bus in scene.secured else f"[{bus}]"
        if bus in extra:
            return f"({bus})" if scene and scene.moving else f"<{bus}>"
        return f"{bus}*" if bus in topology.star_points else str(bus)

    in_play = [falsified[0][0], *extra] if falsified else extra
    shown = list(dict.fromkeys([*in_play, *board.pmus]))
    hidden = len(shown) - _MAX_ROWS
    if hidden > 0:
        shown = shown[: len(in_play) or _MAX_ROWS // 4]
    rows = []
    for pmu in sorted(shown):
        seen = topology.numbered(topology.neighbours[topology.positions[pmu]])
        ends = (
            ("=x=" if (pmu, bus) in falsified else "---") + mark(bus) for bus in seen if bus != pmu
        )
        own = mark(pmu) + ("x" if (pmu, pmu) in falsified else " ")
        rows.append(f"{own:>{len(str(topology.numbers[-1])) + 3}} " + "  ".join(ends))
    if hidden > 0:
        rows.append(f"... and {len(base.union(extra)) - len(shown):,} more PMUs")
    if topology.names and hidden <= 0:
        names = [f"{bus}: {name}" for bus, name in topology.names.items()]
        rows += ["   ".join(names[at : at + _NAMES]) for at in range(0, len(names), _NAMES)]
    if scene and scene.errors:
        kinds = ("angle" if near == far else f"flow {near}-{far}" for near, far in falsified)
        errors = (f"{name} {error}" for name, error in zip(kinds, scene.errors, strict=True))
        rows.append("errors: " + ", ".join(errors))
    legend = [_LEGEND, _CAMPAIGN_LEGEND] if campaign else [_LEGEND]
    if topology.star_points:
        legend.append(_STAR_LEGEND)
    return "\n".join([headline(board, scene).rstrip(), *rows, *legend])


def _extra_buses(board: Board, scene: Scene) -> list[int]:
    return sorted({board.candidates[pick] for pick in scene.defence})
