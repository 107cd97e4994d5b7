"""Sampling beside drawing its noise alone, and an audit with meters beside one without."""

import time

import numpy as np

from pmu_baselines import audit
from pmu_baselines.detectors.experiment import RoomExperiment
from pmu_baselines.detectors.references import find_floor
from pmu_baselines.detectors.search import Search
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


def time_the_search(room):
    inside = []

    def detector(rows):
        start = time.perf_counter()
        scores = room.chi_square(rows)
        inside.append(time.perf_counter() - start)
        return scores

    space, rng = RoomExperiment(room, 0, None).space, np.random.default_rng(0)
    search = Search(
        space,
        room.sample(10_000, seed=0).readings,
        lambda rows: detector(rows) <= room.threshold,
        3_700_000,
        rng,
    )
    searching, floor = seconds_of(
        lambda: search.run(1, []), lambda: find_floor(space, 1, rng), repeats=1
    )
    print(f"search case118, outside the detector: {searching - sum(inside):.1f} s")
    print(f"floor of case118: {floor:.1f} s")


def main():
    room = ControlRoom("case118")
    shape, kinds = (ROWS, len(room.readings)), (None, "scaled", "random", "stealthy")
    samplers = (lambda kind=kind: room.sample(ROWS, kind, seed=0) for kind in kinds)
    noise, *times = seconds_of(lambda: np.random.default_rng(0).normal(size=shape), *samplers)
    for kind, seconds in zip(kinds, times, strict=True):
        print(
            f"sample case118, attacks {kind}: {seconds:.2f} s, {seconds / noise:.1f} of the noise's"
        )

    time_the_search(room)
    case = "case1354pegase"
    pmus, options = place_pmus(case).pmus, ({}, {"meters": "all"}, {"holds": 2})
    audits = (lambda given=given: print(repr(audit(case, pmus, **given))) for given in options)
    for given, seconds in zip(options, seconds_of(*audits, repeats=1), strict=True):
        print(f"audit {case} {given}: {seconds:.1f} s")


if __name__ == "__main__":
    main()
