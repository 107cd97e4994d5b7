"""Runs the trials by which the suite's rules were tuned.

    python -m pmu_baselines.leaderboard.tuning baselines/ranking/trials.csv

Each row of the file is a trial: a family of tasks, a rule with its settings, and a score. The rows
without a score are run, and each is written as it ends. A score is the mean over the family's
tasks of `nash_conv`, in per cent of uniform play's, with the seed 100.
"""

from __future__ import annotations

import argparse
import csv
import io
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from ..harness.sweep import benchmark
from ..output import write_bytes
from ..ranking.protocol import FIRST_TUNING_SEED

# The tasks and the budget. A trial on districts is cut to one task and to 200,000 rounds, since
# those runs take ten times as long as the others.
FAMILIES = {
    "one round": (["ieee14-v0", "ieee57-v0", "ieee14-loads-v0", "ieee14-noise-v0"], 500_000),
    "campaigns": (["ieee14-campaign4-v0", "ieee118-campaign3-v0"], 500_000),
    "districts": (["districts-campaign3-validation-v0"], 200_000),
}


def read_trials(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def write_trials(path: Path, trials: list[dict[str, str]]) -> None:
    writer = csv.DictWriter(text := io.StringIO(), list(trials[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(trials)
    write_bytes(path, text.getvalue().encode())


def run_trial(family: str, algorithm: str) -> dict[str, str]:
    tasks, steps = FAMILIES[family]
    seeds = [FIRST_TUNING_SEED]
    results = benchmark(tasks, algorithm, seeds=seeds, steps=steps, jobs=1, references=False)
    if failed := [row["note"] for row in results.summary if not row["runs"]]:
        raise SystemExit(f"{algorithm}: {failed[0]}")
    shares = [100 * row["relative_nash_conv"] for row in results.summary]
    return {"score": f"{fmean(shares):.2f}", "by task": " ".join(f"{one:.1f}" for one in shares)}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("trials", type=Path)
    parser.add_argument("--family", action="append", choices=FAMILIES, help="all by default")
    given = parser.parse_args(arguments)
    for number, trial in enumerate(read_trials(given.trials)):
        if not trial["score"] and trial["family"] in (given.family or FAMILIES):
            trial |= run_trial(trial["family"], trial["algorithm"])
            print(*trial.values(), sep="; ", flush=True)
            trials = read_trials(given.trials)  # another family may be running beside this one
            write_trials(given.trials, [*trials[:number], trial, *trials[number + 1 :]])


if __name__ == "__main__":
    main()
