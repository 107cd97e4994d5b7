import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pytest

from pmu_env import Game, InputError, load_grid


def assert_angles_are_pandapowers(grid, net, reference):
    pp.rundcpp(net)
    angles = net.res_bus.va_degree
    assert grid.angles == pytest.approx(angles[list(grid.buses)] - angles[reference], abs=1e-7)


@pytest.fixture
def net():
    """Buses 11 and 12 are fused, line 5-30 is open at one end, and bus 99 is out of service."""
    net = pp.create_empty_network()
    for index in (30, 5, 12, 11, 20, 99):
        pp.create_bus(net, 110, index=index, in_service=index != 99)
    pp.create_ext_grid(net, 5)
    for start, stop in ((5, 11), (12, 20), (20, 30), (5, 30), (30, 99)):
        pp.create_line(net, start, stop, 20, "149-AL1/24-ST1A 110.0")
    pp.create_switch(net, 11, 12, "b")
    pp.create_switch(net, 30, 3, "l", closed=False)
    pp.create_load(net, 30, 25)
    return net


def test_switches_keep_the_users_numbers(net):
    grid = load_grid(net)
    assert grid.buses == (5, 11, 20, 30)
    assert grid.lines == ((5, 11), (11, 20), (20, 30))
    assert grid.zero_injection_buses == (11, 20)
    assert net.res_bus.empty
    assert Game(grid, pmus=[12, 30]).pmus == (11, 30)
    assert_angles_are_pandapowers(grid, net, 5)


def test_json_and_static_generators_and_dc_lines(net, tmp_path):
    pp.create_sgen(net, 20, 0)
    pp.create_dcline(net, 5, 11, 10, 0, 0, 1, 1)
    pp.to_json(net, str(tmp_path / "net.json"))
    grid = load_grid(tmp_path / "net.json")
    assert grid.zero_injection_buses == ()
    assert_angles_are_pandapowers(grid, net, 5)


def test_unsupplied_buses_are_left_out_with_a_warning(net):
    net.line.loc[2, "in_service"] = False
    with pytest.warns(UserWarning, match="buses 30"):
        assert load_grid(net).buses == (5, 11, 20)


def test_three_winding_transformers_and_wards_add_no_buses():
    net = networks.example_multivoltage()
    grid = load_grid(net)
    assert set(grid.buses) <= set(net.bus.index)
    assert_angles_are_pandapowers(grid, net, net.ext_grid.bus[0])


def test_pandapowers_case14_is_the_papers_game():
    game = Game(networks.case14())
    assert game.pmus == (1, 5, 6, 8)  # pandapower counts from 0
    assert game.payoff_matrix() == pytest.approx(Game("case14").payoff_matrix(), abs=1e-4)


def test_bad_nets(net, tmp_path):
    net.load.loc[0, "p_mw"] = np.nan
    with pytest.raises(InputError, match="table load, row 0: p_mw is NaN"):
        load_grid(net)
    with pytest.raises(InputError, match="pandapower cannot convert"):
        load_grid(pp.create_empty_network())
    for text, message in [("{}", "not a pandapower net"), (pp.to_json(net)[:900], "cannot read")]:
        (tmp_path / "a.json").write_text(text)
        with pytest.raises(InputError, match=message):
            load_grid(tmp_path / "a.json")
