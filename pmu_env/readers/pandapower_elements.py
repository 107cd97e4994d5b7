"""pandapower's element tables: what each one means here, and which of its values must be sound."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, listing

PHASES_P, PHASES_Q = "p_a_mw p_b_mw p_c_mw", "q_a_mvar q_b_mvar q_c_mvar"
ANY = "any"


class Element(NamedTuple):
    """A table of elements. Each field but the last is a list of columns, with spaces between."""

    finite: str = ""
    nonzero: str = ""  # and finite
    injects: str = ""  # its bus is no ZIB if one of these is not 0; with `ANY`, whatever it holds
    counted: bool = True  # False if the power flow leaves it out


ELEMENTS = {
    "bus": Element(nonzero="vn_kv"),
    # What draws power. A shunt's susceptance is known, so it leaves a current balance exact.
    "load": Element("p_mw q_mvar scaling", injects="p_mw q_mvar"),
    "asymmetric_load": Element(f"{PHASES_P} {PHASES_Q} scaling", "", f"{PHASES_P} {PHASES_Q}"),
    "motor": Element(
        "pn_mech_mw loading_percent scaling", "cos_phi efficiency_percent", "pn_mech_mw"
    ),
    "shunt": Element("p_mw step", injects="p_mw"),
    "ward": Element("ps_mw qs_mvar pz_mw", injects="ps_mw qs_mvar pz_mw"),
    # What can inject power, even while it stands at 0.
    "ext_grid": Element("va_degree", injects=ANY),
    "gen": Element("p_mw scaling", injects=ANY),
    "sgen": Element("p_mw q_mvar scaling", injects=ANY),
    "asymmetric_sgen": Element(f"{PHASES_P} {PHASES_Q} scaling", injects=ANY),
    "storage": Element("p_mw q_mvar scaling", injects=ANY),
    "xward": Element("ps_mw qs_mvar pz_mw", "x_ohm", ANY),
    "dcline": Element("p_mw loss_percent loss_mw", injects=ANY),
    "svc": Element(injects=ANY),  # reactive power only, like the next
    "ssc": Element(injects=ANY),
    # Branches.
    "line": Element(nonzero="length_km x_ohm_per_km parallel"),
    "impedance": Element(nonzero="xft_pu sn_mva"),
    "trafo": Element(
        "vkr_percent pfe_kw i0_percent shift_degree",
        "sn_mva vn_hv_kv vn_lv_kv vk_percent parallel",
    ),
    "trafo3w": Element(
        "vkr_hv_percent vkr_mv_percent vkr_lv_percent pfe_kw i0_percent shift_mv_degree "
        "shift_lv_degree",
        "sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent vk_mv_percent "
        "vk_lv_percent",
    ),
    "switch": Element(),
}
# Every other table with elements in service: converters and their DC side, controllers, and
# whatever a later pandapower adds.
_LEFT_OUT = Element(injects=ANY, counted=False)

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SIDES = ("", "_hv", "_mv", "_lv")
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def check_references(net: Any) -> None:
    """Refuse an element that stands at a bus, or switches a branch, that the net lacks."""
    for name, table, _ in _element_tables(net):
        for column in _bus_columns(table):
            _refuse(name, table, column, ~table[column].isin(net.bus.index), "is no bus of the net")
    for kind, name in _SWITCHED.items():
        unknown = (net.switch.et == kind) & ~net.switch.element.isin(net[name].index)
        _refuse("switch", net.switch, "element", unknown, f"is no {name} of the net")


def check_values(net: Any, lines_only: bool) -> None:
    """Refuse the values that a power flow cannot take.

    Those that do not matter are set to 1 in `net`, since pandapower would spread their NaNs.
    """
    import pandas

    for name, table, element in _element_tables(net):
        matters = _in_service(net, table) & (not lines_only)
        for column in f"{element.finite} {element.nonzero}".split():
            if column not in table:
                raise InputError(f"table {name} has no column {column}")
            values = pandas.to_numeric(table[column], errors="coerce").astype(float)
            missing = ~np.isfinite(values)
            zero = (values == 0) & (column in element.nonzero.split())
            _refuse(name, table, column, missing & matters, "must be a finite number")
            hint = "; for a line of zero reactance, use a switch" if name == "line" else ""
            _refuse(name, table, column, zero & matters, f"must not be 0{hint}")
            if (missing | zero).any() or table[column].dtype == object:
                table[column] = values.mask(missing | zero, 1.0)
        for column in table.columns.intersection([f"vk{side}_percent" for side in _SIDES]):
            _check_impedance(name, table, column, matters)
    _refuse("shunt", net.shunt, "vn_kv", net.shunt.vn_kv == 0, "must not be 0")
    net.trafo["df"] = 1.0  # it only scales the loading that pandapower reports


def _check_impedance(name: str, table: Any, total: str, matters: Any) -> None:
    """A transformer's reactance is what its resistance leaves of its impedance."""
    resistive = total.replace("vk", "vkr")
    no_reactance = table[resistive].abs() >= table[total].abs()
    if name == "trafo3w":  # its windings' reactances are differences, so one pair may have none
        no_reactance &= table[resistive].abs() > table[total].abs()
    _refuse(name, table, resistive, no_reactance & matters, f"must be below {total}")
    table.loc[no_reactance, resistive] = 0


def injecting_buses(net: Any) -> set[int]:
    """The buses with anything in service that draws or can inject power, even if it all cancels."""
    buses: set[int] = set()
    for _, table, element in _element_tables(net):
        active = _in_service(net, table)
        if element.injects != ANY:
            active &= (table[element.injects.split()] != 0).any(axis=1)
            if "scaling" in table:
                active &= table.scaling != 0
        for column in _bus_columns(table):
            buses.update(table.loc[active, column].astype(int))
    return buses


def left_out(net: Any) -> list[str]:
    """The tables with elements in service that the power flow does not count."""
    return [
        name
        for name, table, element in _element_tables(net)
        if not element.counted and _in_service(net, table).any()
    ]


def warn_of_left_out(names: list[str]) -> None:
    if names:
        warnings.warn(
            f"left out, as this model lacks them: the elements of the table {listing(names)}",
            stacklevel=2,
        )


def _element_tables(net: Any) -> Iterator[tuple[str, Any, Element]]:
    for name, table in net.items():
        is_table = hasattr(table, "columns") and not name.startswith(("_", "res_"))
        if is_table and len(table) and (name in ELEMENTS or "in_service" in table):
            yield name, table, ELEMENTS.get(name, _LEFT_OUT)


def _bus_columns(table: Any) -> list[str]:
    return [column for column in _BUS_COLUMNS if column in table]


def _in_service(net: Any, table: Any) -> Any:
    """Whether each element is in service, at a bus that is."""
    live = net.bus.index[net.bus.in_service.astype(bool)]
    columns = _bus_columns(table)
    connected = table[columns].isin(list(live)).any(axis=1) | (not columns)
    return connected & table.in_service.astype(bool) if "in_service" in table else connected


def _refuse(name: str, table: Any, column: str, bad: Any, rule: str) -> None:
    if bad.any():
        at = int(bad.to_numpy().argmax())
        value = str(table[column].iloc[at]).replace("nan", "NaN")
        raise InputError(f"table {name}, row {table.index[at]}: {column} is {value}, but {rule}")
