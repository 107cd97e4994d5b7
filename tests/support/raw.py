"""Writes case dicts as PSS/E RAW text, with the fields that each version has."""

import math

BASE_KV = (230.0, 115.0, 20.0)
LATER = [
    *("AREA", "TWO-TERMINAL DC", "VSC DC LINE", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC"),
    *("MULTI-SECTION LINE", "ZONE", "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE"),
]


def row(*fields):
    return ", ".join(map(str, fields))


def base_kv(bus):
    return BASE_KV[bus % 3]


def transformer(buses, reactances, ratios, shifts, cw=1, cz=1, status=1):
    """Reactances are on 100 MVA, and ratios in per unit of the buses' base voltages."""
    lines = [row(*[*buses, 0][:3], "'1 '", cw, cz, 1, 0, 0, 2, "'T / 1'", status, 1, 1.0)]
    impedances = []
    for x, mva in zip(reactances, (250.0, 40.0, 75.0), strict=False):
        own_x, own_r = x * mva / 100, 0.3 * x * mva / 100
        impedances += {
            1: [0, x, mva],
            2: [own_r, own_x, mva],
            3: [own_r * mva * 1e6, math.hypot(own_r, own_x), mva],
        }[cz]
    lines.append(row(*impedances))
    for bus, ratio, shift in zip(buses, ratios, shifts, strict=True):
        nominal = 1.05 * base_kv(bus)
        voltage = {1: ratio, 2: ratio * base_kv(bus), 3: ratio * base_kv(bus) / nominal}[cw]
        lines.append(row(voltage, nominal, shift))
    return lines


def as_raw(data, version=33, cw=1, cz=1, more=None):
    """`more` gives further lines by section."""
    order = ["BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", *LATER]
    if version == 30:
        order.remove("FIXED SHUNT")
        order.insert(order.index("IMPEDANCE CORRECTION"), "SWITCHED SHUNT")
    else:
        order += ["SWITCHED SHUNT", "GNE", "INDUCTION MACHINE", "SUBSTATION"][: version - 30]
    if version >= 34:
        order.insert(order.index("TRANSFORMER"), "SWITCHING DEVICE")
        order.insert(0, "SYSTEM-WIDE")
    parts = {name: [] for name in [*order, "FIXED SHUNT", "SYSTEM-WIDE"]}
    parts["SYSTEM-WIDE"].append("GENERAL, THRSHZ=0.0001, PQBRAK=0.7")

    for number, kind, pd, qd, gs, *_, angle, _, _, _, _ in data["bus"]:
        start = [number, "'O'HARE, 0 / Q'", base_kv(number), kind]
        middle = [gs, 3.0, 1, 1] if version == 30 else [1, 1, 1]
        parts["BUS"].append(row(*start, *middle, 1.02, angle))
        current, admittance = pd / 4 / 1.02, pd / 4 / 1.02**2
        parts["LOAD"].append(row(number, "'1'", 1, 1, 1, pd / 2, qd, current, 0, admittance, 0))
        parts["LOAD"].append(row(number, "'2'", 0, 1, 1, 77, 7))
        parts["FIXED SHUNT"] += [row(number, "'1'", 1, gs, 3.0), row(number, "'2'", 0, 9, 0)]
    for number, pg, *_, status, _, _ in data["gen"]:
        node = [0] * (version >= 35)
        machine = [100, 0, 1, 0, 0, 1.02]
        parts["GENERATOR"].append(
            row(number, "'1'", pg, 0, 9, -9, 1, 0, *node, *machine, status, 100)
        )
    for start, stop, r, x, *_, ratio, shift, status, _, _ in data["branch"]:
        if ratio or shift:
            second = 1.03
            parts["TRANSFORMER"] += transformer(
                [start, stop],
                [x / second**2],
                [(ratio or 1) * second, second],
                [shift, 0],
                cw,
                cz,
                status,
            )
        else:
            ratings = ["'L 1'", *[50] * 12] if version >= 34 else [50] * 3
            parts["BRANCH"].append(
                row(start, -stop, "'1'", r, x, 0.2, *ratings, 0, 4, 0, 4, status, 2)
            )

    lines = [f"0, {data['baseMVA']}, {version}, 0, 1, 60.0 / a sample", "0 isn't data here", ""]
    for name in order:
        lines += [*parts[name], *(more or {}).get(name, []), f"0 / END OF {name} DATA"]
    return "\n".join([*lines, "Q"]) + "\n"
