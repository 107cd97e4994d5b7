"""Random damage to files."""

import warnings

from hypothesis import strategies as st

from pmu_env import Grid, InputError, load_grid, place_pmus

SCRAPS = [
    *(b"", b"0", b"-1", b"1e400", b"1e-320", b"1e200", b"nan", b"9" * 30, b"Q", b"\nQ\n", b"\n0\n"),
    *(b",", b";", b"'", b'"', b"/", b"\n", b" ", b"\xff", b"\0", "²".encode(), b"x", b".", b"3"),
]


@st.composite
def damaged(draw, data):
    rng = draw(st.randoms(use_true_random=True))
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice(SCRAPS) + data[at + rng.choice([0, 1, 1, 2, 5, 60]) :]
    return data


def gives_a_grid_or_an_input_error(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return place_pmus(path).optimal and isinstance(load_grid(path), Grid)
        except InputError as error:
            return str(error).startswith(str(path))
