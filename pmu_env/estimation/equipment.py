"""What a control room has installed, from a user's arguments. The audit takes the same."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, TooLargeError, finite_number, located
from ..grid.grid import Grid, power_flow_of
from ..grid.power_flow import PowerFlow
from ..grid.topology import Topology
from ..noise import Noise
from ..placement.observability import ZeroInjection, find_zero_injection
from ..placement.optimal import default_pmus
from ..placement.zero_windings import warn_of_zero_windings
from ..readers.loading import load_network
from ..readers.meters import read_meters
from .estimator import Estimator, observed_by
from .limits import Limits, angle_and_flow, check_limits
from .readings import INJECTION, NO_METERS, SCADA, Meters, readings_of

MAX_OBSERVED = 15_000  # buses; an audit's time grows with the square

FLOW_NOISE, FLOW_LIMIT, METER_NOISE = 1.0, 10.0, 2.0  # MW: the defaults
ANGLE_LIMIT = 1.0  # degrees
KINDS_OF_METERS = ("flows", "injections", "all")
_FOR_AN_INJECTION = "for an injection, leave the far bus empty, or give None in a list"

Meter = tuple[int, int | None, float]  # its bus, its far bus or None, and its noise in MW


class Equipment(NamedTuple):
    """Buses are positions. The flows of `noise` and `limits` are in per unit."""

    grid: Grid
    pmus: Ints
    zibs: Ints
    meters: Meters
    noise: Noise
    limits: tuple[float, float]

    @property
    def flow(self) -> PowerFlow:
        return power_flow_of(self.grid)

    def estimator(self) -> Estimator:
        return Estimator(self.flow, self.pmus, self.zibs, self.noise, self.meters)

    def limits_of(self, estimator: Estimator) -> Floats:
        """The largest error of each reading, in degrees or MW. A meter's is 0."""
        readings, (angle, flow) = estimator.readings, self.limits
        limits = np.where(readings.is_angle, angle, flow * self.flow.base_mva)
        return np.asarray(limits * (readings.owner != SCADA))

    def listed_meters(self) -> tuple[Meter, ...]:
        numbers = self.flow.topology.numbers.tolist()
        return tuple(
            (numbers[near], None if far == INJECTION else numbers[far], noise)
            for near, far, noise in zip(*(column.tolist() for column in self.meters), strict=True)
        )


def default_noise(grid: Grid) -> Noise:
    return Noise(flow=FLOW_NOISE / power_flow_of(grid).base_mva)


def find_equipment(
    case: Any,
    pmus: Iterable[int] | None,
    meters: Any,
    zero_injection: ZeroInjection,
    noise: Noise | None,
    limits: Limits | None,
) -> Equipment:
    """None gives the defaults, which are the same in MW whatever the case's base is."""
    if noise is not None and not isinstance(noise, Noise):
        raise InputError(f"noise must be a pmu_env.Noise, not {noise!r}")
    grid = load_network(case)
    flow = power_flow_of(grid)
    topology = flow.topology
    largest = _find_limits(grid, limits)
    zibs = find_zero_injection(topology, zero_injection)
    scada = _find_meters(topology, meters)
    if pmus is None:
        _check_size(topology.size)
        pmus = default_pmus(topology, zibs)
    if not len(installed := np.sort(topology.find_sites("pmus", pmus))):
        raise InputError("pmus: give at least one PMU")
    _warn_of_small_flows(flow, noise, limits)
    noise = noise or default_noise(grid)
    _warn_of_precise_meters(scada, noise, flow.base_mva)

    readings = readings_of(flow, installed, noise, scada)
    is_observed, is_used = observed_by(flow, readings, zibs)
    _check_size(int(is_observed.sum()))
    if unused := int((~is_used).sum()):
        warnings.warn(
            f"{unused:,} meters are left out, since they touch unobserved buses", stacklevel=3
        )
    if not len(scada.near):
        warn_of_zero_windings(topology, installed, zibs, n_minus_1=False)
    return Equipment(grid, installed, zibs, scada, noise, largest)


def _find_limits(grid: Grid, given: Limits | None) -> tuple[float, float]:
    base = power_flow_of(grid).base_mva
    if given is None:
        return ANGLE_LIMIT, FLOW_LIMIT / base
    if isinstance(given, tuple | list) and any(isinstance(limit, str) for limit in given):
        given = ",".join(map(str, given))
    is_in_mw = isinstance(given, str) and "mw" in given.lower()
    pair = angle_and_flow("limits", given, grid) if isinstance(given, str) else given
    angle, flow = check_limits(pair)
    if not is_in_mw and base > 1 and flow > 1 and flow * base >= 10 * FLOW_LIMIT:
        warnings.warn(
            f"limits: {flow:g} is taken as per unit, which is {flow * base:,g} MW on this case's "
            f'base of {base:g} MVA. If you mean MW, give "{angle:g},{flow:g}MW"',
            stacklevel=4,
        )
    return angle, flow


