"""Attacks and their numbering."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from ..arrays import Bools, Ints, expand
from ..errors import InputError, TooLargeError
from ..pickling import Stored

_LABEL = re.compile(r"PMU (\d+): (?:lines? (\d+-\d+(?:, \d+-\d+)*))?((?: and )?angle)?")


@dataclass(frozen=True, init=False)
class Attack(Stored):
    """A base PMU and the measurements of it that are falsified.

    Attributes:
        pmu: the PMU's bus.
        lines: the far-end buses of the lines whose flows are falsified, ascending.
        angle: whether the PMU's own angle is falsified.

    >>> print(Attack(6, [13, 11, 12]))
    PMU 6: lines 6-11, 6-12, 6-13
    """

    pmu: int
    lines: tuple[int, ...]
    angle: bool

    def __init__(self, pmu: int, lines: Iterable[int] = (), angle: bool = False) -> None:
        vars(self).update(pmu=pmu, lines=tuple(sorted(lines)), angle=angle)

    def __str__(self) -> str:
        names = ", ".join(f"{self.pmu}-{far}" for far in self.lines)
        parts = ["angle"] if self.angle else []
        if self.lines:
            parts.insert(0, f"lines {names}" if len(self.lines) > 1 else f"line {names}")
        return f"PMU {self.pmu}: {' and '.join(parts)}"


class Numbering:
    """Numbers the non-empty subsets of each PMU's included measurements, without listing them.

    PMUs follow one another. Within one, subset number i has the measurements of the bits of i + 1.
    """

    def __init__(self, starts: Ints, included: Bools) -> None:
        self._owner = np.arange(len(starts) - 1).repeat(np.diff(starts))
        self._members = included.nonzero()[0]
        self._starts = np.searchsorted(self._members, starts)
        self.size = sum(2**count - 1 for count in np.diff(self._starts).tolist())
        if self.size >= 2**63:
            raise TooLargeError(
                f"a PMU with {np.diff(self._starts).max()} measurements gives the game more than "
                "2^63 attacks, which is the limit"
            )
        self.offsets = np.concatenate([[0], (2 ** np.diff(self._starts) - 1).cumsum()])
        self.bits = np.zeros(len(included), np.int64)  # 0 for a measurement that is left out
        rank = np.arange(len(self._members)) - self._starts[self._owner[self._members]]
        self.bits[self._members] = 2**rank

    def split(self, attacks: Ints) -> tuple[Ints, Ints]:
        """Each attack's PMU, and its measurements as a bit mask."""
        pmu = self.offsets.searchsorted(attacks, "right") - 1
        return pmu, attacks - self.offsets[pmu] + 1

    def decode(self, attacks: Ints) -> tuple[Ints, Ints]:
        """All pairs of a place in `attacks` and a measurement that this attack falsifies."""
        pmu, mask = self.split(attacks)
        row, position = expand(self._starts, pmu)
        measurement = self._members[position]
        chosen = (mask[row] & self.bits[measurement]) != 0
        return row[chosen], measurement[chosen]

    def encode(self, row: Ints, measurement: Ints) -> Ints:
        """The inverse of `decode`."""
        first = np.diff(row, prepend=-1).nonzero()[0]
        masks = np.add.reduceat(self.bits[measurement], first)
        return np.asarray(self.offsets[self._owner[measurement[first]]] + masks - 1)

    def singles(self, measurement: Ints) -> Ints:
        """The attacks that falsify just one of these measurements."""
        return self.encode(np.arange(len(measurement)), measurement)

    def encode_one(self, measurement: Ints) -> int:
        return int(self.encode(np.zeros(len(measurement), np.int64), measurement)[0])


class Attacks(Stored, Sequence[Attack]):
    """The attacker's actions, as a lazy sequence.

    PMUs come in ascending order. A PMU's measurements are its lines by ascending far end, then
    its angle; its attack number i falsifies those of the bits of i + 1, lowest bit first.
    `attacks="stealthy"` keeps this order and leaves out what the base PMUs detect.
    """

    def __init__(
        self, near: Ints, far: Ints, numbering: Numbering, fused: Mapping[int, int]
    ) -> None:
        """`near` and `far` are the bus numbers of each measurement."""
        self._near, self._far, self._numbering, self._fused = near, far, numbering, fused

    def __getstate__(self) -> dict[str, Any]:
        included = self._numbering.bits > 0
        return {"near": self._near, "far": self._far, "included": included, "fused": self._fused}

    def __setstate__(self, state: dict[str, Any]) -> None:
        near, far = state["near"], state["far"]
        starts = np.append(0, (near == far).nonzero()[0] + 1)  # a PMU's angle comes last
        Attacks.__init__(self, near, far, Numbering(starts, state["included"]), state["fused"])

    def __len__(self) -> int:
        return self._numbering.size

    def __repr__(self) -> str:
        return f"<{len(self):,} attacks>"

    @overload
    def __getitem__(self, index: int) -> Attack: ...
    @overload
    def __getitem__(self, index: slice) -> list[Attack]: ...
    def __getitem__(self, index: int | slice) -> Attack | list[Attack]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        index = operator.index(index)
        if not -len(self) <= index < len(self):
            raise IndexError(f"there is no attack {index}; the game has {len(self):,}")
        _, chosen = self._numbering.decode(np.array([index % len(self)]))
        pmu, far = self._near[chosen[0]].item(), self._far[chosen].tolist()
        return Attack(pmu, [bus for bus in far if bus != pmu], angle=pmu in far)

    def __iter__(self) -> Iterator[Attack]:
        return map(self.__getitem__, range(len(self)))

    def __contains__(self, attack: object) -> bool:
        try:
            self.index(attack)
        except InputError:
            return False
        return True

    def count(self, value: Any) -> int:
        return int(value in self)

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        """The action number of an `Attack`, or of its label such as "PMU 2: line 2-3"."""
        attack = _parse(value) if isinstance(value, str) else value
        if not isinstance(attack, Attack) or not (attack.lines or attack.angle):
            raise InputError(
                f"{value!r} is not an attack; give Attack(6, [11, 12], angle=True) or a label "
                "such as 'PMU 6: lines 6-11, 6-12 and angle'"
            )
        pmu, *ends = (self._fused.get(bus, bus) for bus in (attack.pmu, *attack.lines))
        own = (self._near == pmu).nonzero()[0]
        if not len(own):
            raise InputError(f"bus {attack.pmu!r} has no base PMU")
        lines = self._far[own[:-1]].tolist()
        if stray := [end for end in ends if end not in lines]:
            raise InputError(f"there is no line {attack.pmu}-{stray[0]!r}")
        if len(set(ends)) < len(ends):
            raise InputError(f"a line is given twice in '{attack}'")
        chosen = own[[*(end in ends for end in lines), bool(attack.angle)]]
        if not self._numbering.bits[chosen].all():
            raise InputError(
                f"the base PMUs detect '{attack}', so attacks='stealthy' leaves it out"
            )
        index = self._numbering.encode_one(chosen)
        if index not in range(len(self))[start:stop]:
            raise InputError(f"'{attack}' is attack {index}, outside the range that was asked for")
        return index


def _parse(label: str) -> Attack | None:
    match = _LABEL.fullmatch(label.strip())
    if match is None:
        return None
    pmu = int(match[1])
    lines = [(int(a), int(b)) for a, b in re.findall(r"(\d+)-(\d+)", match[2] or "")]
    if not all(pmu in line for line in lines):
        return None
    return Attack(pmu, [a + b - pmu for a, b in lines], bool(match[3]))
