"""A control room's samples as a file, for those who work in other tools."""

from __future__ import annotations

import csv
import io
import struct
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import pmu_env
from pmu_env.errors import InputError
from pmu_env.estimation.control_room import ControlRoom, equipment_of
from pmu_env.estimation.sampling import Samples

from ..output import as_json, make_folder, write_json, writing
from .legend import meter_data

_ROWS = 4096  # of a CSV file that are written at once

# The MAT-file format's numbers for classes of arrays, and for types of data.
_CELL, _CHAR = 1, 4
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18


def check_sample_path(path: Path) -> None:
    if path.suffix.lower() not in (".csv", ".npz", ".mat") or path.is_dir():
        raise InputError(f"{path}: samples need a file name that ends in .csv, .npz or .mat")
    make_folder(path.parent)


def write_samples(
    path: Path, room: ControlRoom, data: Samples, given: dict[str, Any]
) -> list[Path]:
    """The files that were written. A CSV file has its settings beside it, and the others inside."""
    equipment = equipment_of(room)
    settings = {
        "version": pmu_env.__version__,
        "case": room.grid.name,
        "pmus": list(room.pmus),
        "meters": meter_data(equipment.listed_meters()),
        "zero_injection": list(equipment.flow.topology.numbered(equipment.zibs)),
        "noise": asdict(equipment.noise),
        "limits": list(equipment.limits),
        "units_of_noise_and_limits": "degrees, and per unit of base_mva",
        "base_mva": equipment.flow.base_mva,
        **given,
    }
    about: dict[str, Any] = {
        "names": np.array(room.readings),
        "units": np.array(_units(room)),
        "buses": np.array(room.buses),
        "deviations": room.deviations,
        "constants": room.constants,
    }
    if path.suffix.lower() == ".csv":
        beside = path.with_suffix(".settings.json")
        _write_csv(path, room, data)
        write_json(beside, settings | {name: array.tolist() for name, array in about.items()})
        return [path, beside]
    arrays: dict[str, Any] = vars(data) | about
    arrays.update(matrix=room.matrix, settings=as_json(settings))
    with writing(path) as file:
        if path.suffix.lower() == ".npz":
            np.savez(file, **arrays)
        else:
            from scipy.io import savemat

            texts = {name: arrays.pop(name).tolist() for name in ("names", "units")}
            savemat(file, arrays, oned_as="column")
            for name, column in texts.items():
                file.write(_mat_array(_CELL, (len(column), 1), name, map(_mat_text, column)))
    return [path]


def _mat_text(text: str) -> bytes:
    """SciPy would write UTF-8, of which Octave keeps only as many bytes as there are characters."""
    codes = [ord(character) for character in text]
    kind, size = (_UTF16, np.uint16) if max(codes) < 2**16 else (_UTF32, np.uint32)
    characters = _mat_element(kind, np.array(codes, size).tobytes())
    return _mat_array(_CHAR, (1, len(codes)), "", [characters])


def _mat_array(kind: int, shape: tuple[int, int], name: str, parts: Iterable[bytes]) -> bytes:
    flags = _mat_element(_UINT32, struct.pack("II", kind, 0))
    dimensions = _mat_element(_INT32, struct.pack("ii", *shape))
    header = flags + dimensions + _mat_element(_INT8, name.encode())
    return _mat_element(_MATRIX, header + b"".join(parts))


def _mat_element(kind: int, data: bytes) -> bytes:
    padding = bytes(-len(data) % 8)
    return struct.pack("II", kind, len(data)) + data + padding


def _units(room: ControlRoom) -> list[str]:
    return ["deg" if name.endswith(": angle") else "MW" for name in room.readings]


def _write_csv(path: Path, room: ControlRoom, data: Samples) -> None:
    label = equipment_of(room).flow.topology.label
    units = [f"{name} ({unit})" for name, unit in zip(room.readings, _units(room), strict=True)]
    truth = [f"true angle {label(bus)} (deg)" for bus in room.buses]
    header = io.StringIO()
    columns = ["attacked", *units, *(f"error in {name}" for name in units), *truth]
    csv.writer(header, lineterminator="\n").writerow(columns)
    with writing(path) as file:
        file.write(header.getvalue().encode())
        for first in range(0, len(data.attacked), _ROWS):
            parts = data.attacked, data.readings, data.errors, data.angles
            block = np.column_stack([one[first : first + _ROWS] for one in parts])
            np.savetxt(file, block, fmt="%.9g", delimiter=",")
