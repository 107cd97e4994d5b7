"""pandapower nets, through pandapower's own conversion to a PYPOWER case."""

from __future__ import annotations

import copy
import warnings
from collections import defaultdict
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Bools
from ..errors import InputError, listing, require_extra
from .files import read_text
from .grid import Branches, Buses, Grid
from .matpower import read_tables


def read_json(path: Path) -> Grid:
    """The grid of a file written by `pandapower.to_json`."""
    text = read_text(path)
    if "pandapowerNet" not in text:
        raise InputError(
            "this is not a pandapower net; only files from pandapower.to_json are read"
        )
    require_extra("pandapower", "pandapower")
    import pandapower

    try:
        net = pandapower.from_json_string(text, convert=True)
    except Exception as error:  # pandapower raises many kinds for a damaged file
        raise InputError(f"pandapower cannot read it: {error}") from None
    return read_net(path.stem, net)


def read_net(name: str, net: Any) -> Grid:
    """The grid of a net, numbered by its bus index. The caller's net is left as it is."""
    import pandapower

    net = copy.deepcopy(net)
    try:
        _check_elements(net)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            pandapower.rundcpp(net)  # unlike to_ppc, this also converts DC lines
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"pandapower cannot convert the net: {error}") from None
    buses, branches, base_mva = read_tables(net._ppc)

    members: dict[int, list[int]] = defaultdict(list)  # converted bus -> the user's buses
    for index in sorted(net.bus.index[net.bus.in_service]):
        members[int(net._pd2ppc_lookups["bus"][index])].append(int(index))
    live = buses.number.tolist()
    if dead := [bus for key in members.keys() - set(live) for bus in members[key]]:
        warnings.warn(
            f"left out, as nothing supplies them: buses {listing(sorted(dead))}", stacklevel=2
        )

    _count_static_generators(net, buses)
    own = np.array([bus in members for bus in live])
    branches = _eliminate(buses, branches, ~own)
    names = np.full(max(live) + 1, -1)
    names[buses.number[own]] = [members[bus][0] for bus in buses.number[own]]
    buses = Buses._make(column[own] for column in buses._replace(number=names[buses.number]))
    fused = {bus: group[0] for group in members.values() for bus in group[1:]}
    grid = Grid(name, buses, branches._replace(ends=names[branches.ends]), base_mva, fused)
    _check_angles(grid, net)
    return grid


def _check_elements(net: Any) -> None:
    """Name the user's element for faults that the conversion would hide or report obscurely."""
    for table, column in (
        ("load", "p_mw"),
        ("sgen", "p_mw"),
        ("gen", "p_mw"),
        ("line", "x_ohm_per_km"),
    ):
        bad = net[table].in_service & ~np.isfinite(net[table][column].astype(float))
        if bad.any():
            raise InputError(f"{table} {bad.idxmax()}: {column} is NaN or infinite")
    zero = net.line.in_service & (net.line.x_ohm_per_km * net.line.length_km == 0)
    if zero.any():
        raise InputError(f"line {zero.idxmax()} has zero reactance; use a switch in its place")


def _count_static_generators(net: Any, buses: Buses) -> None:
    """The conversion books static generators as negative load; book them as generation."""
    rows = {bus: row for row, bus in enumerate(buses.number.tolist())}
    running = net.sgen[net.sgen.in_service & net.sgen.bus.map(net.bus.in_service).astype(bool)]
    for bus, power in zip(running.bus, running.p_mw * running.scaling, strict=True):
        if (row := rows.get(int(net._pd2ppc_lookups["bus"][bus]))) is not None:
            buses.load[row] += power
            buses.generation[row] += power
            buses.zero_injection[row] = False


def _eliminate(buses: Buses, branches: Branches, helper: Bools) -> Branches:
    """Remove the buses that the conversion added, by the star-mesh transform.

    The loose end of a branch behind an open switch vanishes with its branch. The star point of a
    three-winding transformer becomes lines between its terminals. No other angle changes.
    """
    rows = {bus: row for row, bus in enumerate(buses.number.tolist())}
    edges = dict(enumerate(zip(*branches.ends.T.tolist(), *branches[1:], strict=True)))
    touching: dict[int, list[int]] = defaultdict(list)
    for key, (start, stop, *_) in edges.items():
        touching[start].append(key)
        touching[stop].append(key)
    count = len(edges)
    for centre in buses.number[helper].tolist():
        star = [edges.pop(key) for key in touching[centre] if key in edges]
        arms = [(a, b, shift) if z == centre else (z, b, -shift) for a, z, b, shift in star]
        total = sum(b for _, b, _ in arms)
        for bus, b, _ in arms:
            for power in (buses.load, buses.generation, buses.shunt):
                power[rows[bus]] += power[rows[centre]] * b / total
        for (start, b1, shift1), (stop, b2, shift2) in combinations(arms, 2):
            edges[count] = (start, stop, b1 * b2 / total, shift1 - shift2)
            touching[start].append(count)
            touching[stop].append(count)
            count += 1
    table = np.array(list(edges.values())).reshape(-1, 4)
    return Branches(table[:, :2].astype(np.int64), table[:, 2], table[:, 3])


def _check_angles(grid: Grid, net: Any) -> None:
    theirs = net.res_bus.va_degree.loc[list(grid.buses)].to_numpy()
    wrong = ~np.isclose(grid.angles, theirs - theirs[grid._origins[grid._island]], atol=1e-6)
    if wrong.any():
        raise InputError(
            f"the angle of bus {grid.buses[wrong.argmax()]} differs from pandapower's own DC power "
            "flow: the net has equipment, such as converters, that this model lacks"
        )
