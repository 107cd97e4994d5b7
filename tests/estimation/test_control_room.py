"""The control room, against a plain least-squares estimator that shares no code with it."""

import json
import pickle
import struct
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, linalg, stats

from pmu_baselines.advice import sample_files
from pmu_env import ControlRoom, Game, InputError, Noise, TooLargeError, load_grid
from pmu_env.estimation import control_room, observed, sampling
from support import DATA, cases
from support.cases import branch, five_bus, random_cases
from support.raw import as_raw, transformer

REFERENCE = json.loads((DATA / "control_room.json").read_text())
ROOM = ControlRoom("case14", [2, 6, 7, 9], meters=[(4, None), (12, 13, 0.5)])


def equations(case, pmus, meters=(), zibs=()):
    """From the case's branches: (row, constant, deviation) for readings, and for balances."""
    buses = sorted(int(row[0]) for row in case["bus"])
    unit = dict(zip(buses, np.eye(len(buses) + 1), strict=False))
    one, flows = np.eye(len(buses) + 1)[-1], {bus: {} for bus in buses}
    for start, stop, _, x, *_, ratio, shift, status, _, _ in case["branch"]:
        if status:
            per_degree = np.radians(case["baseMVA"] / x / (ratio or 1))
            flow = per_degree * (unit[start] - unit[stop] - shift * one)
            flows[start][stop] = flows[start].get(stop, 0) + flow
            flows[stop][start] = flows[stop].get(start, 0) - flow
    rows = []
    for pmu in sorted(pmus):
        rows += [(flows[pmu][far], 1) for far in sorted(flows[pmu])] + [(unit[pmu], 0.1)]
    for bus, far in meters:
        rows.append((sum(flows[bus].values()) if far is None else flows[bus][far], 2))
    balances = np.reshape([sum(flows[bus].values()) for bus in zibs], (-1, len(one)))
    return np.array([row for row, _ in rows]), np.array([sigma for _, sigma in rows]), balances


def least_squares(rows, deviations, balances, readings):
    """The estimates and their χ², in the null space of the balances."""
    h, basis = rows[:, :-1] / deviations[:, None], linalg.null_space(balances[:, :-1])
    start = np.linalg.pinv(balances[:, :-1]) @ -balances[:, -1]
    sides = (readings - rows[:, -1]) / deviations - h @ start
    steps = np.linalg.lstsq(h @ basis, sides.T)[0].T
    return start + steps @ basis.T, np.square(sides - steps @ (h @ basis).T).sum(1), basis.shape[1]


def shifted():
    case = five_bus()
    case["branch"] += [branch(40, 20, 0.3, 0.98, 4), branch(30, 40, 0.2, 0, -3)]
    return case


def with_star(tmp_path):
    """A RAW file with a three-winding transformer, and the same grid with a plain bus 51."""
    record = transformer([10, 30, 50], [0.125, 0.25, 0.2], [1, 1, 1], [1, -2, 3])
    (tmp_path / "star.raw").write_text(as_raw(five_bus(), more={"TRANSFORMER": record}))
    case = five_bus()
    case["bus"].append([51, 1, *[0] * 11])
    arms = zip([10, 30, 50], [0.0375, 0.0875, 0.1625], [1, -2, 3], strict=True)
    case["branch"] += [branch(end, 51, x, 0, shift) for end, x, shift in arms]
    return tmp_path / "star.raw", case


