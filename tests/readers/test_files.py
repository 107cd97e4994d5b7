import random
import re
import warnings

import numpy as np
import pytest
from scipy.io import savemat

from pmu_env import Grid, InputError, TooLargeError, load_grid
from pmu_env.readers.files import MAX_FILE_BYTES
from support.cases import as_text, five_bus

TEXT = as_text(five_bus())
NEXT_LINE = TEXT.count("\n") + 1
PLAIN = load_grid(five_bus())


@pytest.fixture
def load(tmp_path):
    def load(content, name="sample.m"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_grid(path)

    return load


def assert_same(grid, expected=PLAIN):
    assert (grid.buses, grid.lines) == (expected.buses, expected.lines)
    assert grid.zero_injection_buses == expected.zero_injection_buses
    assert grid.angles == pytest.approx(expected.angles, abs=1e-10)


def reversed_rows():
    return as_text({k: v[::-1] if isinstance(v, list) else v for k, v in five_bus().items()})


SPELLINGS = {
    "commas": re.sub(r"(?<=\d)\t", ", ", TEXT),
    "no semicolons": TEXT.replace(";", ""),
    "one line": TEXT.replace(";\n", "; ").replace("[\n", "["),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "comments": TEXT.replace(";\n", "; % it's [1 2]; ...\n").replace("[\n", "[ # ]\n"),
    "block comments": TEXT + "%{\n  %{\n  %}\nmpc.baseMVA = 1;\n%}\n",
    "a row in a block comment": TEXT.replace("mpc.gen = [\n", "mpc.gen = [\n%{\n1 2\n%}\n"),
    "continuations": TEXT.replace("\t230\t", " ... more ]\n 230 ").replace("0.01\t", "0.01...\n "),
    "names": TEXT + "mpc.bus_name = {\n'50% ]; ''A''';\n\"B} % \"\n};\nmpc.a.b = 'mpc.bus = [';\n",
    "expressions": TEXT.replace("45.5", "91 / 2").replace("\t90\t", " 3^2*(11 - 1) "),
    "signs": TEXT.replace("\t-2\t", " -2^1 ").replace("\t60\t", " +6d1 "),
    "other struct name": TEXT.replace("mpc", "grid"),
    "script": "clear; clc\nmpc = struct();\n" + TEXT.split("\n", 1)[1],
    "version 1": TEXT.replace("mpc.", "").replace("mpc =", "[baseMVA, bus, gen, branch] ="),
    "end and return": TEXT + "return\nmpc.baseMVA = 1;\nend\n",
    "local function": TEXT + "end\nfunction mpc = other\nmpc.baseMVA = 1;\nend\n",
    "nested function": TEXT.replace("45.5", "91")
    + "function y = kw(x)\n y = x;\nend\nmpc.bus(5, 3) = mpc.bus(5, 3) / 2;\nend\n",
    "local function without end": TEXT + "function mpc = other\nif 1, mpc.baseMVA = 1; end\n",
    "two outputs": TEXT.replace("mpc =", "[mpc, info] ="),
    "dead if": TEXT
    + "if 1 > 2\n for k = 1:3, mpc = magic(k); end\nelseif 1, x = 1; else mpc = 0; end",
    "unrelated code": TEXT + "mpc.gencost = repmat([2 0 0], 2, 1); when = now; disp('done')\n",
    "reversed rows": reversed_rows(),
    "units": TEXT.replace("\t45.5\t", "\t45500\t")
    + "define_constants;\nmpc.bus(end, [PD QD]) = mpc.bus(end, PD:QD) ./ 1e3;",
    "grown and cut": TEXT + "mpc.gen(end+1, :) = mpc.gen(2, :);\nmpc.gen(2, :) = [];\n",
    "logical index": TEXT.replace("\t90\t", "\t9\t")
    + "k = find(mpc.bus(:, 1)' == 30); mpc.bus(k, 3) = 10 * mpc.bus(mpc.bus(:, 4) > 0, 3);",
    **{
        encoding: (TEXT + "% Zürich \x85 x = [\n".replace("\x85", "…")).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_grid(load, name):
    assert_same(load(SPELLINGS[name]))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2 + 14", 10),
        ("2^-1", 0.5),
        ("2^3^2", 64),
        ("12 / 2 * 3", 18),
        ("20 - 4 - 3", 13),
        ("135/sqrt(3)", 135 / 3**0.5),
        ("10 * sin(acos(0.8))", 6),
        ("size([1 -2 + 3, 4 - 1 (5)], 2)", 4),
        ("size(10:-3:1, 2) + (1 < 2 & ~0)", 5),
        ("mpc.bus(7) + mpc.bus(end)", 2.9),
    ],
)
def test_arithmetic_follows_matlab(load, expression, value):
    expected = five_bus()
    expected["bus"][4][2] = value
    assert_same(load(TEXT + f"mpc.bus(5, 3) = {expression};"), load_grid(expected))


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(5, 1);",
        "mpc.branch = mpc.branch * mpc.branch';",
        "for k = 1:5, mpc.bus(k, 3) = 0; end",
        "eval('mpc.baseMVA = 1');",
        "x = evalc('mpc.baseMVA = 1');",
        "load other.mat",
        "tweak_case",
        "mpc.('bus')(1, 3) = 5;",
        "mpc(1).baseMVA = 5;",
        "[mpc.baseMVA, x] = deal(1, 2);",
        "mpc.baseMVA *= 2;",
        "f = rand(); mpc.baseMVA = f;",
        "f = 1; f += 1; mpc.baseMVA = f;",
        "if rand() > 0.5, mpc.baseMVA = 1; end",
        "mpc.bus(9, 3) = mpc.bus(9, 3) + 1;",
        "mpc.baseMVA = 100i;",
        "clear mpc",
        "y = mpc.baseMVA = 50;",
        "y = half();\nfunction y = half()\nmpc.baseMVA = 50;\nend\nend",
        "mpc.baseMVA = sqrt(4);\nfunction y = sqrt(x)\ny = x;",
        "k = []; k(:, 1) = 2; mpc.bus(k, 3) = 0;",
    ],
)
def test_code_outside_the_subset_is_refused_with_its_line(load, statement):
    with pytest.raises(InputError, match=rf"sample.m: line {NEXT_LINE}: cannot read"):
        load(TEXT + statement)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT[:-40], r"line 15: this '\[' is never closed; the file is truncated"),
        (TEXT[: TEXT.index("mpc.branch")], "no branch: it is cut short"),
        (TEXT.replace("];", "", 1), r"line 4: this '\[' is never closed"),
        (TEXT + "if 0\n", "has no 'end'"),
        (TEXT.replace("\t90\t", "\t"), "line 7: ragged row: it has 12 values where others have 13"),
        (TEXT.replace("\t90\t", "\tNaN\t"), "line 7, bus row 3: Pd is NaN"),
        (TEXT.replace("\t90\t", "\t9.0.1\t"), "line 7: cannot read"),
        (TEXT.replace("\t90\t", ",,"), "line 7: cannot read"),
        (TEXT.replace("\t0.19\t", "\t0\t"), "line 17, branch row 2: .* zero reactance"),
        (TEXT.replace("\t1.1\t0.9", ""), "11 columns, but a bus table needs 13"),
        (TEXT.replace("mpc.baseMVA", "base"), "no baseMVA"),
        (TEXT.split("\n", 1)[1].replace("mpc", "ppc"), "fills 'ppc'"),
        (b"PK\x03\x04\0\0\0", "not a text file"),
    ],
    ids=range(13),
)
def test_broken_files_name_the_place(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    "statement",
    [
        "x = " + "(" * 5000 + "1" + ")" * 5000,
        "if 1\n" * 100,
        "x = 1:1e12;",
        "x = zeros(1e9, 1e9);",
        "x = (1:1e5)' + (1:1e5);",
        "x = 1;" + "x = [x x x x x x x x];" * 20,
        "x = 1; x(40000000, 40000000) = 1;",
        "x = ones(3000, 3000);" + "x = x + 1;" * 1000,
    ],
    ids=range(8),
)
def test_limits(load, statement):
    with pytest.raises(TooLargeError, match=r"line \d+"):
        load(TEXT + statement)


