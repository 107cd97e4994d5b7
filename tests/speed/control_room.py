"""Sampling beside drawing its noise alone, and an audit with meters beside one without."""

import time

import numpy as np

from pmu_baselines import audit
from pmu_env import ControlRoom, place_pmus

ROWS = 200_000


def seconds_of(*works, repeats=9):
    """The least time of each. The order changes, since memory is slower when first touched."""
    times, rng = np.zeros((repeats, len(works))), np.random.default_rng(0)
    for row in times:
        for at in rng.permutation(len(works)):
            start = time.perf_counter()
            works[at]()
            row[at] = time.perf_counter() - start
    return times.min(0)


def main():
    room = ControlRoom("case118")
    shape, kinds = (ROWS, len(room.readings)), (None, "scaled", "random", "stealthy")
    samplers = (lambda kind=kind: room.sample(ROWS, kind, seed=0) for kind in kinds)
    noise, *times = seconds_of(lambda: np.random.default_rng(0).normal(size=shape), *samplers)
    for kind, seconds in zip(kinds, times, strict=True):
        print(
            f"sample case118, attacks {kind}: {seconds:.2f} s, {seconds / noise:.1f} of the noise's"
        )

    case = "case1354pegase"
    pmus, options = place_pmus(case).pmus, ({}, {"meters": "all"}, {"holds": 2})
    audits = (lambda given=given: print(repr(audit(case, pmus, **given))) for given in options)
    for given, seconds in zip(options, seconds_of(*audits, repeats=1), strict=True):
        print(f"audit {case} {given}: {seconds:.1f} s")


if __name__ == "__main__":
    main()
