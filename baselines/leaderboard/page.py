"""Writes the leaderboard's tables into its page.

    python -m pmu_baselines.leaderboard PAGE FOLDER...

Each folder holds a sweep over tasks of one group: entry, loads, noise, campaigns, continuous or
districts. The group's table replaces what stands between the page's lines `<!-- table: GROUP -->`
and `<!-- end -->`. A folder with the name of some other table of the page goes there instead.
Columns after "seconds" are yours, and stay. A first line such as
`<!-- table: entry steps=200000 seeds=5 -->` makes a table refuse another budget or other seeds.

The table `overview`, if the page has one, is then made from all tables of scores, and the tables
`suite` and `openspiel` from the published runs. With `--publish`, the folders are the suite's, and
their rows join those.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from pmu_env.errors import InputError, listing, located

from ..harness.results import Results, load_results
from ..output import write_bytes
from ..ranking.publishing import publish, require_terms
from ..ranking.running import suite
from .markdown import read_page, read_table, stated_terms, table_names, with_table
from .scores import overview, table_of, with_notes_of, with_rows_of

_GROUPS = {
    "districts": "districts",
    "-campaign": "campaigns",
    "-loads-": "loads",
    "-noise-": "noise",
    "-continuous-": "continuous",
    "": "entry",
}  # by the first of these that is a part of the id


def update_page(page: Path, folders: Sequence[Path], add: bool = False) -> None:
    """Rewrite these folders' tables and the overview, and leave the rest of the page as it is."""
    text, done = read_page(page), set()
    own_names = set(table_names(text)) - set(_GROUPS.values())
    for folder in folders:
        results = load_results(folder)
        with located(folder):
            name = folder.name if folder.name in own_names else _group_of(results.settings["tasks"])
            if name in done:
                raise InputError(f"it is a second folder of the group {name!r}")
        done.add(name)
        with located(page):
            _check_terms(results, stated_terms(text, name))
            old = read_table(text, name)
            new = with_notes_of(old, table_of(results))
            text = with_table(text, name, with_rows_of(old, new) if add else new)
    if "overview" in own_names:
        with located(page):
            tables = [read_table(text, name) for name in table_names(text)]
            scores = [table for table in tables if table and "seconds" in table[0]]
            text = with_table(text, "overview", overview(scores))
    for name in own_names & {"suite", "openspiel"}:
        text = with_table(text, name, suite(openspiel=name == "openspiel").cells(mean=True))
    write_bytes(page, text.encode())


def _check_terms(results: Results, terms: dict[str, int]) -> None:
    if terms:
        steps, seeds = terms.get("steps", results.settings["steps"]), terms.get("seeds", 5)
        require_terms(results, steps, list(range(seeds)))


def _group_of(tasks: list[str]) -> str:
    groups = {next(group for part, group in _GROUPS.items() if part in task) for task in tasks}
    if len(groups) > 1:
        raise InputError(f"its tasks are of several groups: {listing(sorted(groups))}")
    return groups.pop()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("page", type=Path)
    parser.add_argument("folders", type=Path, nargs="*")
    parser.add_argument("--add", action="store_true", help="keep the rows that a folder lacks")
    parser.add_argument("--publish", action="store_true", help="publish the suite's rows")
    given = parser.parse_args(arguments)
    try:
        if given.publish:
            read_page(given.page)
            for folder in given.folders:
                with located(folder):
                    publish(load_results(folder))
        update_page(given.page, [] if given.publish else given.folders, given.add)
    except InputError as error:
        parser.exit(2, f"error: {error}\n")
