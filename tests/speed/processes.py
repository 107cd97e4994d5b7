"""The rates on ieee14-v0 in several fresh processes, since they differ between processes."""

import statistics
import subprocess
import sys

PROCESSES = 9
FIGURES = (
    "thousand PettingZoo episodes a second",
    "million batched steps a second",
    "times Gymnasium's vector CartPole",
)


def measure():
    from pairs import DEFENDER, batches, episodes, rate

    import pmu_env

    works = [
        (episodes(pmu_env.parallel_env("ieee14")), 20_000),
        (batches(DEFENDER), 4096 * 500),
        (batches("CartPole-v1"), 4096 * 500),
    ]
    rates = [[rate(*work) for work in works] for _ in range(7)]
    single, batched, cart_pole = map(statistics.median, zip(*rates, strict=True))
    print(single / 1e3, batched / 1e6, batched / cart_pole)


def main():
    outputs = (subprocess.check_output([sys.executable, __file__, "one"]) for _ in range(PROCESSES))
    rates = zip(*(map(float, output.split()) for output in outputs), strict=True)
    for name, found in zip(FIGURES, rates, strict=True):
        low, middle, high = min(found), statistics.median(found), max(found)
        print(f"{name}: {low:.1f} to {high:.1f}, with the median {middle:.1f}")


if __name__ == "__main__":
    measure() if sys.argv[1:] else main()