@pytest.mark.parametrize("kind", ["shifters", "shifters and a ZIB", "star point"])
@pytest.mark.parametrize("attacks", ["scaled", "random", "stealthy"])
def test_a_plain_estimator_confirms_the_samples(kind, attacks, tmp_path):
    source, case = with_star(tmp_path) if kind == "star point" else (shifted(), shifted())
    zibs = {"star point": [51], "shifters and a ZIB": [40]}.get(kind, [])
    room = ControlRoom(source, [20, 50], meters="all", zero_injection=zibs)
    meters = [*room.grid.lines, *((bus, None) for bus in room.grid.buses if bus != 51)]
    rows, deviations, balances = equations(case, [20, 50], meters, zibs)
    assert np.c_[room.matrix, room.constants] == pytest.approx(rows)
    assert room.deviations == pytest.approx(deviations)

    data = room.sample(4000, attacks, seed=1)
    noise = (data.readings - data.errors - data.angles @ rows[:, :-1].T - rows[:, -1]) / deviations
    assert stats.kstest(noise.ravel(), "norm").pvalue > 0.01
    assert (data.errors.any(1) == data.attacked).all()
    assert data.attacked.sum() == 2000

    estimates, squares, unknowns = least_squares(rows, deviations, balances, data.readings)
    assert room.estimate(data.readings) == pytest.approx(estimates)
    assert room.chi_square(data.readings) == pytest.approx(squares)
    test = stats.chi2(len(rows) - unknowns)
    assert stats.kstest(squares[~data.attacked], test.cdf).pvalue > 0.01
    assert room.threshold == pytest.approx(test.isf(0.01))
    if attacks == "stealthy" and not zibs:
        assert stats.kstest(squares[data.attacked], test.cdf).pvalue > 0.01


def test_the_sparse_route_gives_the_same(monkeypatch):
    readings = ROOM.sample(300, "random", seed=0).readings
    expected = ROOM.estimate(readings), ROOM.chi_square(readings)
    for limit in (1500, 0):
        monkeypatch.setattr(control_room, "_DENSE_READINGS", limit)
        for function, known in zip((ROOM.estimate, ROOM.chi_square), expected, strict=True):
            assert function(readings) == pytest.approx(known)
            assert function(readings[7]) == pytest.approx(known[7])


@pytest.mark.parametrize("name", REFERENCE)
def test_the_reference_freedom(name):
    for meters, known in REFERENCE[name].items():
        if meters != "pmus":
            options = {
                "meters": None if meters == "none" else meters,
                "zero_injection": " " in name,
            }
            room = ControlRoom(name.split()[0], REFERENCE[name]["pmus"], **options)
            assert room.threshold == pytest.approx(stats.chi2.isf(0.01, known["freedom"]))
            assert room.buses == room.grid.buses


def test_a_game_says_that_it_needs_kirchhoffs_rule():
    pmus = REFERENCE["case118 with zero injection and 28 PMUs"]["pmus"]
    with pytest.raises(InputError, match=r"unobserved: 63, 64; a game needs Kirchhoff's rule"):
        Game("case118", pmus, zero_injection=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150)
@given(random_cases(8), st.data())
def test_the_observed_buses_are_those_of_a_dense_rank_test(case, more):
    buses = sorted(row[0] for row in case["bus"])
    pmus = more.draw(st.lists(st.sampled_from(buses), min_size=1, max_size=2, unique=True))
    sites = [*load_grid(case).lines, *((bus, None) for bus in buses * 2)]
    meters = more.draw(st.lists(st.sampled_from(sites), max_size=7))
    rows = equations(case, pmus, meters)[0][:, :-1]
    while True:
        is_free = np.abs(linalg.null_space(rows, 1e-9)).sum(1) > 1e-6
        if not rows[:, is_free].any():
            break
        rows = rows[~rows[:, is_free].any(1)]
    room = ControlRoom(case, pmus, meters=meters)
    assert room.buses == tuple(np.array(buses)[~is_free])
    assert room.matrix == pytest.approx(rows[:, ~is_free])


def test_two_equations_that_say_the_same_observe_nothing():
    with pytest.warns(UserWarning, match="2 meters are left out"):
        assert len(ControlRoom("case14", [2], meters=[(12, 13), (13, 12)]).buses) == 5


