"""Time and peak memory of the continuous game, each case in a process of its own. Linux only."""

import resource
import subprocess
import sys
import time

import numpy as np

import pmu_env
from pmu_baselines import solve
from pmu_baselines.learners import mixture

GRIDS = ["ieee14", "ieee30", "ieee118"]


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(grid):
    """Each on a new game, so that its table and the score of uniform play are included."""
    task, rng = f"{grid}-continuous", np.random.default_rng(0)
    *_, ((means, weights), defender) = mixture.train(pmu_env.parallel_env(task), 2_000_000, 0)

    def sampler(observations):
        drawn = means[rng.choice(len(means), len(observations), p=weights)]
        return drawn + 0.05 * rng.standard_normal(drawn.shape, np.float32)

    return seconds(lambda: pmu_env.score(task, sampler, defender)), seconds(lambda: solve(task))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        print(
            "| continuous game | seconds to score | seconds to solve | MB |\n|---|---|---|---|",
            flush=True,
        )
        for grid in GRIDS:
            subprocess.run([sys.executable, __file__, grid], check=True)
    else:
        scoring, solving = measure(sys.argv[1])
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"| {sys.argv[1]} | {scoring:.1f} | {solving:.1f} | {megabytes:.0f} |")
