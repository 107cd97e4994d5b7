"""The suite's published runs: a JSON file for each rule, with each run's curve and settings."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from pmu_env.errors import InputError, listing

from ..harness.report import list_marks
from ..harness.results import Results
from ..harness.run import Record
from ..harness.storage import read_document
from ..output import make_folder, write_json
from .protocol import DECIMALS, GRIDS, SEEDS, Terms, terms_of

FOLDER = Path(__file__).with_name("published")
FORMAT_VERSION = 2  # version 1 had no costs but the seconds

_LEFT_OUT = "file", "folder", "sources", "strategies", "traceback"


def published_results(terms: Terms = GRIDS) -> Results:
    runs = [
        run
        for path in sorted((FOLDER / terms.name).glob("*.json"))
        for run in read_document(path, ["runs"], FORMAT_VERSION)["runs"]
    ]
    names = list(dict.fromkeys(run["settings"]["algorithm"] for run in runs))
    settings = {"tasks": list(terms.abilities), "algorithms": names}
    return Results(settings | {"seeds": SEEDS, "steps": terms.steps}, runs)


def publish(results: Results) -> None:
    """Add this sweep's rows, or replace those of the same names. It takes all or none."""
    terms = terms_of(results.settings["tasks"])
    require_terms(results, terms.steps, SEEDS)
    if set(results.settings["tasks"]) != set(terms.abilities):
        raise InputError(f"a published row needs the suite's tasks: {listing(terms.abilities)}")
    names = results.settings["algorithms"]
    for name in names:
        rows = [row for row in results.summary if row["algorithm"] == name]
        marks = list_marks(rows, len(SEEDS)) if any(row["runs"] for row in rows) else ["no runs"]
        if faults := [mark for mark in marks if not mark.startswith("takes ")]:
            raise InputError(f"{name} is no complete and fair entry: {listing(faults)}")
        if not re.fullmatch(r"[a-z0-9-]+", name):
            raise InputError(f"a published row needs a plain name such as 'my-rule', not {name!r}")
    for name in names:
        runs = [_shortened(run) for run in results.runs if run["settings"]["algorithm"] == name]
        document = {"format_version": FORMAT_VERSION, "runs": runs}
        make_folder(FOLDER / terms.name)
        write_json(FOLDER / terms.name / f"{name}.json", document, indent=None)


def require_terms(results: Results, steps: int, seeds: list[int]) -> None:
    """Refuse a sweep whose rows could not be compared with those of this budget and these seeds."""
    settings = results.settings
    if (settings["steps"], sorted(settings["seeds"])) != (steps, seeds):
        raise InputError(
            f"a row needs {steps:,} rounds and the seeds {listing(seeds)}, but this sweep had "
            f"{settings['steps']:,} and the seeds {listing(settings['seeds'])}"
        )


def _shortened(run: Record) -> Record:
    def rounded(point: dict[str, Any]) -> dict[str, Any]:
        return {name: round(value, DECIMALS) for name, value in point.items()}

    kept = {key: value for key, value in run.items() if key not in _LEFT_OUT}
    return kept | {"curve": list(map(rounded, run["curve"]))}
