"""`ControlRoom`: the readings of a grid, labelled samples of them, and the estimator."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..arrays import Floats, Ints, read_only
from ..errors import InputError, TooLargeError, finite_number, located, whole_number
from ..grid.grid import Grid, require_operating_point
from ..grid.loads import LoadModel
from ..grid.plausibility import warn_if_impossible
from ..noise import Noise
from ..pickling import Stored
from ..placement.observability import ZeroInjection
from ..readers.loads import hourly_loads, read_loads
from .columns import as_readings
from .equipment import Equipment, find_equipment
from .limits import Limits
from .readings import INJECTION, SCADA
from .sampling import Sampler, Samples

MAX_ENTRIES = 250_000_000  # of the array of samples, or of H; each takes 8 bytes

_DENSE_READINGS = 1500  # up to so many, one dense product does the estimator's work
_BLOCK = 256  # rows for the sparse solver


class ControlRoom(Stored):
    """A grid's PMUs and SCADA meters, with a least-squares estimator and its χ² test.

    Angles are in degrees, and flows and injections in MW. A row of readings has each PMU's flows
    out and then its angle, and then the meters. Without noise it is `matrix @ angles + constants`.
    A DataFrame of readings or errors goes by its columns' names, which are those of `readings`.

    Args:
        case: anything that `load_grid` takes. Only `sample` needs its loads.
        pmus: the installed PMUs, which need not observe the grid. Default: those of `place_pmus`.
        meters: `"flows"`, `"injections"` or `"all"`; a file; or a list of `(bus, far bus)`, with
            None for an injection. A third entry is the noise in MW, which is 2 by default.
        zero_injection: use the balances of the grid's zero-injection buses, or of these buses.
        noise: of the PMUs, and the rate of false alarms. Default: 0.1°, 1 MW and 1 %.
        limits: an attack's largest error of an angle in degrees, and of a flow in per unit or as
            text such as `"10MW"`. Default: 1° and 10 MW.
        load_variation: in each sample, each load is scaled by its own draw from 1 ± this.
        loads: a factor on all loads for each hour; MW by hour and bus, with the columns of
            `grid.buses` or as a dict or DataFrame by bus; or a file. Each sample draws an hour.
        dispatch_variation: generation follows the total load, and each bus's is then scaled by its
            own draw from 1 ± this. The reference bus takes up the difference.

    >>> room = ControlRoom("case14", [2, 6, 7, 9])
    >>> room.readings[:2], room.matrix.shape
    (('PMU 2: flow to 1', 'PMU 2: flow to 3'), (19, 14))
    >>> room.sample(1000, attacks="random", share=0.5, seed=0)
    <1,000 samples of 19 readings, 500 attacked>
    """

    def __init__(
        self,
        case: Any,
        pmus: Iterable[int] | None = None,
        *,
        meters: Any = None,
        zero_injection: ZeroInjection = False,
        noise: Noise | None = None,
        limits: Limits | None = None,
        load_variation: float = 0.2,
        loads: Any = None,
        dispatch_variation: float = 0.0,
    ) -> None:
        self._variation = _share("load_variation", load_variation)
        self._dispatch = _share("dispatch_variation", dispatch_variation)
        self._equipment = find_equipment(case, pmus, meters, zero_injection, noise, limits)
        self._topology = self._equipment.flow.topology
        self._hours = None if loads is None else self._read_loads(loads)
        self._check_balances()
        self._estimator = self._equipment.estimator()

    @property
    def grid(self) -> Grid:
        """The grid that it watches."""
        return self._equipment.grid

    @property
    def pmus(self) -> tuple[int, ...]:
        """Buses of the PMUs, ascending."""
        return self._topology.numbered(self._equipment.pmus)

    @property
    def buses(self) -> tuple[int, ...]:
        """The observed buses, ascending: the columns of `matrix`, and of an estimate."""
        return self._topology.numbered(self._estimator.observed)

    @cached_property
    def readings(self) -> tuple[str, ...]:
        """A name for each reading."""
        return self._estimator.readings.names(self._topology)

    @property
    def reading_buses(self) -> Ints:
        """The bus at which each reading is taken."""
        return np.asarray(self._topology.numbers[self._estimator.readings.near])

    @property
    def reading_far_buses(self) -> Ints:
        """The bus that each flow goes to. An angle or an injection has its own bus here."""
        readings = self._estimator.readings
        far = np.where(readings.far == INJECTION, readings.near, readings.far)
        return np.asarray(self._topology.numbers[far])

    @property
    def reading_kinds(self) -> NDArray[np.str_]:
        """Each reading's kind: "PMU angle", "PMU flow", "meter flow" or "meter injection"."""
        readings = self._estimator.readings
        of_pmu = np.where(readings.is_angle, "PMU angle", "PMU flow")
        of_meter = np.where(readings.far == INJECTION, "meter injection", "meter flow")
        return np.where(readings.owner == SCADA, of_meter, of_pmu)

    @cached_property
    def matrix(self) -> Floats:
        """H: how much each reading changes, in its own unit, for one degree at each bus."""
        _check_size("H", len(self.deviations), len(self.buses))
        matrix: Floats = self._estimator.readings.matrix[:, self._estimator.observed].toarray()
        return read_only(matrix)

    @property
    def constants(self) -> Floats:
        """What phase shifts add to each reading. Without any, these are 0."""
        return read_only(self._estimator.readings.constants.view())

    @property
    def deviations(self) -> Floats:
        """The standard deviation of each reading's noise."""
        return read_only(self._estimator.readings.deviations.view())

    @property
    def threshold(self) -> float:
        """The `chi_square` above which the test raises an alarm; inf if no reading is spare."""
        freedom, false_alarm = self._estimator.freedom, self._equipment.noise.false_alarm
        return float(special.chdtri(freedom, false_alarm)) if freedom else np.inf

    def sample(
        self,
        count: int,
        attacks: Any = None,
        share: float = 0.5,
        seed: int | np.random.SeedSequence | np.random.Generator | None = None,
    ) -> Samples:
        """Draw labelled rows, each with new loads and new noise.

        Args:
            attacks: None for honest rows alone. `"scaled"` is the paper's: 10 % on a random subset
                of a random PMU's readings. `"random"` gives a random PMU errors that are uniform
                within the limits. `"stealthy"` shifts one bus's angle by up to its limit, in every
                reading that sees it. An array gives rows of errors to draw from.
            share: of the rows that get one of the attacks.
            seed: or a generator, whose state decides the rows and moves on. The same seed gives
                the same loads and noise for any attacks.

        Returns:
            An object with the arrays `readings`, `errors`, `attacked` and `angles`.
        """
        _check_size("this sample", whole_number("count", count, 1), len(self.deviations))
        _share("share", share)
        if isinstance(seed, numbers.Number | str | np.random.RandomState):
            whole_number("seed", seed, 0)
        rng = np.random.default_rng(seed)
        if isinstance(seed, np.random.Generator | np.random.BitGenerator):
            # The sampler spawns streams, and those follow a generator's seed and not its state.
            rng = np.random.default_rng(rng.integers(2**63, size=4))
        try:
            return self._sampler.draw(int(count), attacks, share, rng)
        except MemoryError:
            gigabytes = 8e-9 * count * (2 * len(self.deviations) + len(self.buses))
            raise TooLargeError(
                f"{count:,} samples take {gigabytes:.2g} GB, and the memory ran out; draw fewer"
            ) from None

    def estimate(self, readings: Any) -> Floats:
        """The least-squares angles of the observed buses, for one row of readings or for each."""
        nominal = self._equipment.flow.angles[self._estimator.observed]
        errors = self._errors(readings)
        if errors.shape[-1] <= _DENSE_READINGS:
            return np.asarray(nominal + errors @ self._dense[0])
        return np.asarray(nominal + self._in_blocks(errors, lambda bias, residual: bias))

    def chi_square(self, readings: Any) -> Floats:
        """The sum of the squared residuals, in standard deviations, for one row or for each."""
        errors = self._errors(readings)
        if errors.shape[-1] <= _DENSE_READINGS:
            return _squared_lengths(errors @ self._dense[1])
        return self._in_blocks(errors, lambda bias, residual: _squared_lengths(residual))

    def __repr__(self) -> str:
        return (
            f"<ControlRoom of {self.grid.name}: {len(self.pmus):,} PMUs, {len(self.deviations):,} "
            f"readings, {len(self.buses):,} of {self._topology.size:,} buses observed>"
        )

    def __getstate__(self) -> dict[str, Any]:
        equipment = self._equipment
        return {
            "case": self.grid,
            "pmus": self.pmus,
            "meters": equipment.listed_meters(),
            "zero_injection": self._topology.numbered(equipment.zibs),
            "noise": equipment.noise,
            "limits": equipment.limits,
            "load_variation": self._variation,
            "loads": self._hours,
            "dispatch_variation": self._dispatch,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        ControlRoom.__init__(self, **state)

    def _errors(self, readings: Any) -> Floats:
        """How far readings are from those of the case's own angles, which keep every balance."""
        errors = as_readings("readings", readings, self.readings) - self._nominal
        errors /= self.deviations
        return errors

    @cached_property
    def _nominal(self) -> Floats:
        readings = self._estimator.readings
        return np.asarray(readings.matrix @ self._equipment.flow.angles + readings.constants)

    @cached_property
    def _dense(self) -> tuple[Floats, Floats]:
        """What gives the bias of some errors, and their residual in an orthonormal basis."""
        bias, residual = self._estimator.effects(np.arange(len(self.deviations)))
        values, vectors = np.linalg.eigh(residual)  # a projection, so the values are 0 or 1
        return bias, np.ascontiguousarray(vectors[:, values > 0.5])

    def _in_blocks(self, errors: Floats, keep: Any) -> Floats:
        rows = np.atleast_2d(errors)
        blocks = np.split(rows, range(_BLOCK, len(rows), _BLOCK))
        found = np.concatenate([keep(*self._estimator.effects_of(block)) for block in blocks])
        return np.asarray(found if errors.ndim == 2 else found[0])

    @cached_property
    def _sampler(self) -> Sampler:
        flow = self._equipment.flow
        require_operating_point(self.grid, "sampling")
        if not flow.buses.load.any() and (self._hours is None or self._hours.ndim == 1):
            raise InputError(f"sampling needs loads, and those of {self.grid.name} are all 0")
        warn_if_impossible(flow, flow.angles)
        loads = LoadModel(flow, self._variation, self._hours, self._dispatch)
        return Sampler(self._equipment, self._estimator, loads)

    def _read_loads(self, given: Any) -> Floats:
        flow = self._equipment.flow
        if isinstance(given, str | os.PathLike):
            with located(f"loads: {given}"):
                return hourly_loads(flow, read_loads(Path(given).expanduser(), self._topology))
        with located("loads"):
            return hourly_loads(flow, given)

    def _check_balances(self) -> None:
        """Else honest rows would fail the test."""
        buses, zibs = self._equipment.flow.buses, self._equipment.zibs
        has_power = (buses.load != 0) | (buses.generation != 0) | (buses.shunt != 0)
        if self._equipment.flow.tables.has_operating_point:
            has_power |= buses.reference
        if self._hours is not None and self._hours.ndim == 2:
            has_power |= self._hours.any(0)
        if wrong := self._topology.numbered(zibs[has_power[zibs]]):
            raise InputError(
                f"zero_injection: bus {self._topology.listed(wrong, 10)} draws or injects power, "
                "so its balance would not hold"
            )


def equipment_of(room: ControlRoom) -> Equipment:
    """What is behind a control room, for the rest of the package."""
    return room._equipment  # noqa: SLF001 - the only accessor, which keeps the public members few


def _share(name: str, value: float) -> float:
    if not 0 <= finite_number(name, value) <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value}")
    return float(value)


def _squared_lengths(rows: Floats) -> Floats:
    return np.asarray(np.einsum("...k,...k->...", rows, rows))


def _check_size(what: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_ENTRIES:
        raise TooLargeError(
            f"{what} would have {rows:,} rows of {columns:,} numbers, and the limit is "
            f"{MAX_ENTRIES // columns:,} such rows"
        )
