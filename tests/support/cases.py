"""Small MATPOWER cases, written for the tests."""

from hypothesis import strategies as st


def bus(number, kind=1, pd=0.0, qd=0.0, gs=0.0, va=0.0):
    return [number, kind, pd, qd, gs, 0, 1, 1, va, 230, 1, 1.1, 0.9]


def gen(number, pg=0.0, status=1):
    return [number, pg, 0, 99, -99, 1, 100, status, 500, 0]


def branch(start, stop, x=0.1, ratio=0, shift=0, status=1):
    return [start, stop, 0.01, x, 0, 0, 0, 0, ratio, shift, status, -360, 360]


def case(buses, gens, branches):
    return {"baseMVA": 100, "bus": buses, "gen": gens, "branch": branches}


def five_bus():
    """A ring with a spur, a tap, a phase shift, a shunt and a zero-injection bus (40)."""
    return case(
        [bus(10, 3, va=7), bus(20, 2, 20), bus(30, 1, 90, 30, 1.5), bus(40), bus(50, 1, 45.5)],
        [gen(10), gen(20, 60)],
        [
            branch(10, 20, 0.06),
            branch(20, 30, 0.19, ratio=0.97),
            branch(40, 30, 0.17, shift=-2),
            branch(10, 40, 0.04),
            branch(40, 50, 0.25),
        ],
    )


def star(loads):
    """A reference bus, number 1, that feeds one leaf for each load."""
    leaves = range(2, len(loads) + 2)
    buses = [bus(1, 3), *(bus(n, pd=pd) for n, pd in zip(leaves, loads, strict=True))]
    return case(buses, [gen(1)], [branch(1, n) for n in leaves])


def as_text(data):
    """A case as MATPOWER writes it. Bus rows start on line 5."""
    lines = ["function mpc = sample", "mpc.version = '2';", f"mpc.baseMVA = {data['baseMVA']};"]
    for name in ("bus", "gen", "branch"):
        rows = ("\t" + "\t".join(map(str, row)) + ";" for row in data[name])
        lines += [f"mpc.{name} = [", *rows, "];"]
    return "\n".join(lines) + "\n"


@st.composite
def random_cases(draw, most=9):
    """Connected grids with odd numbering, parallel branches, taps, shifts and passive buses."""
    numbers = draw(st.lists(st.integers(1, 60), min_size=3, max_size=most, unique=True))
    loads = st.sampled_from([0, 0, 0, 10, 25, 47, 83, -31])
    buses = [bus(numbers[0], 3), *(bus(n, pd=draw(loads)) for n in numbers[1:])]
    pairs = [(n, draw(st.sampled_from(numbers[:at]))) for at, n in enumerate(numbers) if at]
    pair = st.lists(st.sampled_from(numbers), min_size=2, max_size=2, unique=True)
    pairs += draw(st.lists(pair, max_size=3))
    details = st.tuples(
        st.integers(2, 40).map(lambda n: n / 100),
        st.sampled_from([0, 0, 0.95]),
        st.sampled_from([0, 0, 0, 3]),
    )
    return case(buses, [gen(numbers[0])], [branch(*ends, *draw(details)) for ends in pairs])
