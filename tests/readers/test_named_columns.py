"""Tables whose columns the user names."""

import networkx as nx
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_baselines import audit
from pmu_env import InputError, load_grid, place_pmus

pytestmark = pytest.mark.filterwarnings("ignore:not used")

X = {(1, 2): 0.06, (2, 3): 0.2}
AT = {"from": 1, "to": 2, "x": 4}
GERMAN = "Von;Nach;R;Reaktanz\n1;2;0,02;0,06\n2;3;0,05;0,20\n"
BARE = "1 2 0.02 0.06\n2 3 0.05 0.20\n"
MATRIX = f"% from, to, R, X\nlines = [{BARE}];\n"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("columns")

    def save(text, suffix=None):
        path = folder / f"grid.{suffix or ('m' if '[' in text else 'csv')}"
        path.write_text(text, encoding="utf-8")
        return path

    return save


def reactances(path, columns):
    return nx.get_edge_attributes(load_grid(path, columns=columns).to_networkx(), "reactance")


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (GERMAN, AT),
        (GERMAN, {"from": "von", "to": 2, "x": "Reaktanz"}),
        (GERMAN, {"from": 1, "to": 2, "x": "Reaktanz"}),
        ("Netz 2020\n\n" + GERMAN + "Quelle: Plan", {"from": "Von", "to": "Nach", "x": 4}),
        ("起点,终点,电抗\n1,2,0.06\n2,3,0.2", {"from": "起点", "to": "终点", "x": "电抗"}),
        (BARE, AT),
        ("From bus To bus R X\n" + BARE, AT),
        ("3 2\n" + BARE, AT),
        ("0,1,2,3\n" + BARE.replace(" ", ","), AT),
        (",0,1,2\n0,1,2,0.06\n1,2,3,0.2", {"from": 2, "to": 3, "x": 4}),
        (MATRIX, AT),
        ("function d = f()\nd = [1, 2, 0, .06; 2 3 0 2e-1];\nend\n", AT),
        ("1,2,0.006\n2,3,0.02", {"from": 1, "to": 2, "x": 3, "base": "10 MVA"}),
        ("1,2,0.0015\n2,3,0.005", {"from": 1, "to": 2, "x": 3, "base": "2.5 MVA"}),
        ("1,2,0.0003\n2,3,0.001", {"from": 1, "to": 2, "x": 3, "base": "0.5MVA"}),
        ("1,2,0.006,10\n2,3,0.4,200", {"from": 1, "to": 2, "x": 3, "base": 4}),
        ("1,2,6\n2,3,20", {"from": 1, "to": 2, "x": 3, "base": "10000MVA"}),
        ("1,2,0.06,0,1\n2,3,0.25,0.8,1\n1,3,1,0,0", AT | {"x": 3, "tap": 4, "status": 5}),
        ("from,to,x,Tr pu\n1,2,0.06,0\n2,3,0.25,0.8", {"tap": "Tr pu"}),
        ("from,to,x,X\n1,2,9,0.06\n2,3,9,0.2", {"x": "X"}),
        ("Von,Nach,x,tap\n1,2,0.06,0\n2,3,0.25,0.8", {"from": "Von", "to": "Nach"}),
        ("from,to,a,b,x\n7,8,1,2,0.06\n8,9,2,3,0.2", {"from": "a", "to": "b"}),
        ("from,to,Reat\n,,pu on 10 MVA\n1,2,0.006\n2,3,0.02", {"x": "Reat"}),
        ("a,b,c\n1,2,0.006,,Base 10 MVA\n2,3,0.02", {"from": "a", "to": "b", "x": "c"}),
        ("% per unit on a 10 MVA base\nd = [1 2 0 0.006; 2 3 0 0.02];", AT),
        ("bus0,bus1,x_pu\n1,2,0.0006\n2,3,0.002", {"base": "1MVA"}),
        ("A,B,0,0.06\nB,C,0,0.2", AT),
        ("Von,Nach,R,Wert\nA,B,0,0.06\nB,C,0,0.2", AT),
    ],
)
def test_named_columns_are_read(saved, text, columns):
    assert reactances(saved(text), columns) == pytest.approx(X)


@given(st.permutations(range(5)), st.sampled_from(",;\t "), st.booleans(), st.booleans())
def test_any_order_and_separator(saved, order, separator, has_header, by_name):
    rows = [["a", "b", "c", "d", "e"], *([*ends, x, 7, "ok"] for ends, x in X.items())]
    lines = [separator.join(str(row[at]) for at in order) for row in rows[not has_header :]]
    places = ["abc"[at] if has_header and by_name else order.index(at) + 1 for at in range(3)]
    columns = dict(zip(AT, places, strict=True))
    assert reactances(saved("\n".join(lines)), columns) == pytest.approx(X)


