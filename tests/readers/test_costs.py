import pytest

from pmu_env import InputError, place_pmus
from pmu_env.readers.costs import read_costs


@pytest.mark.parametrize(
    "content",
    [
        b"bus,cost\n1,1200.5\n2,30\n",
        b"1,1200.5\n2,30",
        b"1 1200.5\n2   30",
        b"\xef\xbb\xbfBus ID , Cost (EUR)\r\n1 , 1200.5\r\n,\r\n2.0,3e1\r\n\r\n",
        b"sep=;\nbus;cost\n1;1200,5\n2;30\n",
        b"Knoten;Kosten\n1;1.200,50\n2;30,00\n",
        b'PMU costs 2026,,\n,,\nname,cost,bus\n"A, north","$1,200.50",1\nB,$30.00,2\n',
        "bus\tcost\n1\t1\u00a0200,5 €\n2\t30 €\n".encode("utf-16"),
        "bus;cost;note\n1;1200,5;Zürich\n2;30\n".encode("cp1252"),
    ],
)
def test_files_as_spreadsheets_save_them(tmp_path, content):
    (tmp_path / "costs.csv").write_bytes(content)
    assert read_costs(tmp_path / "costs.csv") == {1: 1200.5, 2: 30}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('bus,cost\n1,"1,200"\n2,30', "line 2: the cost '1,200' could be 1200 or 1.2"),
        ("bus;cost\n1;1.200\n2;30", "line 2: the cost '1.200' could be"),
        ("bus,cost\n1,1200,5\n", "line 2: 3 cells where 2 are expected"),
        ("bus;cost\n1;1,5\n2;2.5", "line 3: cannot read the cost '2.5'"),
        ("bus,cost\n1,\n", "line 2: cannot read the cost ''"),
        ("bus,cost\n1,2\n1,3", "line 3: bus 1 is given twice"),
        ("bus,cost\n1,2\nTotal,2", "line 3: 'Total' is not a bus number"),
        ("bus,old cost,new cost\n1,2,3", "several columns could be the cost"),
        ("bus,cost\n77,2", "no bus 77"),
        ("bus,cost\n", "no costs"),
    ],
)
def test_unclear_files_are_refused(tmp_path, content, message):
    (tmp_path / "costs.csv").write_text(content)
    with pytest.raises(InputError, match=f"costs.csv: .*{message}"):
        place_pmus("case14", costs=tmp_path / "costs.csv")


def test_a_file_that_leaves_buses_out_warns(tmp_path):
    (tmp_path / "costs.csv").write_text("bus,cost\n7,50\n")
    with pytest.warns(UserWarning, match="no cost for bus 1, 2"):
        assert 8 in place_pmus("case14", costs=tmp_path / "costs.csv").pmus