def test_each_kind_of_attack_has_its_errors():
    owners = np.array([name.partition(":")[0] for name in ROOM.readings])
    is_angle = np.char.endswith(ROOM.readings, "angle")
    honest = ROOM.sample(3000, seed=2)
    scaled, random, stealthy = (
        ROOM.sample(3000, k, 1, 2) for k in ("scaled", "random", "stealthy")
    )
    for data in (scaled, random, stealthy):
        assert data.readings - data.errors == pytest.approx(honest.readings)
    for data in (scaled, random):
        hit = [set(owners[row != 0]) for row in data.errors]
        assert {frozenset(one) for one in hit} == {frozenset([f"PMU {p}"]) for p in ROOM.pmus}
    true = honest.angles @ ROOM.matrix.T
    assert scaled.errors == pytest.approx(0.1 * true * (scaled.errors != 0))
    assert len({row.tobytes() for row in scaled.errors[:, owners == "PMU 2"] != 0}) == 2**5
    limits = np.where(is_angle, 1, 10) * np.char.startswith(owners, "PMU")
    assert np.abs(random.errors).max(0) == pytest.approx(limits, rel=0.02)
    shifts = np.linalg.lstsq(ROOM.matrix, stealthy.errors.T)[0]
    assert ((np.abs(shifts) > 1e-9).sum(0) == 1).all()
    assert np.abs(shifts).max() == pytest.approx(1, abs=0.01)
    again = ROOM.sample(50, random.errors[:2], 1, 0).errors
    assert {row.tobytes() for row in again} == {row.tobytes() for row in random.errors[:2]}


def test_a_seed_repeats_a_sample_also_after_a_pickle():
    room = ControlRoom(shifted(), [20], meters=[(40, 50, 3)], noise=Noise(0.2), loads=[0.5, 1])
    first = pickle.loads(pickle.dumps(room.sample(9, "random", seed=4)))
    again = pickle.loads(pickle.dumps(room)).sample(9, "random", seed=4)
    np.testing.assert_equal(vars(first), vars(again))
    assert (room.sample(9).readings != room.sample(9).readings).all()


@pytest.mark.parametrize("shift", [-30, 150])
def test_a_vector_group_turns_the_angles_but_not_a_scaled_attack(shift):
    def samples(degrees):
        lines = [branch(1, 2, shift=degrees), branch(2, 3)]
        buses = [cases.bus(1, 3), cases.bus(2, pd=40), cases.bus(3, pd=10)]
        chain = cases.case(buses, [cases.gen(1)], lines)
        return ControlRoom(chain, [2]).sample(50, "scaled", 1, seed=0)

    plain, turned = samples(0), samples(shift)
    assert turned.angles[:, 1:] == pytest.approx(plain.angles[:, 1:] - shift)
    assert plain.errors[:, -1].any()  # the angle behind the transformer
    assert turned.errors == pytest.approx(plain.errors)


@pytest.mark.parametrize("make", [lambda: np.random.PCG64(0), lambda: np.random.Philox(key=1)])
def test_samples_follow_a_generators_state(make):
    def rows(seed):
        return ROOM.sample(5, "random", seed=seed).readings

    rng = np.random.Generator(make())
    rng.random(1000)
    state = rng.bit_generator.state
    first, second = rows(rng), rows(rng)
    for other in (second, rows(0), rows(np.random.Generator(make())), rows(make())):
        assert (first != other).all()
    for restored in (rng, np.random.Generator(make())):
        restored.bit_generator.state = state
        np.testing.assert_equal([rows(restored), rows(restored)], [first, second])


