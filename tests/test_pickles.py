"""What any release pickled opens, and goes on as it would have."""

import gc
import gzip
import pickle
import pickletools
from functools import cache, partial

import pytest

import pmu_baselines
import pmu_env
from pmu_env import InputError, Score, load_pickle
from support import DATA, pickles

STORED = {
    f"{name} of {release}": sample
    for release in ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0")
    for name, sample in pickle.loads(
        gzip.decompress((DATA / f"pickles-{release}.gz").read_bytes())
    ).items()
}
NAMES = [name.removesuffix(" of 0.5.0") for name in STORED if name.endswith("0.5.0")]
VERSIONED = [name for name in STORED if not name.endswith(("0.1.0", "0.2.0"))]
todays = cache(pickles.samples)


class MyGame(pmu_env.Game):
    pass


@pytest.fixture
def opened(tmp_path):
    gc.freeze()  # `load_pickle` collects garbage, which is slow once torch is loaded

    def through_a_file(data):
        (tmp_path / "stored").write_bytes(data)
        return load_pickle(tmp_path / "stored")

    return through_a_file


@pytest.mark.parametrize("name", STORED)
def test_a_releases_pickle_goes_on_as_it_did(opened, name):
    data, expected = STORED[name]
    again = pickle.dumps(opened(data))  # this fails if an old inner object is left
    for sample in (opened(data), pickle.loads(again)):
        assert pickles.seen(name, sample) == [
            pytest.approx(one, rel=1e-7, abs=1e-9) if isinstance(one, float) else one
            for one in expected
        ]


def test_todays_pickles_name_nothing_inner_and_go_on_alike(opened):
    fixed = {"pmu_env.pickling", "pmu_env.envs.openspiel", "pmu_env.envs.openspiel_state"}
    assert list(todays()) == NAMES
    for name, sample in todays().items():
        data = pickle.dumps(sample, protocol=3)
        modules = {
            text.split()[0] for op, text, _ in pickletools.genops(data) if op.name == "GLOBAL"
        }
        assert {module for module in modules if module.startswith("pmu_")} <= fixed, name
        assert pickles.seen(name, opened(data)) == pickles.seen(name, sample), name


def test_old_objects_inside_containers_keep_their_identity(opened):
    body = STORED["solution of 0.1.0"][0]
    # By hand: {"runs": [solution, solution]}, around the release's own opcodes.
    _, _, start = list(pickletools.genops(body))[1]
    data = b"\x80\x04}\x8c\x04runs](" + body[start:-1] + pickle.DUP + b"es."
    first, second = opened(data)["runs"]
    assert first is second
    assert first.game.nash_conv(first.attacker, first.defender) < 1e-9


@pytest.mark.parametrize("name", VERSIONED)
def test_a_versioned_pickle_needs_no_help(opened, name):
    data, _ = STORED[name]
    assert type(pickle.loads(data)) is type(opened(data))


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_score_needs_no_migration(release):
    assert isinstance(pickle.loads(STORED[f"score of {release}"][0]), Score)


def test_plain_pickle_finds_classes_under_their_earlier_modules():
    assert pickle.loads(b"cpmu_env.game.game\nGame\n.") is pmu_env.Game
    assert pickle.loads(b"cpmu_env.game.attacks\nAttack\n.") is pmu_env.Attack


def test_functions_and_classes_come_back_as_themselves(opened):
    make, kind = opened(pickle.dumps([partial(pmu_env.parallel_env, "ieee14-v0"), pmu_env.Game]))
    assert (make.func, kind) == (pmu_env.parallel_env, pmu_env.Game)
    assert opened(b"cpmu_baselines.solving\nsolve\n.") is pmu_baselines.solve
    assert opened(b"cpmu_env.game.rules\nGame\n.") is pmu_env.Game


@pytest.mark.parametrize("ending", [b".", b")\x81."], ids=["class", "object"])
def test_no_stand_in_is_returned(opened, ending):
    with pytest.raises(InputError, match="it holds Engine, which was no public name, and is gone"):
        opened(b"\x80\x02cpmu_env.game.engine\nEngine\n" + ending)


@pytest.mark.parametrize("algorithm", ["regression", "mmd(hidden=4)"])
def test_a_runs_policies_pickle_with_changing_loads(opened, tmp_path, algorithm):
    options = {"seeds": 1, "steps": 20_000 if algorithm == "regression" else 20, "jobs": 1}
    results = pmu_baselines.benchmark(
        "ieee14-loads", algorithm, out=tmp_path, references=False, **options
    )
    again = opened(pickle.dumps(results.policies("ieee14-loads", algorithm)))
    expected = results.summary[0]["nash_conv"]
    assert pmu_env.score("ieee14-loads", *again).nash_conv == pytest.approx(expected, abs=1e-5)


def test_a_users_subclass_stays_one():
    assert type(pickle.loads(pickle.dumps(MyGame("case9")))) is MyGame


def test_bad_pickles_are_named(opened):
    newer = pickle.dumps(pmu_env.Noise(), protocol=0).replace(b"\nI3\n", b"\nI4\n")
    with pytest.raises(InputError, match=r"format version 4.*upgrade"):
        opened(newer)
    with pytest.raises(InputError, match="stored: it is no pickle, or is damaged"):
        opened(STORED["grid of 0.2.0"][0][:200])
    with pytest.raises(InputError, match="load_pickle"):
        pickle.loads(STORED["grid of 0.2.0"][0])


def test_a_released_report_of_detectors_prints_and_draws(opened):
    report = opened(STORED["detectors of 0.5.0"][0])
    assert (report.floor, report.ceiling) == (None, None)
    assert f"{report['chi-square'].loss:.2f}" in str(report)
    assert "chi-square" in report.to_latex()
    report.plot().canvas.draw()