def test_what_is_left_over_is_named(saved):
    with pytest.warns(
        UserWarning, match=r"not used: the column 3; 'from.*, 'scale = 2;' \(line 5\)"
    ):
        load_grid(saved(MATRIX + "scale = 2;"), columns=AT)
    with pytest.warns(UserWarning, match=r"not used: 'Ilha,Farol' \(line 1\)"):
        place_pmus(saved("Ilha,Farol\nA,B\nB,C"), columns={"from": 1, "to": 2})
    with pytest.warns(UserWarning, match=r"not used: '0,1' \(line 1\)"):
        assert place_pmus(saved("0,1\n1,2\n2,3"), columns={"from": 1, "to": 2}).pmus == (2,)
    with pytest.warns(UserWarning, match=r"not used: 'out since May' \(line 3\)"):
        place_pmus(saved("a,b\n1,2\n2,3,out since May"), columns={"from": "a", "to": "b"})


@pytest.mark.parametrize("text", [GERMAN, BARE, MATRIX])
def test_a_refusal_shows_the_columns_and_the_option(saved, command, data, text):
    path = saved(text)
    refusal = command("audit", path).stderr
    assert "4 'Reaktanz'" in refusal or "4 '0.06'" in refusal
    assert "--columns from=N,to=N,x=N" in refusal
    assert data("place", path, "--columns", "from=1,to=2")["pmus"] == [2]
    typed = data("audit", path, "--columns", "from=1, to=2, x=4, base=100MVA")
    assert typed["loss"] == audit(path, columns=AT).loss
    assert "assumed_reactances" not in typed


def test_headers_pick_their_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Knoten", "Last"])
    sheet = book.create_sheet("Zweige")
    for row in [["Von", "Nach", "X"], *([*ends, x] for ends, x in X.items())]:
        sheet.append(row)
    book.save(path := tmp_path / "grid.xlsx")
    assert reactances(path, {"from": "Von", "to": "Nach"}) == pytest.approx(X)
    with pytest.raises(InputError, match="positions could mean any of the sheets"):
        load_grid(path, columns=AT)


@pytest.mark.parametrize(
    ("text", "columns", "message"),
    [
        (GERMAN, AT | {"x": 5}, "no table has the column 5; the columns are 1 'Von'"),
        (GERMAN, AT | {"from": "Van"}, "no table has the column 'Van'"),
        (GERMAN, AT | {"x": 2}, "one column is given for two things"),
        (GERMAN, AT | {"from": 0}, "a position from 1"),
        (GERMAN, {"from": 1}, "both from and to"),
        (GERMAN, {"r": 3}, "each key of columns"),
        (GERMAN, [1, 2], "must be a dict"),
        (GERMAN.replace("Reaktanz", "Reaktanz (Ω)"), AT, "has another unit"),
        ("a,b,c,c\n1,2,3,4", AT | {"x": "c"}, "several are named 'c'"),
        ("from,to,x (pu on 5 MVA)\n1,2,1", {"base": "10MVA"}, "states another base"),
        ("1,2,0,6\n2,3,0,20", AT, "the column 4 has a median of 13"),
        (BARE + "3 4 0.1\n", AT, "line 3: 3 cells, where 4 are due"),
        (MATRIX + "buses = [1 2];", AT, "one matrix, and this has lines, buses"),
        (MATRIX + "lines(:, 4) = lines(:, 4) / 9;", AT, "line 5 changes the matrix"),
        (MATRIX.replace("0.20", "1/5"), AT, "line 3: each row .* plain numbers"),
        (MATRIX.replace("]", "]'"), AT, "nothing may follow"),
        ("from,to,Reat\n,,(ohm)\n1,2,0.1", {"x": "Reat"}, "has another unit"),
        ("% R and X in ohms\n" + MATRIX, AT, "may give the reactances another unit"),
        ("from,to,x_per_km\n1,2,0.4", {"x": 3}, "has another unit"),
        ("from,to,X1 (pu on own base)\n1,2,0.4", {"x": 3}, "another base"),
        ("from,to,x,Base (kVA)\n1,2,0.4,630", {"base": 4}, "must be in MVA"),
        ("bus0,bus1,x\n1,2,15", {"base": "100MVA"}, "PyPSA's"),
        ("from,to,x,unit\n1,2,5,ohm", {"base": "100MVA"}, "'ohm' gives"),
        ("from,to,x,rate\n1,2,0.1,50\nhv,lv,x,MVA\n2,3,0.1,9", {"base": 4}, "a position could"),
        ("a,b,c,d\n1,2,3,4\n5,6,0,0.1", AT | {"from": "a"}, "line 2 could be a branch"),
        ("3 2 0 100\n" + BARE, AT, "line 1 could be a branch"),
        ("title\nBUS DATA FOLLOWS   2 ITEMS\n1 A 1", None, "common data format.*cdf2mpc"),
    ],
)
def test_faults_are_named(saved, text, columns, message):
    with pytest.raises(InputError, match=message):
        load_grid(saved(text), columns=columns)


def test_columns_are_not_ignored_for_another_source(command):
    with pytest.raises(InputError, match="columns go with a table"):
        place_pmus("case14", columns=AT)
    assert "give each once" in command("place", "case14", "--columns", "1,2").stderr
