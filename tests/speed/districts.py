"""Time and peak memory of districts, each figure in a process of its own. Linux only."""

import resource
import subprocess
import sys
import time
from unittest.mock import patch

import numpy as np

import pmu_env
from pmu_baselines import solve
from pmu_baselines.learners.table import LEARNERS
from pmu_env.core.game import rules_of

CAMPAIGN = "districts-campaign3-v0"


def seconds_of(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def build_task():
    return seconds_of(lambda: pmu_env.make_game(CAMPAIGN))


def copies_of(case, count):
    """Each is a grid of its own, so none is taken from a cache."""
    graph = pmu_env.load_grid(case).to_networkx()
    grids = [pmu_env.load_grid(graph.copy()) for _ in range(count)]
    assert len(set(map(id, grids))) == count
    return grids


def cut_copies(count):
    grids = copies_of("case2383wp", count)
    return seconds_of(lambda: pmu_env.Districts(grids, None))


def score_copies(count):
    """Ten districts, so many times over."""
    game = pmu_env.Districts(copies_of("case39", count), None, rounds=3, num_train=10 * count)
    assert len(rules_of(game).scored.buses) == 10 * count
    return score(game)


def score(game):
    """Without the policies' own time. It includes scoring uniform play."""
    spent = []

    def policy(agent):
        def answer(seen):
            start = time.perf_counter()
            legal = game.action_mask(agent, seen)
            weights = legal * np.arange(1.0, legal.shape[1] + 1)
            weights /= weights.sum(1, keepdims=True)
            spent.append(time.perf_counter() - start)
            return weights

        return answer

    total = seconds_of(lambda: pmu_env.score(game, policy("attacker"), policy("defender")))
    return total - sum(spent)


def solve_task(task):
    game = pmu_env.make_game(task)
    return seconds_of(lambda: solve(game))


def train_graph_mmd(task, rounds=100_000):
    """The seconds that it spends in the environment, and in all."""
    env, spent = pmu_env.parallel_env(task), []

    def timed(method):
        def call(*arguments):
            start = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - start)
            return result

        return call

    names = "reset", "step", "observe", "action_mask"
    learner = LEARNERS["graph-mmd"]
    learner.check({})  # this loads torch
    with patch.multiple(
        pmu_env.BatchEnv, **{n: timed(getattr(pmu_env.BatchEnv, n)) for n in names}
    ):
        total = seconds_of(lambda: list(learner.run(env, rounds, 0)))
    return sum(spent), total


CASES = {
    "build either task, from the grids' files": build_task,
    "cut case2383wp": lambda: cut_copies(1),
    "cut ten copies of it": lambda: cut_copies(10),
    "score 10 districts of case39, 3 rounds": lambda: score_copies(1),
    "score ten copies of them": lambda: score_copies(10),
    f"score `{CAMPAIGN}`": lambda: score(pmu_env.make_game(CAMPAIGN)),
    "solve `districts-v0`": lambda: solve_task("districts-v0"),
    f"solve `{CAMPAIGN}`": lambda: solve_task(CAMPAIGN),
}


def main():
    print("| work | seconds | MB |\n|---|---|---|")
    for name in CASES:
        output = subprocess.check_output([sys.executable, __file__, name], text=True)
        seconds, megabytes = map(float, output.split())
        print(f"| {name} | {seconds:.2f} | {megabytes:.0f} |", flush=True)
    for task in pmu_env.DISTRICTS:
        in_environment, total = train_graph_mmd(task)
        print(f"graph-mmd on {task}: {in_environment / total:.1%} in the environment")


if __name__ == "__main__":
    if len(sys.argv) == 1:
        main()
    else:
        print(CASES[sys.argv[1]](), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
