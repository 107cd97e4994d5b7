"""Saved runs, which are reused if their code and settings are the same. Data is not compared."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from pmu_env.errors import InputError, listing

from . import sources
from .run import Record, Run
from .storage import light, newest_first, read_run, write_run


def find_saved(folder: Path, runs: list[Run]) -> list[Record | None]:
    """For each run, a finished record of the same code and settings, if any."""
    for name, doubt in {run.algorithm.name: run.algorithm.doubt for run in runs}.items():
        if doubt:
            warnings.warn(
                f"runs of {name!r} are never reused, since it holds something that cannot be "
                f"compared ({doubt})",
                stacklevel=3,
            )
    importlib.invalidate_caches()
    stamp = cache(sources.stamp)
    return [_reusable(folder, run, stamp) for run in runs]


def _reusable(folder: Path, run: Run, stamp: Callable[[str], str]) -> Record | None:
    for path in newest_first(folder, run.file_stem):
        with suppress(InputError, KeyError, AttributeError, TypeError):  # damaged
            record = read_run(path)
            finished = record["status"] == "ok" and record["settings"] == run.settings
            in_time = run.time_limit is None or record["seconds"] <= run.time_limit
            stamps = record["sources"].items()
            if finished and in_time and all(sources.is_unchanged(s, stamp(n)) for n, s in stamps):
                return light(record)
    return None


def save(folder: Path, run: Run, record: Record) -> None:
    write_run(folder, record)
    if record["status"] == "ok":
        (folder / run.record("failed")["file"]).unlink(missing_ok=True)


def warn_of_other_code(finished: list[tuple[Run, Record]]) -> None:
    """Say so if runs had other code than the sweep has now: the table may then mix versions."""
    stamp = cache(sources.stamp)
    names: dict[str, None] = {}
    causes: dict[str, None] = {}
    for run, record in finished:
        ours, theirs = run.settings, record["settings"]
        found = [
            f"a worker has {library} {theirs['versions'].get(library)} for {version}"
            for library, version in ours["versions"].items()
            if theirs["versions"].get(library) != version
        ]
        if theirs["code"] != ours["code"] and not run.algorithm.doubt:
            found.append("a worker imported other code or values than this process holds")
        for name, saved in record.get("sources", {}).items():
            if sources.has_other_content(saved, stamp(name)):
                found.append(f"the files of {name} differ or are gone")
        if found:
            names[run.algorithm.name] = None
            causes |= dict.fromkeys(found)
    if names:
        warnings.warn(
            f"some runs of {listing(names)} had other code than this process finds now "
            f"({listing(causes)}). They are in the results, filed under the code that they ran",
            stacklevel=3,
        )
