"""The JSON files of a results folder, and their format versions."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pmu_env.core.actions import AGENTS
from pmu_env.errors import InputError, located

from ..output import FORMAT_VERSION, write_bytes, write_json
from .run import Record

RUN_KEYS = ("file", "settings", "status", "message", "seconds", "curve")

_NEWEST_RUN_VERSION = 4


def write_run(folder: Path, record: Record) -> None:
    write_json(folder / record["file"], {"format_version": _version(record), **record}, indent=None)
    _discard_mark(folder / record["file"]).unlink(missing_ok=True)


def discard_runs(folder: Path, stem: str) -> None:
    """Keep these runs from being found again. Their files stay, since summaries may list them."""
    for path in newest_first(folder, stem):
        write_bytes(_discard_mark(path), b"")


def _discard_mark(path: Path) -> Path:
    return path.with_suffix(".discarded")


def read_run(path: Path) -> Record:
    return read_document(path, RUN_KEYS, _NEWEST_RUN_VERSION)


def newest_first(folder: Path, stem: str) -> list[Path]:
    paths = (path for path in folder.glob(f"{stem}_*.json") if not _discard_mark(path).exists())
    return sorted(paths, key=lambda path: path.stat().st_mtime_ns, reverse=True)


def light(record: Record) -> Record:
    """A saved run as it is kept in memory: large policies stay on disk until they are asked for."""
    if _version(record) == FORMAT_VERSION:
        return record
    return {key: value for key, value in record.items() if key != "strategies"}


def _version(record: Record) -> int:
    """The first format version that has this run's form of policies."""
    entries = [record["strategies"][agent][0] for agent in AGENTS] if "strategies" in record else []
    if any("states" in entry for entry in entries):
        return 4
    if any("errors" in entry for entry in entries):
        return 3
    return (
        2 if any(entry == "too large" or "ones" in entry for entry in entries) else FORMAT_VERSION
    )


def read_document(path: Path, keys: Iterable[str], newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """A JSON file of ours, with these keys, in a format version up to `newest`."""
    with located(path):
        try:
            document = json.loads(path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except ValueError as error:
            raise InputError(f"it is damaged: {error}") from None
        if not isinstance(document, dict) or "format_version" not in document:
            raise InputError("it is not a result file of pmu-env")
        if (version := document.pop("format_version")) not in range(1, newest + 1):
            raise InputError(
                f"it has format version {version}, and this pmu-env reads up to {newest}: "
                "upgrade pmu-env"
            )
        if missing := [key for key in keys if key not in document]:
            raise InputError(f"it has no {missing[0]!r}")
    return document
