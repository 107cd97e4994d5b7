"""Limits, meters and loads that are easy to give wrongly. Any other warning fails these tests."""

import pickle

import numpy as np
import pandas as pd
import pytest

from pmu_baselines import audit
from pmu_env import ControlRoom, InputError, Noise
from pmu_env.estimation.control_room import equipment_of
from support.cases import five_bus

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOURS = {5: [81, 72.5], 7: [95, 85], 9: [120, 101]}  # of case9, whose loads add up to 315 MW
FINE = Noise(0.01, 1e-4)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    return save


@pytest.fixture(params=["path", "DataFrame"])
def table(request, saved):
    return saved if request.param == "path" else lambda text: pd.read_csv(saved(text))


def angles(loads):
    return ControlRoom("case9", loads=loads).sample(9, seed=0).angles


@pytest.mark.parametrize("limits", [(2, "20MW"), [2, "20 mw"], "2,20MW", "2,0.2", (2, 0.2)])
def test_limits_take_mw(limits):
    assert equipment_of(ControlRoom("case9", limits=limits)).limits == (2, 0.2)
    assert audit("case9", limits=limits).limits == (2, 0.2)


def test_limits_in_mw_follow_the_base_and_survive_a_pickle():
    room = ControlRoom("case33bw", noise=FINE, limits=(1, "20MW"))
    assert equipment_of(pickle.loads(pickle.dumps(room))).limits == (1, 2)


@pytest.mark.parametrize("use", [ControlRoom, audit])
@pytest.mark.parametrize("limits", [(1, 10), "1,10"])
def test_a_limit_that_looks_like_mw_gets_a_warning(use, limits):
    with pytest.warns(UserWarning, match='10 is taken as per unit, .* 1,000 MW.*"1,10MW"'):
        use("case9", limits=limits)


def test_wide_limits_that_are_clear_get_no_warning():
    ControlRoom("case9", limits=(10, 1))
    ControlRoom("case9", limits=(1, "1000MW"))
    ControlRoom(five_bus() | {"baseMVA": 1000}, limits=(1, 0.5))


@pytest.mark.parametrize("limits", [(1, "10kW"), "10MW", ("1MW", 10), (1, "-1MW"), (1, "nanMW")])
def test_bad_limits_are_refused(limits):
    with pytest.raises(InputError, match="limits"):
        ControlRoom("case9", limits=limits)


@pytest.mark.parametrize(
    ("header", "real", "other"),
    [
        ("type", "P", "Q"),
        ("Kind", "Pinj", "|V|"),
        ("measurement_type", "p", "i"),
        ("Quantity", "Active power", "Reactive power"),
        ("unit", "MW", "MVAr"),
    ],
)
def test_meters_of_other_quantities_are_refused(saved, header, real, other):
    path = saved(f"{header},bus,to\n{real},4,5\n{other},4,\n")
    with pytest.raises(InputError, match=f"line 3: '{header}' is .* only meters of real power"):
        ControlRoom("case9", meters=path)


@pytest.mark.parametrize("kinds", [("P", "P"), ("flow", "injection"), (4, 2)])
def test_other_kinds_of_meters_count_as_real_power(saved, kinds):
    path = saved("type,bus,to\n{},4,5\n{},4,\n".format(*kinds))
    with pytest.warns(UserWarning, match="'type'. Every row counts as a meter of real power"):
        room = ControlRoom("case9", meters=path)
    assert room.readings[-2:] == ("meter 4: flow to 5", "meter 4: injection")


def test_a_meters_noise_far_below_a_pmus_gets_a_warning(saved):
    for meters in (saved("bus,to,sigma\n4,5,1\n4,,0.01\n"), [(4, None, 0.01)]):
        with pytest.warns(UserWarning, match="0.01 is taken as MW, .* PMU's 1 MW.* 100 MVA"):
            assert ControlRoom("case9", meters=meters).deviations[-1] == 0.01


def test_meters_as_good_as_pmus_get_no_warning(saved):
    ControlRoom("case9", meters=saved("bus,to,sigma\n4,5,1\n4,,0.1\n"))
    ControlRoom("case9", meters=[(4, 5, 0.01)], noise=FINE)
    ControlRoom("case9", meters="all", noise=Noise(flow=0.5))


