"""Saved runs: which may be reused, and when a new one is not of the code that was asked for."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pmu_env.errors import InputError, listing

from .run import Record, Run
from .sources import Current
from .storage import light, read_run, write_run


def find_saved(folder: Path, runs: list[Run]) -> list[Record | None]:
    """For each run, a finished record that is surely of the same code and settings, if any."""
    for algorithm in {run.algorithm.name: run.algorithm for run in runs}.values():
        if algorithm.code.doubt:
            warnings.warn(
                f"runs of {algorithm.name!r} are never reused, since it holds something that "
                f"cannot be compared ({algorithm.code.doubt})",
                stacklevel=3,
            )
    current = Current()
    return [next(_reusable(folder, run, current), None) for run in runs]


def _reusable(folder: Path, run: Run, current: Current) -> Iterator[Record]:
    for path in sorted(folder.glob(f"{run.file_stem}_*.json")):
        with suppress(InputError, KeyError, AttributeError, TypeError):  # damaged
            record = read_run(path)
            finished = record["status"] == "ok" and record["settings"] == run.settings
            if finished and _in_time(run, record) and current.surely_same(record["sources"]):
                yield light(record)


def _in_time(run: Run, record: Record) -> bool:
    return run.time_limit is None or record["seconds"] <= run.time_limit


def save(folder: Path, run: Run, record: Record) -> None:
    write_run(folder, record)
    if record["status"] == "ok":
        (folder / run.record("failed")["file"]).unlink(missing_ok=True)


def warn_of_other_code(finished: list[tuple[Run, Record]]) -> None:
    """Say so if runs had other code than the sweep has now: the table may then mix versions."""
    current = Current()
    names: dict[str, None] = {}
    causes: dict[str, None] = {}
    for run, record in finished:
        if found := list(_differences(run, record, current)):
            names[run.algorithm.name] = None
            causes |= dict.fromkeys(found)
    if names:
        warnings.warn(
            f"some runs of {listing(names)} had other code than this process finds now "
            f"({listing(causes)}). They are in the results, filed under the code that they ran",
            stacklevel=3,
        )


def _differences(run: Run, record: Record, current: Current) -> Iterator[str]:
    ours, theirs = run.settings, record["settings"]
    for library in sorted({*ours["versions"], *theirs["versions"]}):
        here, there = (side["versions"].get(library, "none") for side in (ours, theirs))
        if here != there:
            yield f"a worker has {library} {there} for {here}"
    if theirs["code"] != ours["code"] and not run.algorithm.code.doubt:
        yield "a worker imported other code or values than this process holds"
    for name in current.changed(record.get("sources", {})):
        yield f"the files of {name} differ or are gone"
