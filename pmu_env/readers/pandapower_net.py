"""pandapower nets, through pandapower's own conversion to a PYPOWER case."""

from __future__ import annotations

import copy
import warnings
from collections import Counter, defaultdict
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError, listing, require_extra
from ..grid.power_flow import PowerFlow
from ..grid.tables import Branches, Buses, Tables
from . import pandapower_elements as elements
from .bus_names import name_key
from .files import read_text
from .matpower import FIELDS, read_case
from .sheets import is_number
from .windings import winding_reactances

_SIDES = ("hv", "mv", "lv")


def read_json(path: Path, lines_only: bool) -> Tables:
    """The tables of a file written by `pandapower.to_json`."""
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
    return read_net(net, lines_only, path.stem)


def read_net(net: Any, lines_only: bool, name: str | None = None) -> Tables:
    """The tables of a net, numbered by its bus index. The caller's net is left as it is."""
    net = copy.deepcopy(net)
    try:
        elements.check_references(net)
        elements.check_values(net, lines_only)
        injecting, left_out = elements.injecting_buses(net), elements.left_out(net)
        _add_up_phases(net)
        _replace_zero_windings(net)
        if lines_only:
            _supply_if_dead(net)
        case, converted = _convert(net)
    except InputError:
        raise
    except Exception as error:  # pandapower raises many kinds for a broken net
        raise InputError(f"pandapower cannot convert the net: {error}") from None
    tables = read_case(name or str(net.name or "net"), case, lines_only)
    _count_static_generators(net, tables.buses, converted)
    tables = _with_users_buses(tables, net, converted, injecting)
    if not lines_only:
        _check_angles(PowerFlow(tables), net, left_out)
    elements.warn_of_left_out(left_out)
    if len(net.get("measurement", ())):
        warnings.warn(
            "left out: the table measurement. To count its meters of real power, give them to an "
            "audit or a control room as meters",
            stacklevel=2,
        )
    return tables


def _convert(net: Any) -> tuple[dict[str, Any], Any]:
    """The net as a PYPOWER case, and the case's bus for each bus of the net."""
    import pandapower

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.rundcpp(net)  # unlike to_ppc, this also converts DC lines
    case = {field: net["_ppc"][field] for field in FIELDS}
    # The generators' output that rundcpp reports is NaN if its power flow failed. Ours says why.
    case["gen"] = np.nan_to_num(case["gen"])
    return case, net["_pd2ppc_lookups"]["bus"]


def _add_up_phases(net: Any) -> None:
    """Turn asymmetric loads and generators, which `rundcpp` drops, into balanced ones."""
    import pandapower

    for table, create in (
        (net.asymmetric_load, pandapower.create_loads),
        (net.asymmetric_sgen, pandapower.create_sgens),
    ):
        running = table[table.in_service.astype(bool)]
        if len(running):
            power = running[elements.PHASES_P.split()].sum(axis=1) * running.scaling
            create(net, running.bus.to_numpy(), power.to_numpy())


def _replace_zero_windings(net: Any) -> None:
    """Give a winding of zero reactance a small one, since pandapower refuses it.

    Its columns for hv, mv and lv hold the pairs hv-mv, mv-lv and lv-hv, each in percent of the
    pair's smaller rating.
    """
    transformers = net.trafo3w
    ratings = transformers[[f"sn_{side}_mva" for side in _SIDES]].to_numpy(float)
    for (index, row), own in zip(transformers.iterrows(), ratings, strict=True):
        base = np.minimum(own, np.roll(own, -1))
        _replace_in_row(transformers, index, base)
        if row.get("tap_dependency_table") is True:  # its impedances stand in a table, by tap
            taps = net.trafo_characteristic_table
            for at in taps.index[taps.id_characteristic == row.id_characteristic_table]:
                _replace_in_row(taps, at, base)


def _replace_in_row(table: Any, index: Any, base: Floats) -> None:
    total, resistive = ([f"{name}_{side}_percent" for side in _SIDES] for name in ("vk", "vkr"))
    table[total] = table[total].astype(float)
    impedance, resistance = (
        table.loc[index, names].to_numpy(float) for names in (total, resistive)
    )
    windings = np.array(winding_reactances(*np.sqrt(impedance**2 - resistance**2) / base))
    table.loc[index, total] = np.hypot((windings + np.roll(windings, -1)) * base, resistance)


def _supply_if_dead(net: Any) -> None:
    """Give every bus a supply if the net has none, since the conversion keeps supplied buses."""
    import pandapower
    from pandapower.topology import connected_components, create_nxgraph

    if not net.ext_grid.in_service.any() and not (net.gen.slack & net.gen.in_service).any():
        for island in connected_components(create_nxgraph(net)):
            pandapower.create_ext_grid(net, min(island))


