import io
import warnings

import networkx as nx
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_baselines import audit
from pmu_env import Game, InputError, load_grid, make_game, place_pmus, score
from support.cases import branch, five_bus, random_cases
from support.damage import damaged, gives_a_grid_or_an_input_error

HEADERS = [
    ["from", "to", "x", "tap", "status"],
    ["fbus", "tbus", "BR_X", "ratio", "BR_STATUS"],
    ["From Bus", "To Bus", "Reactance (p.u.)", "Tap Ratio", "In Service"],
    ["bus1", "bus2", "X [pu]", "turns ratio", "closed"],
    ["From Number", "To Number", "X (pu on 100 MVA base)", "Tap", "Status"],
    ["source", "target", "reactance", "tap", "in_service"],
]


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def save(content, suffix=None):
        path = folder / f"grid{suffix or ('.csv' if isinstance(content, str) else '.xlsx')}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def rows_of(data):
    return [[*row[:2], row[3], row[8], row[10]] for row in data["branch"]]


def as_csv(rows, delimiter=","):
    text = "\n".join(delimiter.join(map(str, row)) for row in rows)
    return text.replace("0.", "0,") if delimiter == ";" else text


def reactances(grid):
    return nx.get_edge_attributes(grid.to_networkx(), "reactance")


@given(random_cases(), st.sampled_from(HEADERS), st.sampled_from([*",;\t|", None]), st.data())
def test_a_grid_comes_back(saved, data, header, delimiter, more):
    data["branch"].append(branch(data["bus"][0][0], data["bus"][2][0], status=0))
    order = more.draw(st.permutations(range(6)))
    rows = [[*header, "length"], *([*row, 12] for row in rows_of(data))]
    rows = [["My grid"], [], *([row[at] for at in order] for row in rows)]
    grid = load_grid(saved(as_csv(rows, delimiter) if delimiter else workbook(rows)))
    assert reactances(grid) == pytest.approx(reactances(load_grid(data)))


def test_what_a_table_serves(saved):
    path = saved(as_csv([HEADERS[0], *rows_of(five_bus())]))
    assert place_pmus(path) == place_pmus(five_bus())
    assert audit(path).loss == pytest.approx(audit(five_bus()).loss)
    losses = (
        score(make_game(one, continuous=True), None, None).nash_conv for one in (path, five_bus())
    )
    assert next(losses) == pytest.approx(next(losses))
    with pytest.raises(InputError, match="the paper's game needs loads"):
        Game(path)
    with pytest.raises(InputError, match="give the zero-injection buses as a list"):
        audit(path, zero_injection=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n2,3", "has no reactances"),
        ("from,to,x (ohm)\n1,2,0.4\n2,3,0.5", r"'x \(ohm\)' has another unit"),
        ("from,to,X [Ω/km]\n1,2,0.4\n2,3,0.5", "has another unit"),
        ("from,to,x %\n1,2,0.4\n2,3,0.5", "has another unit"),
        ("from,to,x (pu/km)\n1,2,0.4\n2,3,0.5", "has another unit"),
        ("from,to,x\n1,2,41\n2,3,17", "could be in ohms"),
        ("from,to,x\n1,2,0.1\n2,3,", "line 3: cannot read the reactance ''"),
        ("from,to,x\n1,2,0.1\n2,3,0", "line 3: the reactance is 0"),
        ("from,to,x,tap\n1,2,0.1,\n2,3,0.1,7", "line 3: the tap is 7"),
    ],
)
def test_without_clear_reactances_it_serves_placement_alone(saved, text, message):
    assert place_pmus(saved(text)).pmus == (2,)
    with pytest.raises(InputError, match=message):
        audit(saved(text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2,0.1\n2,3,0.2", "no header is known; the columns are 1 '1', 2 '2', 3 '0.1'"),
        ("0,1\n1,2\n2,3", "could be a branch or pandas' header"),
        ("from,to,x\n1,2,0,1", "line 2: 4 cells where 3"),
        ("from,to,x,reactance\n1,2,0.1,0.2", "several columns could be 'reactance'"),
        ("from,to\nOslo,2", "line 2: 'Oslo' is not a bus number"),
        ("from,to\n2,2", "line 2: the branch starts and ends at bus 2"),
        ("from,to,status\n1,2,1\n2,3,", "line 3: the status is ''"),
        ("from,to,x,status\n1,2,0.1,0", "no branch is in service"),
        ("1,2\nfrom,to\n2,3", "line 1 looks like a branch"),
        ("", "has no branches"),
        (b"from,to", "not an .xlsx workbook"),
        (workbook([["from", "to"], [1, 2]], [["from", "to"], [1, 3]]), "several sheets"),
        (
            workbook([["from", "to", "x", "tap"], [1, 2, 0.1, "=1/0.95"]]),
            "the tap '=1/0.95 .never computed",
        ),
    ],
    ids=lambda value: "workbook" if isinstance(value, bytes) else None,
)
def test_faults_are_named(saved, content, message):
    with pytest.raises(InputError, match=message):
        load_grid(saved(content))


