"""A benchmark's results, in memory and as a folder."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmu_env.core.strategies import Policy
from pmu_env.errors import InputError, listing, located
from pmu_env.pickling import Stored
from pmu_env.tasks import is_of_openspiel, task_id

from ..kinds.table import kind_of
from ..learners.common.saving import load_policy, policy_file
from ..openspiel.game import game_of
from ..output import write_csv, write_figure, write_json
from . import sources
from .chart import draw_curves
from .games import digest_of
from .gathering import gather
from .report import as_text, count_seeds
from .run import Record, file_prefix
from .storage import RUN_KEYS, light, newest_first, read_document, read_run
from .summary import aggregate, curves, summarise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OTHER_PAIR = (
    "the pair that was scored did not come from run.report, so the saved network may be another "
    "policy: compare its score with the run's"
)


class Results(Stored):
    """What `benchmark` and `load_results` return. Print it for the table.

    Attributes:
        settings: tasks, algorithms, seeds, steps and library versions.
        runs: a dict for each run, with its `settings`, `status`, `message`, `seconds` and `curve`.
        summary: a dict for each task and algorithm: final means and 95 % intervals over seeds.
        curves: the same for each number of steps.
        aggregate: with several tasks, a dict for each algorithm: the interquartile mean of its
            `relative_nash_conv` over all tasks and seeds, and its 95 % interval.
        reused: how many of the runs the sweep found saved; None if its files do not say.
    """

    def __init__(
        self,
        settings: dict[str, Any],
        runs: list[Record],
        reused: int | None = None,
        folder: str | os.PathLike[str] | None = None,
        games: dict[str, Any] | None = None,
    ) -> None:
        self._games = games or {}
        self.settings, self.runs, self.reused = settings, runs, reused
        self.summary = summarise(runs, settings["tasks"], settings["algorithms"])
        self.curves = curves(runs)
        self.aggregate = aggregate(runs, settings["tasks"])
        self._run_files = None if folder is None else Path(folder, "runs").absolute()

    def policies(
        self, task: str, algorithm: str, seed: int = 0, *, game: Any = None
    ) -> tuple[Policy, Policy]:
        """A run's final attacker and defender, as `pmu_env.score` takes them.

        A run that this sweep has not finished is looked for in its folder, the newest first.
        A folder does not hold your own games, so after `load_results` give yours as `game`.

        Raises:
            TooLargeError: if they were too large for tables, and the run saved no arrays.
        """
        if task not in self.settings["tasks"] and game is None and not is_of_openspiel(task):
            task = task_id(task)
        algorithm = self._full_name(algorithm)
        other_seeds = set()
        for run in self._all_runs(task, algorithm):
            own = run["settings"]
            if (own["task"], own["algorithm"], run["status"]) != (task, algorithm, "ok"):
                continue
            if own["seed"] not in (seed, None):
                other_seeds.add(own["seed"])
                continue
            if "strategies" not in run and (files := self._files_of(run)):
                run = read_run(files / Path(run["file"]).name) | run
            with located(f"{algorithm} on {task}"):
                game = self._game_of(run, game)
                return self._policy(run, game, "attacker"), self._policy(run, game, "defender")
        if other_seeds:
            hint = f"Give seed= one of {listing(sorted(other_seeds))}"
        else:
            names = listing(map(repr, self.settings["algorithms"])) or "none"
            hint = f"The latest sweep has the algorithms {names}"
            if algorithm not in self.settings["algorithms"]:
                raise InputError(f"no row is called {algorithm!r}. {hint}; a label is only shown")
        raise InputError(f"no finished run of {algorithm!r} on {task} has the seed {seed}. {hint}")

    def plot(self) -> Figure:
        """The `nash_conv` curves."""
        return draw_curves(self.settings, self.curves, count_seeds(self.summary))

    def __str__(self) -> str:
        reused = f"{self.reused} of {len(self.runs)} runs reused from earlier sweeps."
        if self.reused:
            reused += " Data files and environment variables were not compared: see --fresh."
        footer = "" if self.reused is None else reused
        return as_text(self.settings, self.summary, self.aggregate, footer)

    def __getstate__(self) -> dict[str, Any]:
        folder = self._run_files and str(self._run_files.parent)
        return {
            "settings": self.settings,
            "runs": self.runs,
            "reused": self.reused,
            "folder": folder,
            **({"games": self._games} if self._games else {}),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Results.__init__(self, **state)

    def _files_of(self, run: Record) -> Path | None:
        return Path(run["sweep"], "runs") if "sweep" in run else self._run_files

    def _game_of(self, run: Record, given: Any) -> Any:
        settings = run["settings"]
        if "game" not in settings:
            return game_of(settings["task"])
        game = self._games.get(settings["task"]) if given is None else game_of(given)
        if game is None:
            raise InputError("it was run on a game of your own: give that as game=")
        if given is not None and digest_of(game) != settings["game"]:
            warnings.warn("this may not be the game that the run was on", stacklevel=3)
        return game

    def _policy(self, run: Record, game: Any, agent: str) -> Policy:
        """The harness's own record of it, unless that is partial and the run has saved arrays."""
        kind, files = kind_of(game), self._files_of(run)
        if kind.is_partial(run["strategies"], agent) and files and "folder" in run:
            path = policy_file(files.parent / "files" / Path(run["folder"]).name, agent)
            if path.exists():
                policy = load_policy(path, game, agent)
                if policy.needs_users_code:
                    _warn_of_edits(run)
                if "rule_settings" in run and "standard_network" not in run:
                    warnings.warn(_OTHER_PAIR, stacklevel=3)
                return policy
        return kind.restore(game, run["strategies"], agent)

    def _full_name(self, algorithm: str) -> str:
        """A sweep's only `partial` also answers to "algorithm", like any nameless function."""
        names = self.settings["algorithms"]
        calls = [name for name in names if name.endswith(")")]
        is_alias = algorithm == "algorithm" and algorithm not in names and len(calls) == 1
        return calls[0] if is_alias else algorithm

    def _all_runs(self, task: str, algorithm: str) -> Iterator[Record]:
        yield from self.runs
        if self._run_files is None:
            return
        for path in newest_first(self._run_files, file_prefix(task, algorithm)):
            with suppress(InputError):  # damaged
                yield read_run(path)