def _with_users_buses(tables: Tables, net: Any, converted: Any, injecting: set[int]) -> Tables:
    """Number the buses as the net does. Of those that the conversion added, keep star points."""
    members: dict[int, list[int]] = defaultdict(list)  # converted bus -> the user's buses
    for index in sorted(net.bus.index[net.bus.in_service]):
        members[int(converted[index])].append(int(index))
    live = tables.buses.number.tolist()
    if dead := [bus for key in members.keys() - set(live) for bus in members[key]]:
        warnings.warn(
            f"left out, as nothing supplies them: buses {listing(sorted(dead))}", stacklevel=2
        )

    star_points: dict[int, str] = {}
    for centre, transformer in _star_points(net, converted, set(live)).items():
        number = int(net.bus.index.max()) + len(star_points) + 1
        members[centre], star_points[number] = [number], transformer

    own = np.array([bus in members for bus in live])
    branches = _eliminate(tables.buses, tables.branches, ~own)
    buses = tables.buses.select(own)
    groups = [members[bus] for bus in buses.number.tolist()]
    numbers = np.full(max(live) + 1, -1)
    numbers[buses.number] = [group[0] for group in groups]
    zero_injection = np.array([injecting.isdisjoint(group) for group in groups])
    return tables._replace(
        buses=buses._replace(number=numbers[buses.number], zero_injection=zero_injection),
        branches=branches._replace(ends=numbers[branches.ends]),
        fused={bus: group[0] for group in members.values() for bus in group[1:]},
        names=_names(net, [group[0] for group in groups if group[0] not in star_points]),
        star_points=star_points,
        swing_buses=(),  # these have a source, so they are among the injecting buses
    )


def _names(net: Any, buses: list[int]) -> dict[int, str]:
    """The names that tell these buses apart, and could not be taken for an index."""
    given = zip(buses, net.bus.name[buses], strict=True)
    names = {bus: name.strip() for bus, name in given if isinstance(name, str) and name.strip()}
    counts = Counter(map(name_key, names.values()))
    unique = {bus: name for bus, name in names.items() if counts[name_key(name)] == 1}
    return {bus: name for bus, name in unique.items() if not is_number(name)}


def _star_points(net: Any, converted: Any, live: set[int]) -> dict[int, str]:
    """The converted bus in the middle of each transformer whose three windings are in service."""
    opened = net.switch.element[(net.switch.et == "t3") & ~net.switch.closed.astype(bool)]
    centres = net["_pd2ppc_lookups"]["aux"].get("trafo3w", ())
    found = {}
    for (index, row), centre in zip(net.trafo3w.iterrows(), centres, strict=True):
        terminals = [int(row[f"{side}_bus"]) for side in _SIDES]
        is_whole = net.bus.in_service[terminals].all() and index not in opened.to_numpy()
        if is_whole and int(converted[centre]) in live:
            name = f" {row['name']!r}" if isinstance(row["name"], str) and row["name"] else ""
            ends = "-".join(map(str, terminals))
            found[int(converted[centre])] = f"transformer{name} {ends}, row {index} of trafo3w"
    return found


def _count_static_generators(net: Any, buses: Buses, converted: Any) -> None:
    """The conversion books static generators as negative load; book them as generation."""
    rows = {bus: row for row, bus in enumerate(buses.number.tolist())}
    running = net.sgen[net.sgen.in_service & net.sgen.bus.map(net.bus.in_service).astype(bool)]
    for bus, power in zip(running.bus, running.p_mw * running.scaling, strict=True):
        if (row := rows.get(int(converted[bus]))) is not None:
            buses.load[row] += power
            buses.generation[row] += power


def _eliminate(buses: Buses, branches: Branches, helper: Bools) -> Branches:
    """Remove the buses that the conversion added, by the star-mesh transform.

    The loose end of a branch behind an open switch vanishes with its branch. The star point of a
    transformer with one winding out becomes a line between the other two. No other angle changes.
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


def _check_angles(flow: PowerFlow, net: Any, left_out: list[str]) -> None:
    numbers = flow.topology.numbers
    theirs = net.res_bus.va_degree.reindex(numbers).to_numpy()
    theirs = theirs - theirs[flow.origins[flow.topology.island]]
    wrong = ~np.isclose(flow.angles, theirs, atol=1e-6) & ~flow.topology.is_star
    if wrong.any():
        equipment = f"the elements of the table {listing(left_out)}" if left_out else "equipment"
        raise InputError(
            f"the angle of bus {numbers[wrong.argmax()]} differs from pandapower's own DC power "
            f"flow: this model lacks {equipment} that the net has"
        )
