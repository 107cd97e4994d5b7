"""What a game is played with, whichever detector judges it."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Ints
from ..errors import InputError, listing
from ..grid.grid import Grid, power_flow_of
from ..placement.observability import ZeroInjection, find_zero_injection
from ..placement.optimal import default_pmus
from .attacks import Attacks, Numbering
from .defences import candidate_buses
from .measurements import Measurements


class Board:
    """The grid, its PMUs with their measurements, and what each player can choose from.

    Attributes:
        pmus, candidates: bus numbers.
        pmu_positions, candidate_positions, zibs: bus positions.
        magnitude, norm: each falsified measurement's relative error, and how errors add up.
    """

    def __init__(
        self,
        grid: Grid,
        *,
        pmus: Iterable[int] | None,
        zero_injection: ZeroInjection,
        candidates: Iterable[int] | str | None,
        stealthy_only: bool,
        both_ends: bool,
        magnitude: float,
        norm: float,
    ) -> None:
        self.grid, self.magnitude, self.norm = grid, magnitude, norm
        self.both_ends, self.stealthy_only = both_ends, stealthy_only
        self.flow = power_flow_of(grid)
        self.topology = topology = self.flow.topology
        self.zibs = find_zero_injection(topology, zero_injection)
        if pmus is None:
            pmus = default_pmus(topology, self.zibs)
        self.pmu_positions = np.sort(topology.find("pmus", pmus))
        self.measurements = Measurements(self.flow, self.pmu_positions, self.zibs, both_ends)
        self.candidate_positions = self._find_candidates(candidates)
        self.pmus = topology.numbered(self.pmu_positions)
        self.candidates = topology.numbered(self.candidate_positions)

        included = self.measurements.exposed | (not stealthy_only)
        self.numbering = Numbering(self.measurements, included)
        if not self.numbering.size:
            raise InputError("attacks='stealthy' leaves none: the base PMUs detect every attack")
        self.attacks = Attacks(topology, self.measurements, self.numbering)

    def _find_candidates(self, given: Iterable[int] | str | None) -> Ints:
        topology, pmus = self.topology, self.pmu_positions
        if given is None:
            buses = candidate_buses(topology, pmus)
        elif isinstance(given, str) and given == "all":
            buses = np.setdiff1d(np.arange(topology.size), pmus)
        else:
            buses = topology.find("candidates", given)
        if len(taken := np.intersect1d(buses, pmus)):
            raise InputError(
                f"candidates: bus {listing(topology.numbered(taken))} has a PMU already"
            )
        if len(pmus) == topology.size:
            raise InputError("pmus: every bus has a PMU, so the defender has nowhere to add one")
        return buses