def test_a_file_past_the_size_limit(tmp_path):
    with (tmp_path / "huge.m").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(TooLargeError, match="the limit is"):
        load_grid(tmp_path / "huge.m")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("nowhere/case14.m", "nowhere/case14.m: no such file"),
        ("ieee118", "did you mean case118"),
        ("case_14", "did you mean case14"),
        ("grid.epc", r"the format \.epc is not read"),
        (14, "cannot load a grid from int"),
    ],
)
def test_unknown_sources(source, message):
    with pytest.raises(InputError, match=message):
        load_grid(source)


def test_mutated_files_give_a_grid_or_our_error(load):
    rng = random.Random(0)
    pieces = [
        *"[](){};,:'\"%#=-+*/^.\n \t~&|09e\\",
        "...",
        "end",
        "if ",
        "NaN",
        "Inf",
        "1e308",
        "mpc",
    ]
    sources = [text for text in SPELLINGS.values() if isinstance(text, str)]
    outcomes = set()
    for _ in range(3000):
        text = rng.choice(sources)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text)) if rng.random() < 0.5 else len(text) - rng.randrange(90)
            text = text[:at] + rng.choice(["", *pieces]) + text[at + rng.choice([0, 1, 1, 9]) :]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                grid = load(text)
            assert np.isfinite(grid.angles).all()
            outcomes.add(type(grid))
        except InputError:
            outcomes.add(InputError)
    assert outcomes == {Grid, InputError}