def test_a_whole_number_as_a_seed_keeps_its_rows():
    assert ROOM.sample(2, "random", seed=7).readings[:, 0] == pytest.approx(
        [-136.290229, -155.50612]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", [str, "{} (MW)".format, lambda name: name.replace(": ", "_")])
def test_a_data_frame_goes_by_its_names(label):
    data = ROOM.sample(6, "random", seed=0)

    def frame(rows):
        return pd.DataFrame(rows, columns=map(label, ROOM.readings)).iloc[:, ::-1]

    for function in (ROOM.chi_square, ROOM.estimate):
        expected = function(data.readings)
        assert function(frame(data.readings)) == pytest.approx(expected)
        assert function(frame(data.readings).assign(note="x")) == pytest.approx(expected)
        assert function(frame(data.readings).iloc[2]) == pytest.approx(expected[2])
        assert function(pd.DataFrame(data.readings)) == pytest.approx(expected)
    by_name, by_position = (
        ROOM.sample(9, one, seed=0) for one in (frame(data.errors), data.errors)
    )
    np.testing.assert_equal(by_name.errors, by_position.errors)


def test_a_second_meter_keeps_its_column_in_a_data_frame():
    room = ControlRoom("case14", meters=[(6, 11), (6, 11, 5), (6, 12)])
    rows = room.sample(3, seed=0).readings
    frame = pd.DataFrame(rows, columns=[name.replace(":", "") for name in room.readings])
    assert room.chi_square(frame.iloc[:, ::-1]) == pytest.approx(room.chi_square(rows))


def test_columns_that_are_not_the_readings():
    rows = ROOM.sample(3, seed=0).readings
    frame = pd.DataFrame(rows, columns=ROOM.readings)
    renamed = frame.rename(columns={"PMU 2: angle": "theta"})
    for table in (renamed, pd.DataFrame(rows).add_prefix("x")):
        with pytest.warns(UserWarning, match="'(theta|x0)' is not .* taken by position"):
            assert ROOM.chi_square(table) == pytest.approx(ROOM.chi_square(rows))
    with pytest.raises(InputError, match="readings has no column for 'PMU 2: angle'"):
        ROOM.chi_square(renamed.iloc[:, ::-1])
    with pytest.raises(InputError, match="2 columns are named for the reading 'PMU 2: flow to 1'"):
        ROOM.chi_square(frame.iloc[:, [0, *range(21)]])


def drawn_loads(room, count=400):
    """From the injections at the buses 3 and 14 of case14, whose loads are 94.2 and 14.9 MW."""
    rows = room.matrix[[room.readings.index(f"meter {bus}: injection") for bus in (3, 14, 2)]]
    return -room.sample(count, seed=0).angles @ rows.T


def test_loads_follow_the_hours_and_generation_the_total():
    options = {"case": "case14", "meters": "injections", "load_variation": 0}
    nominal = np.array([94.2, 14.9, 21.7 - 40])
    found = np.unique(drawn_loads(ControlRoom(**options, loads=[0.5, 1.2])).round(6), axis=0)
    assert found == pytest.approx(np.outer([0.5, 1.2], nominal))
    table = np.zeros((2, 14))
    table[:, [2, 13]] = [[100, 29.5], [200, 59]]
    for loads in (table, pd.DataFrame(table, columns=range(1, 15)).iloc[:, ::-1]):
        found = np.unique(drawn_loads(ControlRoom(**options, loads=loads)).round(6), axis=0)
        assert found == pytest.approx(np.array([[100, 29.5, -20], [200, 59, -40]]))
    varied = drawn_loads(ControlRoom("case14", meters="injections", loads=table[:1]), 2000)[:, 0]
    assert stats.kstest(varied, stats.uniform(80, 40).cdf).pvalue > 0.01


WIDE = "hour,20,30,50\n1,20,90.5,10\n2,25,80.25,0\n"


@pytest.mark.parametrize(
    ("text", "loads"),
    [
        ("Hour;Factor\n1;0,5\n2;1,25\n", [0.5, 1.25]),
        (",factor\n0,0.5\n1,1.25\n", [0.5, 1.25]),
        (WIDE, {20: [20, 25], 30: [90.5, 80.25], 50: [10, 0]}),
        ("Bus 50 (MW)\tBus 30 (MW)\tBus 20 (MW)\n10\t90\t30\n", {20: [30], 30: [90], 50: [10]}),
    ],
)
def test_files_of_loads(tmp_path, text, loads):
    (tmp_path / "loads.csv").write_text(text)
    rooms = (ControlRoom(five_bus(), loads=one) for one in (tmp_path / "loads.csv", loads))
    np.testing.assert_equal(*(room.sample(9, seed=0).angles for room in rooms))


def test_a_file_of_meters(tmp_path):
    path = tmp_path / "meters.csv"
    path.write_text("Our meters\nFrom bus;To bus;Noise (MW);Vendor\n4;;;A\n12;13;0,5;B\n")
    with pytest.warns(UserWarning, match="not used: the column 'Vendor'; line 1"):
        room = ControlRoom("case14", ROOM.pmus, meters=path)
    assert room.readings[-2:] == ("meter 4: injection", "meter 12: flow to 13")
    assert room.deviations == pytest.approx(ROOM.deviations)


@pytest.mark.parametrize(
    ("argument", "text", "message"),
    [
        ("meters", "bus,to\n10,20\n10,50\n", "line 3: .* has no line 10-50"),
        ("meters", "bus,far end\n10,20\n", "every meter would be an injection"),
        ("meters", "10,20\n", "no header that is known"),
        ("meters", "bus,to,noise\n10,20,0,5\n", "line 2: 4 cells under a header of 3"),
        ("loads", WIDE.replace("80.25", ""), "line 3: a cell is empty"),
        ("loads", WIDE.replace("50", "60"), "has no bus 60"),
        ("loads", "hour,20\n1,5\n", "no column for bus 30"),
        ("loads", "hour,bus,load\n1,20,5\n", "no header that is known"),
        ("loads", "hour,factor\n1,1\n2,1\nTotal,2\n", "line 4: 'Total' is no hour"),
        ("loads", "hour,factor\n1,1\n2,1\n,2\n", "line 4: '' is no hour"),
        ("meters", "bus  to  noise\n10   20  1\n10       20\n", "line 3: a cell is missing"),
        ("loads", "hour,factor\n1,250\n", "a factor on all loads"),
    ],
)
def test_bad_files(tmp_path, argument, text, message):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=f"{argument}: .*table.csv: .*{message}"):
        ControlRoom(five_bus(), **{argument: tmp_path / "table.csv"})


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: ControlRoom("case14", meters=[(1, 14)]), r"meters\[0\]: case14 has no line 1-14"),
        (lambda: ControlRoom("case14", meters=[(1, 2, 0)]), "above 0"),
        (lambda: ControlRoom("case14", meters="flow"), "no such file; or give one of flows"),
        (lambda: ControlRoom("case14", loads=np.ones((3, 5))), r"14 buses.*shape \(3, 5\)"),
        (lambda: ControlRoom("case14", loads=[1, np.nan]), "hour 1, counted from 0, has a gap"),
        (lambda: ControlRoom("case9", loads=pd.Series({5: 1, 7: 2, 9: 3})), "could be by bus"),
        (lambda: ROOM.sample(5, seed=np.random.RandomState(0)), "seed must be"),
        (lambda: ControlRoom("case14", loads=[]), "a factor for each hour"),
        (lambda: ControlRoom("case14", zero_injection=[4]), "bus 4 draws or injects power"),
        (lambda: ControlRoom("case14", load_variation=2), "load_variation must be"),
        (lambda: ROOM.estimate(np.ones((5, 14))), r"each of the 21 readings.*\(5, 14\)"),
        (lambda: ROOM.chi_square(np.full(21, np.nan)), "row 0 and column 0 is not finite"),
        (lambda: ROOM.sample(9, np.ones((2, 3))), "attacks must have a column"),
        (lambda: ROOM.sample(9, "replay"), "attacks must be one of"),
        (lambda: ROOM.sample(9, "random", 50), "share must be"),
        (lambda: ROOM.sample(10**8), "the limit is 11,904,761 such rows"),
    ],
)
def test_bad_input(use, message):
    with pytest.raises(InputError, match=message):
        use()


