"""Small pandapower nets, written for the tests."""

import pandapower as pp

LINE = "149-AL1/24-ST1A 110.0"


def town(shift=0.0):
    """Bus 0 feeds the chain 1-2-3-4 through a transformer. Only bus 4 has a load."""
    net = pp.create_empty_network()
    pp.create_bus(net, 220)
    pp.create_buses(net, 4, 110)
    pp.create_ext_grid(net, 0)
    pp.create_transformer_from_parameters(net, 0, 1, 100, 220, 110, 0.3, 12, 0, 0, shift)
    for start in (1, 2, 3):
        pp.create_line(net, start, start + 1, 10 * start, LINE)
    pp.create_load(net, 4, 20)
    return net


def every_element():
    """The town with a row in every table that the DC power flow reads."""
    net = town()
    medium, low, beside = (pp.create_bus(net, kv) for kv in (20, 10, 110))
    pp.create_transformer3w(net, 2, medium, low, "63/25/38 MVA 110/20/10 kV")
    pp.create_impedance(net, 1, 3, 0.01, 0.05, 100)
    pp.create_switch(net, 4, beside, "b", z_ohm=0.5)
    pp.create_dcline(net, 1, 4, 3, 1, 0.1, 1, 1)
    pp.create_gen(net, 3, 2)
    pp.create_sgen(net, medium, 1.5)
    pp.create_storage(net, low, 0.5, 4)
    pp.create_motor(net, low, 0.7, 0.9)
    pp.create_asymmetric_load(net, beside, 0.1, 0.2, 0.4)
    pp.create_asymmetric_sgen(net, beside, 0.05, 0.1, 0)
    pp.create_shunt(net, 2, 1, 0.2)
    pp.create_ward(net, 2, 1, 1, 0.3, 1)
    pp.create_xward(net, 3, 1, 1, 0.2, 1, 1, 5, 1)
    return net
