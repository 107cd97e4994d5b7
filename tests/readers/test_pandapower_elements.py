"""Each of pandapower's element tables is counted, or named in a warning or a refusal."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pytest

from pmu_env import InputError, load_grid, place_pmus
from support.nets import every_element, town

TOWN, FULL = town(), every_element()

# What stands at bus 2, and the MW that it draws.
AT_BUS_2 = {
    "asymmetric load": (lambda n: pp.create_asymmetric_load(n, 2, 1, 2, 4, scaling=0.5), 3.5),
    "asymmetric generator": (lambda n: pp.create_asymmetric_sgen(n, 2, 1, 2, 4), -7),
    "phases that cancel": (lambda n: pp.create_asymmetric_load(n, 2, 1, -1), 0),
    "loads that cancel": (lambda n: pp.create_loads(n, [2, 2], [3, -3]), 0),
    "battery beside a load": (
        lambda n: (pp.create_load(n, 2, 3), pp.create_storage(n, 2, -3, 9)),
        0,
    ),
    "idle battery": (lambda n: pp.create_storage(n, 2, 0, 9), 0),
    "motor": (lambda n: pp.create_motor(n, 2, 4, 0.9, efficiency_percent=80), 5),
    "ward that cancels": (
        lambda n: (pp.create_ward(n, 2, 3, 0, 0, 0), pp.create_load(n, 2, -3)),
        0,
    ),
    "extended ward": (lambda n: pp.create_xward(n, 2, 0, 0, 0, 0, 1, 5, 1), 0),
    "shunt": (lambda n: pp.create_shunt(n, 2, 0, 2), 2),
    "DC line": (lambda n: pp.create_dcline(n, 2, 0, 6, 0, 0, 1, 1), 6),
    "static var compensator": (lambda n: pp.create_svc(n, 2, 1, -10, 1, 90), 0),
    "synchronous compensator": (lambda n: pp.create_ssc(n, 2, 0, 5), 0),
}


@pytest.mark.parametrize("name", AT_BUS_2)
def test_its_power_is_counted_and_its_bus_is_no_zib(name):
    add, drawn = AT_BUS_2[name]
    net, plain = copy.deepcopy(TOWN), copy.deepcopy(TOWN)
    add(net)
    pp.create_load(plain, 2, drawn)
    grid = load_grid(net)
    assert grid.angles == pytest.approx(load_grid(plain).angles)
    assert grid.zero_injection_buses == (1, 3)


def test_what_injects_nothing_leaves_a_zib():
    net = copy.deepcopy(TOWN)
    pp.create_load(net, 1, 0)
    pp.create_shunt(net, 2, q_mvar=5)
    pp.create_storage(net, 3, np.nan, 9, in_service=False)
    pp.create_asymmetric_load(net, 3, 5, in_service=False)
    grid = load_grid(net)
    assert grid.zero_injection_buses == (1, 2, 3)
    assert grid.angles == pytest.approx(load_grid(TOWN).angles)


def test_a_controller_and_a_series_compensator_are_named():
    net = copy.deepcopy(TOWN)
    pp.control.ConstControl(net, "load", "p_mw", 0)
    with pytest.warns(UserWarning, match="left out.* controller"):
        load_grid(net)
    pp.create_tcsc(net, 1, 3, 1, -10, 5, 140)
    with pytest.raises(InputError, match="TCSC not implemented"):
        load_grid(net)


def test_measurements_are_named_and_costs_are_not():
    net = copy.deepcopy(TOWN)
    pp.create_poly_cost(net, 0, "ext_grid", 10)
    with warnings.catch_warnings(action="error", category=UserWarning):
        load_grid(net)
    pp.create_measurement(net, "p", "bus", 0, 1, 2)
    with pytest.warns(UserWarning, match="left out: the table measurement.* as meters"):
        assert load_grid(net).angles == pytest.approx(load_grid(TOWN).angles)


def test_converters_that_move_power_are_refused_by_name():
    net = copy.deepcopy(TOWN)
    one, other = pp.create_bus_dc(net, 110), pp.create_bus_dc(net, 110)
    pp.create_line_dc_from_parameters(net, one, other, 10, 0.1, 1)
    pp.create_vsc(net, 1, one, 0.1, 5, 0.15, control_mode_dc="vm_pu", control_value_dc=1)
    pp.create_vsc(net, 3, other, 0.1, 5, 0.15, control_mode_dc="p_mw", control_value_dc=5)
    with pytest.raises(InputError, match=r"lacks the elements of the table .*vsc"):
        load_grid(net)


def test_a_table_that_a_later_pandapower_adds_is_named():
    net = copy.deepcopy(TOWN)
    net["electrolyser"] = net.load.assign(bus=2)
    with pytest.warns(UserWarning, match="left out.* electrolyser"):
        assert load_grid(net).zero_injection_buses == (1, 3)


@pytest.mark.parametrize(
    ("table", "row", "column", "value"),
    [
        ("load", 0, "q_mvar", np.nan),
        ("asymmetric_load", 0, "p_b_mw", np.inf),
        ("bus", 2, "vn_kv", 0),
        ("trafo", 0, "shift_degree", np.nan),
        ("trafo", 0, "sn_mva", 0),
        ("trafo", 0, "vn_hv_kv", 0),
        ("trafo", 0, "vkr_percent", 13),
        ("trafo3w", 0, "sn_mv_mva", 0),
        ("line", 1, "length_km", np.nan),
        ("line", 2, "x_ohm_per_km", 0),
        ("impedance", 0, "xft_pu", 0),
        ("dcline", 0, "loss_mw", np.nan),
    ],
)
def test_a_bad_value_is_named_and_does_not_stop_a_placement(table, row, column, value):
    net = copy.deepcopy(FULL)
    net[table].loc[row, column] = value
    with pytest.raises(InputError, match=f"table {table}, row {row}: {column} is "):
        load_grid(net)
    assert place_pmus(net, zero_injection=True) == place_pmus(FULL, zero_injection=True)


@pytest.mark.parametrize(
    ("table", "column"), [("load", "bus"), ("line", "to_bus"), ("switch", "element")]
)
def test_an_unknown_bus_is_named(table, column):
    net = copy.deepcopy(FULL)
    net[table].loc[0, column] = 77
    with pytest.raises(InputError, match=f"table {table}, row 0: {column} is 77, .* no bus"):
        load_grid(net)


def test_a_net_without_a_supply_can_be_given_pmus():
    net = copy.deepcopy(TOWN)
    net.ext_grid.in_service = False
    assert place_pmus(net) == place_pmus(TOWN)
