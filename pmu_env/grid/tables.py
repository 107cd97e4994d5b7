"""What a reader finds in a source, in one form for all formats."""

from __future__ import annotations

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints


class Buses(NamedTuple):
    """The buses in service, in the order of their source."""

    number: Ints
    load: Floats  # MW
    generation: Floats  # MW
    shunt: Floats  # MW drawn by the shunt conductance
    zero_injection: Bools
    reference: Bools
    angle: Floats  # degrees; read at reference buses only

    @classmethod
    def idle(cls, number: Ints) -> Buses:
        """Buses without any power, of which none is marked."""
        zeros, none = np.zeros(len(number)), np.zeros(len(number), bool)
        powers = {"load": zeros, "generation": zeros, "shunt": zeros}
        return cls(number, **powers, zero_injection=none, reference=none, angle=zeros)

    def select(self, rows: Bools | Ints) -> Buses:
        return Buses._make(column[rows] for column in self)


class Branches(NamedTuple):
    """The branches in service."""

    ends: Ints  # from and to bus numbers
    susceptance: Floats  # per unit: 1 / (reactance * tap ratio)
    shift: Floats  # degrees

    def select(self, rows: Bools | Ints) -> Branches:
        return Branches._make(column[rows] for column in self)


class Tables(NamedTuple):
    """A grid before its power flow is solved."""

    name: str
    buses: Buses
    branches: Branches
    base_mva: float
    fused: Mapping[int, int] = MappingProxyType({})  # bus -> the bus that a switch makes it part of
    has_injections: bool = True  # False if the source tells nothing of loads and generators
    has_operating_point: bool = True  # False if its loads and generation have been left out
    names: Mapping[int, str] = MappingProxyType({})  # of the buses that the source does not number
    star_points: Mapping[int, str] = MappingProxyType({})  # bus -> its transformer, in words
    swing_buses: tuple[int, ...] = ()  # declared as references, with or without a generator
    assumed_base: str = ""  # of the reactances, in words, if the source leaves it open

    def to_plain(self) -> dict[str, Any]:
        """Lists and numbers that JSON can hold. Stored games have this form: keep reading it."""
        return {
            "name": self.name,
            "buses": {name: column.tolist() for name, column in self.buses._asdict().items()},
            "branches": {name: column.tolist() for name, column in self.branches._asdict().items()},
            "base_mva": float(self.base_mva),
            "fused": sorted([int(bus), int(into)] for bus, into in self.fused.items()),
            "has_injections": self.has_injections,
            "has_operating_point": self.has_operating_point,
            "names": sorted([int(bus), name] for bus, name in self.names.items()),
            "star_points": sorted([int(bus), words] for bus, words in self.star_points.items()),
            **({"assumed_base": self.assumed_base} if self.assumed_base else {}),
        }

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Tables:
        buses = Buses(**{name: np.array(column) for name, column in plain["buses"].items()})
        ends, susceptance, shift = (plain["branches"][name] for name in Branches._fields)
        pairs = np.array(ends, np.int64).reshape(-1, 2)
        branches = Branches(pairs, np.array(susceptance, float), np.array(shift, float))
        return cls(
            plain["name"],
            buses,
            branches,
            plain["base_mva"],
            fused=dict(plain["fused"]),
            has_injections=plain["has_injections"],
            has_operating_point=plain["has_operating_point"],
            names=dict(plain.get("names", ())),  # pickles of format version 1 lack these two
            star_points=dict(plain.get("star_points", ())),
            assumed_base=plain.get("assumed_base", ""),
        )
