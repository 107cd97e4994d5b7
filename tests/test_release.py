"""A program written against release 0.1.0 keeps working, and sees the same numbers."""

import json
import pickle

import pytest

from pmu_env import Score
from support import DATA, release

RELEASED = json.loads((DATA / "release-0.1.0.json").read_text())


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


def test_public_names_and_their_signatures():
    now = release.signatures()
    assert RELEASED["signatures"].keys() - now.keys() == set()
    broken = {name: breaks(old, now[name]) for name, old in RELEASED["signatures"].items() if old}
    assert {name: found for name, found in broken.items() if found} == {}


def test_flags():
    now = release.flags()
    for flag, (default, required, choices) in RELEASED["flags"].items():
        assert now[flag][:2] == [default, required], flag
        assert set(choices) <= set(now[flag][2]), flag


def test_default_placements():
    assert release.placements() == RELEASED["placements"]


@pytest.mark.parametrize("task", RELEASED["play"])
def test_seeded_observations_and_rewards(task):
    expected = RELEASED["play"][task]
    assert release.seeded_play(task) == {
        form: pytest.approx(sums, rel=1e-7) for form, sums in expected.items()
    }


def test_a_pickled_score_opens():
    stored = (
        b"ccopy_reg\n_reconstructor\np0\n(cpmu_env.envs.scoring\nScore\np1\n"
        b"c__builtin__\nobject\np2\nNtp3\nRp4\n(dp5\n"
        b"Vnash_conv\np6\nI1\nsVrelative_nash_conv\np7\nF0.5\ns"
        b"Vworst_case_loss\np8\nI2\nsVdetection_rate\np9\nF0.25\nsVpayoff\np10\nI3\nsb."
    )
    assert pickle.loads(stored) == Score(1, 0.5, 2, 0.25, 3)