def test_a_grid_without_loads_has_an_estimator_but_no_samples(tmp_path):
    (tmp_path / "grid.csv").write_text("from,to,x (pu on 100 MVA)\n1,2,0.1\n2,3,0.2\n")
    room = ControlRoom(tmp_path / "grid.csv")
    assert room.estimate(room.matrix @ [1, 2, 4]) == pytest.approx([1, 2, 4])
    with pytest.raises(InputError, match="sampling needs loads"):
        room.sample(1)


def test_too_large_a_rank_test_is_refused(monkeypatch):
    monkeypatch.setattr(observed, "MAX_GROUP", 50)
    with pytest.raises(TooLargeError, match="only be observed jointly"):
        ControlRoom("case118", [1], meters="injections")


def test_defaults_that_dwarf_a_feeders_flows_get_a_warning():
    with pytest.warns(UserWarning, match="noise of 1 MW and limit of 10 MW would dwarf"):
        ControlRoom("case33bw")
    with warnings.catch_warnings(action="error"):
        ControlRoom("case33bw", noise=Noise(0.01, 1e-4), limits=(0.1, 1e-3))
        ControlRoom("case14")


def test_the_command_writes_the_same_samples_in_each_format(command, tmp_path):
    options = "case14", "--count", 20, "--meters", "flows", "--attacks", "scaled", "--seed", 3
    for ending in ("csv", "npz", "mat"):
        assert command("sample", *options, "--out", tmp_path / f"data.{ending}").returncode == 0
    room = ControlRoom("case14", meters="flows")
    data, table = room.sample(20, "scaled", seed=3), pd.read_csv(tmp_path / "data.csv")
    assert table.values == pytest.approx(
        np.c_[data.attacked, data.readings, data.errors, data.angles]
    )
    assert table.columns[[1, 5, -1]].tolist() == [
        "PMU 2: flow to 1 (MW)",
        "PMU 2: angle (deg)",
        "true angle 14 (deg)",
    ]
    settings = [json.loads((tmp_path / "data.settings.json").read_text())]
    for file in (
        np.load(tmp_path / "data.npz"),
        io.loadmat(tmp_path / "data.mat", squeeze_me=True),
    ):
        np.testing.assert_equal({name: file[name] for name in vars(data)}, vars(data))
        assert tuple(file["names"]) == room.readings
        settings.append(json.loads(str(file["settings"])))
    assert [(one["format_version"], one["seed"], len(one["meters"])) for one in settings] == [
        (1, 3, 20)
    ] * 3
    assert "ends in .csv" in command("sample", *options, "--out", tmp_path / "data.h5").stderr