def _warn_of_edits(run: Record) -> None:
    """Saved weights are the run's policy only with the code that trained them."""
    edited = [
        name
        for name, saved in run.get("sources", {}).items()
        if name in sys.modules and sources.has_other_content(saved, sources.stamp(name))
    ]
    if edited:
        warnings.warn(
            f"{listing(edited)} changed after this run, and today's code rebuilds its policies. "
            "They may not be those that were scored: compare their score with the run's",
            stacklevel=4,
        )


def save_results(results: Results, folder: Path) -> None:
    """Write the summaries, beside the runs that the sweep has written."""
    document = {
        "settings": results.settings,
        "summary": results.summary,
        "aggregate": results.aggregate,
        "curves": results.curves,
        "runs": [{key: run[key] for key in RUN_KEYS} for run in results.runs],
        "reused": results.reused,
    }
    write_json(folder / "results.json", document)
    write_csv(folder / "summary.csv", results.summary)
    write_csv(folder / "curves.csv", results.curves)
    if results.aggregate:
        write_csv(folder / "aggregate.csv", results.aggregate)
    else:
        (folder / "aggregate.csv").unlink(missing_ok=True)  # an earlier sweep's
    write_figure(folder / "curves.png", results.plot())


def load_results(
    folder: str | os.PathLike[str], *more: str | os.PathLike[str], all_runs: bool = False
) -> Results:
    """Read the latest sweep in the folder that `benchmark` wrote.

    With `all_runs`, or with more folders, it gives all finished runs of all their sweeps. Runs of
    one name that differ in their budget or their code then get rows of their own.
    """
    if more or all_runs:
        return Results(*gather([Path(one) for one in (folder, *more)]))
    path = Path(folder, "results.json")
    document = read_document(path, ("settings", "runs"))
    try:
        files = [Path(folder, "runs", Path(run["file"]).name) for run in document["runs"]]
        runs = [light(read_run(file)) for file in files]
        return Results(document["settings"], runs, document.get("reused"), folder)
    except (KeyError, TypeError, IndexError) as error:
        raise InputError(f"{path}: it or one of its runs is damaged ({error!r})") from None