def _warn_of_precise_meters(meters: Meters, noise: Noise, base_mva: float) -> None:
    of_pmus = noise.flow * base_mva
    least = meters.deviations.min(initial=np.inf)
    if least < min(of_pmus, FLOW_NOISE) / 10:
        warnings.warn(
            f"meters: a noise of {least:g} is taken as MW, and is far below a PMU's {of_pmus:g} "
            f"MW. If it is per unit, multiply it by the base of {base_mva:g} MVA",
            stacklevel=4,
        )


def _check_size(observed: int) -> None:
    if observed > MAX_OBSERVED:
        raise TooLargeError(
            f"this would cover {observed:,} observed buses, and the limit is {MAX_OBSERVED:,}; "
            "give the PMUs and meters of one region"
        )


def _warn_of_small_flows(flow: PowerFlow, noise: Noise | None, limits: object) -> None:
    low, high = flow.topology.ends.T
    flows = np.abs(flow.susceptance * (flow.angles[low] - flow.angles[high] - flow.shifts))
    if not flows.any():  # the grid has no operating point
        return
    dwarfing = []
    if noise is None and np.median(flows) < FLOW_NOISE:
        dwarfing.append(f"noise of {FLOW_NOISE:g} MW")
    if limits is None and flows.max() < FLOW_LIMIT:
        dwarfing.append(f"limit of {FLOW_LIMIT:g} MW")
    if dwarfing:
        warnings.warn(
            f"the default {' and '.join(dwarfing)} would dwarf this grid's flows, whose median is "
            f"{np.median(flows):.2g} MW and whose largest is {flows.max():.2g} MW. The defaults "
            "are for a transmission grid: give your own noise and limits",
            stacklevel=4,
        )


def _find_meters(topology: Topology, given: Any) -> Meters:
    if given is None:
        return NO_METERS
    if isinstance(given, str) and given in KINDS_OF_METERS:
        sites = (~topology.is_star).nonzero()[0]
        kinds = {"flows": topology.ends, "injections": np.c_[sites, np.full(len(sites), INJECTION)]}
        near, far = np.vstack([kinds[kind] for kind in kinds if given in (kind, "all")]).T
        return Meters(near, far, np.full(len(near), METER_NOISE))
    if isinstance(given, str | os.PathLike):
        with located(f"meters: {given}"):
            if not (path := Path(given).expanduser()).exists():
                raise InputError(f"no such file; or give one of {', '.join(KINDS_OF_METERS)}")
            return _checked_meters(topology, read_meters(path, topology.names))
    if not isinstance(given, Iterable) or isinstance(given, Mapping) or hasattr(given, "columns"):
        raise InputError(
            f"meters must be one of {', '.join(KINDS_OF_METERS)}, a file, or a list of (bus, far "
            f"bus or None, noise in MW), not {type(given).__name__}"
        )
    return _checked_meters(topology, {f"meters[{at}]": row for at, row in enumerate(given)})


def _checked_meters(topology: Topology, rows: Mapping[str, Any]) -> Meters:
    """The keys say where each row stands."""
    found = []
    for place, row in rows.items():
        cells = list(row) if isinstance(row, tuple | list | np.ndarray) else [row]
        if not 1 <= len(cells) <= 3:
            raise InputError(f"{place}: give a bus, a far bus or None, and the noise, not {row!r}")
        bus, far_bus, noise = [*cells, None, None][:3]
        (near,) = topology.find(place, [bus])
        if isinstance(far_bus, Real) and far_bus == 0 and 0 not in topology.positions:
            raise InputError(f"{place}: {topology.name} has no bus 0; {_FOR_AN_INJECTION}")
        far = INJECTION if far_bus is None else topology.find(place, [far_bus])[0]
        if far == INJECTION and topology.is_star[near]:
            raise InputError(f"{place}: bus {bus} is a star point, which has no injection")
        if far != INJECTION and (far == near or far not in topology.neighbours[near]):
            raise InputError(
                f"{place}: {topology.name} has no line {bus}-{far_bus} in service; "
                f"{_FOR_AN_INJECTION}"
            )
        noise = METER_NOISE if noise is None else finite_number(f"{place}: the noise", noise)
        if not 1e-12 <= noise <= 1e12:
            raise InputError(f"{place}: the noise is a standard deviation above 0, not {noise:g}")
        found.append((near, far, noise))
    return Meters(*map(np.array, zip(*found, strict=True))) if found else NO_METERS