@pytest.mark.parametrize(
    ("name", "codec", "kind"), [("München", "utf-16", 17), ("𠮷田", "utf-32", 18)]
)
def test_a_mat_file_has_one_code_unit_for_each_character(name, codec, kind, tmp_path):
    """Octave reads as many code units as a text's dimensions say."""
    graph = load_grid(five_bus()).to_networkx()
    for bus in graph:
        graph.nodes[bus]["bus_name"] = f"{name} {bus}"
    room, path = ControlRoom(graph), tmp_path / "data.mat"
    sample_files.write_samples(path, room, room.sample(2, seed=0), {})
    assert tuple(io.loadmat(path, squeeze_me=True)["names"]) == room.readings
    for reading in room.readings:
        assert name in reading
        text = reading.encode(codec).removeprefix("".encode(codec))
        assert struct.pack("II", kind, len(text)) + text in path.read_bytes()


@pytest.mark.parametrize(
    ("owner", "step", "message"),
    [
        (sampling.Sampler, "draw", "1,000 samples take 0.00042 GB, and the memory ran out"),
        (np, "savez", "the memory ran out"),
    ],
)
def test_a_lack_of_memory_is_one_line(owner, step, message, command, monkeypatch, tmp_path):
    def fail(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(owner, step, fail)
    done = command("sample", "case14", "--count", 1000, "--out", tmp_path / "data.npz")
    assert done.returncode
    assert done.stderr.splitlines()[-1].startswith(f"error: {message}")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("loads", [None, [0.5, 1.0]])
def test_each_generator_deviates_on_its_own_and_the_loads_stay(loads):
    def injections(dispatch):
        room = ControlRoom("case9", meters="injections", loads=loads, dispatch_variation=dispatch)
        rows = pickle.loads(pickle.dumps(room)).sample(4000, seed=0).angles @ room.matrix.T
        return rows[:, room.reading_kinds == "meter injection"]

    usual, varied = injections(0.0), injections(0.1)
    factors = varied[:, 1:3] / usual[:, 1:3]  # of the generators that are no reference
    assert varied[:, 3:] == pytest.approx(usual[:, 3:], abs=1e-8)
    assert all(stats.kstest(one, "uniform", (0.9, 0.2)).pvalue > 0.01 for one in factors.T)
    assert abs(np.corrcoef(factors.T)[0, 1]) < 0.05
    with pytest.raises(InputError, match="dispatch_variation must be from 0 to 1"):
        ControlRoom("case9", dispatch_variation=5)


def test_the_readings_buses_and_kinds_are_what_their_names_say():
    room = ControlRoom("case300", meters="all")
    arrays = room.reading_buses, room.reading_far_buses, room.reading_kinds
    for name, bus, far, kind in zip(room.readings, *arrays, strict=True):
        owner, what = kind.split()
        assert name == f"{owner} {bus}: {f'flow to {far}' if what == 'flow' else what}"
        assert (far == bus) == (what != "flow")