@pytest.mark.parametrize(
    "content", [{"mpc": five_bus()}, {"mine": five_bus(), "note": "x"}, five_bus()], ids=range(3)
)
def test_mat_files(tmp_path, content):
    savemat(tmp_path / "a.mat", content, do_compression=True)
    assert_same(load_grid(tmp_path / "a.mat"))


def test_bad_mat_files(load, tmp_path):
    with pytest.raises(InputError, match=r"v7\.3.*save\('case.mat', 'mpc', '-v7'\)"):
        load(b"MATLAB 7.3 MAT-file" + bytes(600), "a.mat")
    savemat(tmp_path / "b.mat", {"one": five_bus(), "two": five_bus()})
    with pytest.raises(InputError, match=r"several cases \(one, two\)"):
        load_grid(tmp_path / "b.mat")
    savemat(tmp_path / "c.mat", {"mpc": five_bus()})
    data = (tmp_path / "c.mat").read_bytes()
    with pytest.raises(InputError, match="damaged, truncated"):
        load(data[:700], "a.mat")
    # An unknown element type, which SciPy looks up without a check.
    with pytest.raises(InputError, match="damaged"):
        load(data.replace(b"\x09\0\0\0\x08\x02", b"\x09\xf0\0\0\x08\x02"), "a.mat")


def test_mapping_a_spelt_out_function_over_other_data_is_skipped(load):
    names = "mpc.bus_name = {'a'; 'b'};\n"
    for call in ("cellfun(@lower, n, 'UniformOutput', 0)", "cellfun('isempty', n)"):
        assert_same(load(TEXT + names + f"mpc.bus_name = {call};"))
    for call in ("cellfun(@eval, n)", "cellfun('eval', n)", "arrayfun(f, n)", "cellfun"):
        with pytest.raises(InputError, match="cannot read a call to"):
            load(TEXT + names + f"mpc.bus_name = {call};")
    with pytest.raises(InputError, match="cellfun"):
        load(TEXT + "mpc.bus(:, 3) = cellfun(@numel, names);")


@pytest.mark.parametrize(
    "content",
    [
        "function z = zdata(n)\nif n == 2\n z = [1 2 0.1];\nend\n",
        "function z = zdata\nfor k = 1:2\n z(k, :) = [k 3 0.1];\nend\n",
        "busdata = [1 1 0; 2 0 5]; % not mpc.bus\nlinedata = [1 2 0.1];\n",
        "",
    ],
    ids=range(4),
)
def test_other_tables_are_called_no_case(load, content):
    with pytest.raises(InputError, match=r"sample\.m: this is no MATPOWER case.* networkx graph"):
        load(content)


@pytest.mark.parametrize(
    ("field", "row", "status"),
    [("dcline", [10, 40, 1, 5, 4.9, *[0] * 12], 2), ("storage", [40, *[0] * 15, 1], 16)],
)
def test_a_device_that_the_power_flow_leaves_out_is_no_zib(load, tmp_path, field, row, status):
    text = f"mpc.{field} = {row};"
    savemat(tmp_path / "a.mat", {"mpc": {**five_bus(), field: [row]}})
    for read in (
        lambda: load(TEXT + text),
        lambda: load_grid(tmp_path / "a.mat"),
        lambda: load_grid({**five_bus(), field: [row]}),
    ):
        with pytest.warns(UserWarning, match="the power of .* 40 is left out"):
            assert read().zero_injection_buses == ()
    assert_same(load(TEXT + text + f"mpc.{field}(1, {status + 1}) = 0;"))
    with pytest.warns(UserWarning, match=f"cannot read the table {field}"):
        assert_same(load(TEXT + f"mpc.{field} = repmat(1, 1, 17);"))
