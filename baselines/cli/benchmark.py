"""The commands `benchmark` and `suite`."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pmu_env.errors import InputError, whole_number

from ..harness import sweep
from ..harness.run import Record
from ..learners.table import LEARNERS
from ..output import as_json
from ..ranking import protocol, running
from .options import Json
from .session import working


class Backends(StrEnum):
    local = "local"
    ray = "ray"


Seeds = Annotated[int, Option(metavar="N", help="Runs of each algorithm on each task.")]
Steps = Annotated[int, Option(metavar="N", help="Rounds that a run may play.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Processes. Default: one for each core.")]
Backend = Annotated[Backends, Option(help="ray uses RAY_ADDRESS, or starts a local Ray.")]
Fresh = Annotated[
    bool, Option("--fresh", help="Reuse no saved run, as after a data file has changed.")
]


def benchmark(
    task: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Or openspiel:GAME. Repeat for more. Default: ieee14-v0."),
    ] = None,
    algorithm: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help=f"{', '.join(LEARNERS)}, or module:function for your own "
            "train(env, steps, seed), which returns or yields (attacker, defender) policies. "
            "Add hyper-parameters as in 'module:function(lr=0.3)'. Repeat for more. Default: exp3.",
        ),
    ] = None,
    seeds: Seeds = 5,
    first_seed: Annotated[int, Option(metavar="N", help="The seeds count up from this.")] = 0,
    steps: Steps = sweep.DEFAULT_STEPS,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop a run after this long, with no score.")
    ] = None,
    out: Annotated[
        Path, Option(metavar="DIR", help="Results go here; a sweep resumes from it.")
    ] = Path("results/benchmark"),
    jobs: Jobs = None,
    backend: Backend = Backends.local,
    tensorboard: Annotated[
        bool, Option("--tensorboard", help="Write scores and logged values for TensorBoard.")
    ] = False,
    no_references: Annotated[
        bool, Option("--no-references", help="Leave out the equilibrium and uniform play.")
    ] = False,
    fresh: Fresh = False,
) -> None:
    """Score learning algorithms by exact distance from Nash play."""
    whole_number("seeds", seeds, 1)
    whole_number("--first-seed", first_seed, 0)
    with sweeping(out):
        results = sweep.benchmark(
            task or ["ieee14-v0"],
            list(dict.fromkeys(algorithm or ["exp3"])),
            seeds=range(first_seed, first_seed + seeds),
            steps=steps,
            out=out,
            jobs=jobs,
            backend=backend.value,
            time_limit=time_limit,
            tensorboard=tensorboard,
            references=not no_references,
            fresh=fresh,
        )
    print(f"{results}\nSaved in {out}.")
    _exit_if_failed(results.runs)


def suite(
    context: typer.Context,
    algorithm: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="module:function for your own train(env, steps, seed), or a baseline's name. "
            "Settings go as in 'module:function(lr=0.3)'. Repeat for more.",
        ),
    ] = None,
    seeds: Seeds = 5,
    first_seed: Annotated[
        int | None, Option(metavar="N", help="The seeds count up from this: 0, or 100 with --tune.")
    ] = None,
    tune: Annotated[
        bool, Option("--tune", help="Use the tuning seeds and the validation grid.")
    ] = False,
    search: Annotated[
        int, Option(metavar="N", help="With --tune: a random search of N trials in each family.")
    ] = 0,
    openspiel: Annotated[
        bool,
        Option("--openspiel", help="The second table: OpenSpiel's games, a million rounds."),
    ] = False,
    label: Annotated[
        list[str] | None,
        Option(metavar="NAME=LABEL", help="Show a row, also a published one, under this label."),
    ] = None,
    task: Annotated[
        list[str] | None,
        Option(metavar="ID", help="Run only this task or ability. Repeat for more."),
    ] = None,
    steps: Steps = protocol.GRIDS.steps,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="For the runs, pictures and tables. Default with an algorithm: results/suite, "
            "or with --tune results/tuning. --openspiel adds -openspiel to that.",
        ),
    ] = None,
    jobs: Jobs = None,
    backend: Backend = Backends.local,
    fresh: Fresh = False,
    json: Json = False,
) -> None:
    """Rank your update rule among the published ones, on eight tasks."""
    names = list(dict.fromkeys(algorithm or []))
    whole_number("seeds", seeds, 1)
    if first_seed is None:
        first_seed = protocol.FIRST_TUNING_SEED if tune else 0
    if out is None and names:
        out = Path("results", ("tuning" if tune else "suite") + ("-openspiel" if openspiel else ""))
    if getattr(context.get_parameter_source("steps"), "name", "") == "DEFAULT":
        steps = protocol.STEPS  # which stands for each table's own
    with sweeping(out, quiet=json):
        ranking = running.suite(
            names,
            range(whole_number("--first-seed", first_seed, 0), first_seed + seeds),
            tune=tune,
            labels=dict(map(_name_and_label, label or [])),
            tasks=task,
            steps=steps,
            out=out,
            jobs=jobs,
            backend=backend.value,
            fresh=fresh,
            openspiel=openspiel,
            search=search,
        )
    print(as_json(ranking.to_dict()) if json else ranking)
    if out is not None and not json and running.has_scores(ranking):
        print(
            f"Saved in {out}: the pictures as PNG and PDF, and the tables as LaTeX, CSV and JSON."
        )
    _exit_if_failed(ranking.results.runs if ranking.results else [])


def _name_and_label(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(r"([^=(]+(?:\(.*?\))?)=(.+)", text)):
        raise InputError(f"--label takes a row's name and its label, as in mmd=MMD, not {text!r}")
    return match[1], match[2]


@contextmanager
def sweeping(out: Path | None, quiet: bool = False) -> Iterator[None]:
    """Show progress. If the sweep ends early, print the table of what has finished."""
    stream = sys.stderr if quiet else sys.stdout
    try:
        with working("starting", heard=[sweep.__name__]):
            yield
    except KeyboardInterrupt as interrupt:
        if isinstance(interrupt, sweep.Interrupted):
            print(f"{interrupt.results}\nSaved in {out}.", file=stream)
        print(
            "interrupted; the same command, without --fresh, resumes from the finished runs",
            file=sys.stderr,
        )
        raise typer.Exit(130) from None
    except sweep.NotSavedError as error:
        if error.results.runs:
            print(error.results, file=stream)
        raise


def _exit_if_failed(runs: list[Record]) -> None:
    if failed := [run for run in runs if run["status"] == "failed"]:
        print(f"{len(failed)} runs failed. The first:", file=sys.stderr)
        print(failed[0].get("traceback", failed[0]["message"]), file=sys.stderr)
        raise typer.Exit(1)
