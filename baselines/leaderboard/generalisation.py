"""Measures how far `graph-mmd` generalises, for the leaderboard's table and picture of that.

    python -m pmu_baselines.leaderboard.generalisation PAGE PICTURE

It trains on more and more districts of `districts-v0`, and scores the same weights on several sets
of districts. The table goes between the page's lines `<!-- table: generalisation -->` and
`<!-- end -->`.
"""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed

from pmu_env import Districts, make_game, parallel_env, score
from pmu_env.drawing.pictures import new_figure
from pmu_env.errors import InputError, located, whole_number

from ..harness.report import cell
from ..harness.summary import estimate
from ..learners.table import LEARNERS
from ..output import COLOURS, check_figure_path, write_bytes, write_figure
from .markdown import Table, read_page, read_table, with_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TRAINED_ON = {"10": 10, "100": 100, "all": None}  # districts

Shares = dict[str, dict[str, list[float]]]  # by `TRAINED_ON`, then by what is scored; one a seed


def measure(task: Any, steps: int, seeds: int, jobs: int) -> Shares:
    run = delayed(train_and_score)
    shares: Shares = {name: {} for name in TRAINED_ON}
    runs = [(name, seed) for name in TRAINED_ON for seed in range(seeds)]
    found = Parallel(jobs)(run(task, TRAINED_ON[name], steps, seed) for name, seed in runs)
    for (name, _), scores in zip(runs, found, strict=True):
        for scored, share in scores.items():
            shares[name].setdefault(scored, []).append(share)
    return shares


def train_and_score(task: Any, num_train: int | None, steps: int, seed: int) -> dict[str, float]:
    game: Any = make_game(task)
    own = Districts(game.train, None, game.size, game.rounds, num_train)
    *_, policies = LEARNERS["graph-mmd"].run(parallel_env(own), steps, seed)
    scored = {
        "its own": own,
        "test": game,
        f"test, {2 * game.size} buses": Districts(game.test, None, 2 * game.size, game.rounds),
        "case118": Districts(["case118"], None, game.size, game.rounds),
        "case300": Districts(["case300"], None, game.size, game.rounds),
    }
    return {name: score(case, *policies).relative_nash_conv for name, case in scored.items()}


def table_of(shares: Shares) -> Table:
    rows = [
        [name, *(cell(estimate("share", seeds), "share", 1, 100) for seeds in scores.values())]
        for name, scores in shares.items()
    ]
    return [["training districts", *shares["all"]], *rows]


def draw(shares: Shares, steps: int) -> Figure:
    """A line for each set of scored districts, and a dot for each seed."""
    figure = new_figure()
    figure.set_size_inches(6.8, 3.8)
    figure.set_layout_engine("constrained")
    axes = figure.add_subplot()
    for scored, colour, marker in zip(shares["all"], COLOURS, "osD^v", strict=False):
        values = 100 * np.array([scores[scored] for scores in shares.values()])
        dashes = "--" if scored == "its own" else "-"
        axes.plot(list(shares), values.mean(1), marker + dashes, color=colour, label=scored)
        axes.plot(list(shares), values, ".", color=colour, alpha=0.4)
    axes.set(xlabel="training districts", ylabel="nash_conv, % of uniform play's", ylim=(0, None))
    axes.set_title(f"graph-mmd after {steps:,} rounds: means, and a dot for each seed", fontsize=10)
    axes.grid(alpha=0.3)
    figure.legend(title="scored districts", loc="outside right center", frameon=False)
    return figure


def main(arguments: Sequence[str] | None = None, task: Any = "districts-v0") -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("page", type=Path)
    parser.add_argument("picture", type=Path)
    for flag, default in {"--steps": 400_000, "--seeds": 3, "--jobs": 2}.items():
        parser.add_argument(flag, type=int, default=default, help=f"{default:,} by default")
    given = parser.parse_args(arguments)
    try:
        counts = [whole_number(key, getattr(given, key), 1) for key in ("steps", "seeds", "jobs")]
        LEARNERS["graph-mmd"].check({})
        check_figure_path(given.picture)
        text = read_page(given.page)
        with located(given.page):
            read_table(text, "generalisation")  # before the long work
        shares = measure(task, *counts)
        write_figure(given.picture, draw(shares, given.steps))
        text = with_table(read_page(given.page), "generalisation", table_of(shares))
        write_bytes(given.page, text.encode())
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()