def test_doubtful_columns_are_named(saved):
    with pytest.warns(UserWarning, match="not used: the column 'out of service'"):
        place_pmus(saved("from,to,out of service\n1,2,0\n2,3,1"))
    with pytest.warns(UserWarning, match="'von' and 'nach' are read as from and to"):
        assert place_pmus(saved("von;nach\n1;2\n2;3")).pmus == (2,)


@pytest.mark.parametrize("x", ["0", "0.000", '"0,0"', "0.0E+00", "Inf"])
def test_a_row_that_may_mean_no_line_is_named(saved, x):
    path = saved(f"from,to,x\n1,2,0.1\n1,3,{x}\n2,3,0.2\n3,4,{x}")
    with pytest.warns(UserWarning, match="x = 0 or inf count as lines: line 3, line 5"):
        assert place_pmus(path).pmus == (3,)


@pytest.mark.parametrize(("more", "count"), [("", "2 of 2"), ("3,4,0.3", "2 of 3")])
def test_lines_that_are_listed_both_ways_get_a_warning(saved, more, count):
    path = saved(f"from,to,x\n1,2,0.1\n2,1,0.1\n2,3,0.2\n3,2,0.2\n{more}")
    with pytest.warns(UserWarning, match=f"{count} lines are listed both ways"):
        assert reactances(load_grid(path))[1, 2] == pytest.approx(0.05)
    with warnings.catch_warnings(action="error"):
        place_pmus(path)


@pytest.mark.parametrize(
    "rows",
    [
        "1,2,0.1,1\n1,2,0.1,1\n2,3,0.2,1\n2,3,0.2,1",
        "1,2,0.1,1\n2,1,0.1,1\n2,3,0.2,1",
        "1,2,0.1,1\n2,1,0.3,1\n2,3,0.2,1\n3,2,0.4,1",
        "1,2,0.0001,1\n2,3,1e-05,1\n1,3,0,0",
    ],
)
def test_parallel_short_and_open_lines_get_no_warning(saved, rows):
    path = saved(f"from,to,x,status\n{rows}")
    with warnings.catch_warnings(action="error"):
        assert load_grid(path).lines == ((1, 2), (2, 3))
        assert place_pmus(path).pmus == (2,)


def test_per_unit_is_taken_at_its_word_and_before_ohms(saved):
    grid = load_grid(saved("from,to,x (ohm),x (pu),status\n1,2,40,4,Closed\n1,2,9,9,OPEN"))
    assert reactances(grid) == pytest.approx({(1, 2): 4})


def test_one_workbook_holds_branches_and_costs(saved):
    costs = [["bus", "cost"], [1, 1.5], [2, 9], [3, 1.125]]
    path = saved(workbook(costs, [["from", "to"], [1, 2], [2, 3]]))
    assert place_pmus(path, costs=path).cost == 2.625


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@given(data=st.data())
def test_damage_gives_a_grid_or_an_input_error(saved, suffix, data):
    rows = [HEADERS[0], *rows_of(five_bus())]
    whole = workbook(rows) if suffix == ".xlsx" else as_csv(rows).encode()
    assert gives_a_grid_or_an_input_error(saved(data.draw(damaged(whole)), suffix))