@pytest.mark.parametrize("far", [0, 4])
def test_a_far_bus_that_stands_for_an_injection_gets_advice(saved, far):
    with pytest.raises(InputError, match=r"line 2: .*for an injection, leave the far bus empty"):
        ControlRoom("case9", meters=saved(f"bus,to\n4,{far}\n"))


@pytest.mark.parametrize(("scale", "peak"), [(1000, "296,000"), (0.01, "2.96")])
def test_loads_in_another_unit_get_a_warning(scale, peak):
    with pytest.warns(UserWarning, match=f"total is {peak} MW, far from the case's 315 MW"):
        ControlRoom("case9", loads=pd.DataFrame(HOURS) * scale)


def test_hours_as_columns_get_a_warning(table):
    with pytest.warns(UserWarning, match="far from the case's .* each row is an hour"):
        ControlRoom("case9", loads=table("day,1,2,3,4,5,6,7,8,9\n1" + ",300" * 9))


@pytest.mark.parametrize(
    ("case", "loads"),
    [("case9", {5: [90, 3000], 7: [100, -2800], 9: [125, 125]}), ("case39", [1, 10, 0.5])],
)
def test_an_hour_with_impossible_angles_gets_a_warning(case, loads):
    with pytest.warns(UserWarning, match=r"no grid runs .* hour 1 of loads"):
        ControlRoom(case, loads=loads)


def test_a_daily_load_curve_gets_no_warning():
    curve = 0.7 + 0.6 * np.sin(np.arange(24) * np.pi / 12)
    by_bus = {5: 90 * curve, 7: 100 * curve, 9: 125 * curve}
    assert angles(by_bus) == pytest.approx(angles(curve))


@pytest.mark.parametrize(
    ("header", "hour", "last"),
    [
        ("hour", "1", "Total (2 h)"),
        ("hour", "1", "2 h total"),
        ("hour", "1", "Mean of 2"),
        ("date,hour", "2025-03-01,1", "Total,2"),
        ("day,hour", "Monday,1", "Subtotal,2"),
        ("Hour Ending", "1", "Sum"),
        ("Hour Ending", "1", ""),
    ],
)
def test_a_row_of_totals_is_refused(table, header, hour, last):
    text = f"{header},5,7,9\n{hour},81,95,120\n{hour},72,85,101\n{last},153,180,221\n"
    with pytest.raises(InputError, match=r"line 4: .* is no hour"):
        ControlRoom("case9", loads=table(text))


def test_totals_in_a_dataframes_index_are_refused_and_scenarios_are_not():
    with pytest.raises(InputError, match="'Total' is no hour"):
        ControlRoom("case9", loads=pd.DataFrame(HOURS, index=[0, "Total"]))
    assert (angles(pd.DataFrame(HOURS, index=["max", "average"])) == angles(HOURS)).all()


@pytest.mark.parametrize("name", ["Hour Ending", "Year", "utc_timestamp", "total"])
@pytest.mark.parametrize(
    "text", ["{},5,7,9\n1,81,95,120\n2,72.5,85,101\n", "5,7,9,{}\n81,95,120,1\n72.5,85,101,2\n"]
)
def test_a_column_that_is_no_bus_is_named_and_skipped(table, name, text):
    with pytest.warns(UserWarning, match=f"not used: the column '{name}'"):
        assert (angles(table(text.format(name))) == angles(HOURS)).all()


@pytest.mark.parametrize(
    ("text", "loads"),
    [
        ("hour,5,Bus 7,9 (MW)\n0 min,81,95,120\n15 min,72.5,85,101\n", HOURS),
        ("hour,factor\n1,0.625\n2,1\n", [0.625, 1]),
    ],
)
def test_a_dataframe_is_read_as_its_file_is(table, text, loads):
    assert (angles(table(text)) == angles(loads)).all()


def test_a_title_with_buses_is_no_header(saved):
    path = saved("Buses 5, 7, 9\nhour,5,7,9\n1,81,95,120\n2,72.5,85,101\n")
    with pytest.warns(UserWarning, match="not used: line 1"):
        assert (angles(path) == angles(HOURS)).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hour,bus,load\n1,5,81\n", "no header that is known"),
        ("hour,5,7,9\n1,81,,120\n", "line 2: a cell is empty"),
        ("hour,5,7,9,12\n1,81,95,120,3\n", "has no bus 12"),
    ],
)
def test_bad_loads_are_refused_alike(table, text, message):
    with pytest.raises(InputError, match=message):
        ControlRoom("case9", loads=table(text))
