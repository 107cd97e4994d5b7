"""Grids to and from networkx graphs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np

from ..errors import InputError, finite_number, located, whole_number
from .grid import Branches, Buses, Grid

_POWERS = ("injection", "load", "generation", "shunt")


def write_graph(grid: Grid) -> nx.Graph:
    """A graph with the attributes that `read_graph` reads."""
    graph = nx.Graph(name=grid.name, base_mva=grid._base_mva)
    table = grid._table._replace(angle=grid.angles)
    for number, *attributes in zip(*(column.tolist() for column in table), strict=True):
        graph.add_node(number, **dict(zip(Buses._fields[1:], attributes, strict=True)))
    # Angles are measured from each island's first reference bus, so the origins stay marked.
    graph.graph["origins"] = list(grid._name_buses(grid._origins))
    for (low, high), susceptance, shifted in zip(
        grid.lines, grid._susceptance.tolist(), grid._shifted.tolist(), strict=True
    ):
        if susceptance:
            reactance = math.radians(grid._base_mva) / susceptance
            graph.add_edge(low, high, reactance=reactance, shift=shifted / susceptance)
        else:
            raise InputError(f"the parallel branches of line {low}-{high} cancel: no reactance")
    return graph


def read_graph(graph: nx.Graph) -> Grid:
    """The grid of a graph whose nodes carry injections and whose edges carry reactances."""
    if not any(key in data for _, data in graph.nodes(data=True) for key in _POWERS):
        raise InputError("no node of the graph has an 'injection', 'load' or 'generation' (MW)")
    if not any(data.get("reference") for _, data in graph.nodes(data=True)):
        raise InputError("the graph has no reference bus: give one node reference=True")
    origins = set(graph.graph.get("origins", ()))
    nodes = sorted(graph.nodes(data=True), key=lambda node: node[0] not in origins)
    buses = Buses._make(map(np.array, zip(*(_bus(*node) for node in nodes), strict=True)))
    edges = [_branch(a, b, data, graph.is_directed()) for a, b, data in graph.edges(data=True)]
    branches = Branches(
        np.array([edge[0] for edge in edges], np.int64).reshape(-1, 2),
        np.array([edge[1] for edge in edges], float),
        np.array([edge[2] for edge in edges], float),
    )
    base_mva = finite_number("base_mva", graph.graph.get("base_mva", 100.0))
    if base_mva <= 0:
        raise InputError(f"base_mva must be positive, not {base_mva}")
    return Grid(str(graph.name or "graph"), buses, branches, base_mva)


def _bus(node: Any, data: Mapping[str, Any]) -> tuple[Any, ...]:
    number = whole_number("a node, as a bus number,", node, 0)
    with located(f"bus {number}"):
        injection, load, generation, shunt, angle = (
            finite_number(key, data.get(key, 0.0)) for key in (*_POWERS, "angle")
        )
    load, generation = load + max(-injection, 0), generation + max(injection, 0)
    reference = bool(data.get("reference", False))
    passive = bool(data.get("zero_injection", True)) and not (
        load or generation or shunt or reference
    )
    return number, load, generation, shunt, passive, reference, angle


def _branch(
    start: int, stop: int, data: Mapping[str, Any], directed: bool
) -> tuple[list[int], float, float]:
    with located(f"edge {start}-{stop}"):
        if "reactance" not in data:
            raise InputError("it has no 'reactance' (per unit)")
        reactance = finite_number("reactance", data["reactance"])
        if not reactance:
            raise InputError("zero reactance; merge its buses, or give it a small one")
        shift = finite_number("shift", data.get("shift", 0.0))
    return [start, stop] if directed else sorted([start, stop]), 1 / reactance, shift
