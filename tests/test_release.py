"""A program written against a release keeps working, and sees the same numbers."""

import json
from collections import Counter

import pytest
import scipy

from pmu_env import Game
from support import DATA, release

RELEASES = {
    version: json.loads((DATA / f"release-{version}.json").read_text())
    for version in ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0")
}
each_release = pytest.mark.parametrize("released", RELEASES.values(), ids=list(RELEASES))

# The default (1.0, 0.1) stood for 1° and 10 MW on any base, as None does.
CORRECTED_DEFAULTS = {("pmu_baselines.audit", "limits", "(1.0, 0.1)"): "None"}


def corrected(name, old):
    return [
        [parameter, kind, CORRECTED_DEFAULTS.get((name, parameter, default), default)]
        for parameter, kind, default in old
    ]


def breaks(old, new):
    """The parameters that make a call that was written for `old` fail, or differ, with `new`."""
    positional = [p for p in old if p[1].startswith("POSITIONAL")]
    moved = [p for at, p in enumerate(positional) if new[at : at + 1] != [p]]
    lost = [p for p in old if p not in new]
    required = [p for p in new if p not in old and p[2] is None and not p[1].startswith("VAR")]
    return moved + lost + required


def test_the_check_of_signatures_can_fail():
    def of(function):
        return release.parameters(function)

    old = of(lambda a, b=1, *, c=2: None)
    assert not breaks(old, of(lambda a, b=1, d=0, *, e=3, c=2: None))
    for new in (
        lambda a, d=0, b=1, *, c=2: None,
        lambda a, b=2, *, c=2: None,
        lambda a, b=1: None,
        lambda a, b=1, *, c=2, d: None,
    ):
        assert breaks(old, of(new))


@each_release
def test_public_names_and_their_signatures(released):
    now = release.signatures()
    assert released["signatures"].keys() - now.keys() == set()
    promised = {name: corrected(name, old) for name, old in released["signatures"].items() if old}
    broken = {name: breaks(old, now[name]) for name, old in promised.items()}
    assert {name: found for name, found in broken.items() if found} == {}


@each_release
def test_flags(released):
    now = release.flags()
    for flag, (default, required, choices) in released["flags"].items():
        assert now[flag][:2] == [default, required], flag
        assert set(choices) <= set(now[flag][2]), flag


# The number of PMUs and the redundancy that all optimal placements share: without ZIBs, and with.
OPTIMA = {
    "case9": [(3, 12), (2, 7)],
    "case14": [(4, 19), (3, 15)],
    "case_ieee30": [(10, 52), (7, 36)],
    "case39": [(13, 52), (9, 37)],
    "case57": [(17, 72), (11, 48)],
    "case118": [(32, 164), (29, 154)],
    "case300": [(87, 432), (68, 344)],
    "case_ACTIVSg500": [(184, 928), (68, 406)],
    "case1354pegase": [(397, 2120), (275, 1581)],
    "case2383wp": [(746, 3288), (564, 2494)],
    "case2737sop": [(866, 3693), (634, 2662)],
}


@pytest.mark.parametrize("name", OPTIMA)
def test_default_placements(name):
    """HiGHS breaks ties, so only the SciPy that the releases were pinned with must agree."""
    for zibs, optimum in zip((False, True), OPTIMA[name], strict=True):
        game = Game(name, zero_injection=zibs)
        degrees = Counter(bus for line in game.grid.lines for bus in line)
        assert (len(game.pmus), sum(degrees[pmu] + 1 for pmu in game.pmus)) == optimum
        if scipy.__version__.startswith("1.17."):
            pinned = {one["placements"][name + "-zib" * zibs] for one in RELEASES.values()}
            assert pinned == {release.digest(game.pmus)}


@pytest.mark.parametrize("task", RELEASES["0.4.0"]["play"])
def test_seeded_observations_and_rewards(task):
    now = release.seeded_play(task)
    for released in RELEASES.values():
        if expected := released["play"].get(task):
            assert now == {form: pytest.approx(sums, rel=1e-7) for form, sums in expected.items()}


def test_seeded_baselines():
    now = release.learners()
    for version in list(RELEASES)[1:]:
        assert now == pytest.approx(RELEASES[version]["learners"], rel=1e-6)
