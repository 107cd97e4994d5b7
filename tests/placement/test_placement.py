import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_env import Game, InputError, load_grid, observed_buses, place_pmus
from support import GAMES, cli, game_id
from support.brute import Model
from support.cases import as_text, branch, bus, case, five_bus, gen, random_cases


@given(random_cases(), st.data())
def test_kirchhoff_agrees_with_brute_force(data, more):
    model = Model(data)
    pmus = more.draw(st.sets(st.sampled_from(model.buses), max_size=2))
    grid = load_grid(data)
    assert set(observed_buses(grid, pmus)) == model.observe(pmus, [])[0]
    assert set(observed_buses(grid, pmus, "kirchhoff")) == model.observe(pmus, model.zibs)[0]


def test_algorithm_1_passes_two_leaves_with_one_equation():
    buses = [bus(1, 3), bus(2), bus(3, pd=5), bus(4, pd=5)]
    grid = load_grid(case(buses, [gen(1)], [branch(1, 2), branch(2, 3), branch(2, 4)]))
    assert observed_buses(grid, [1], "kirchhoff") == (1, 2)
    assert observed_buses(grid, [1], "algorithm-1") == (1, 2, 3, 4)
    assert observed_buses(grid, [1], "algorithm-1", zero_injection=False) == (1, 2)


def test_algorithm_1_does_not_go_on_in_rounds():
    buses = [bus(1, 3), bus(2), bus(3), bus(4, pd=5)]
    grid = load_grid(case(buses, [gen(1)], [branch(1, 2), branch(2, 3), branch(3, 4)]))
    assert observed_buses(grid, [1], "kirchhoff") == (1, 2, 3, 4)
    assert observed_buses(grid, [1], "algorithm-1") == (1, 2)


@given(random_cases(10), st.data())
def test_placement_agrees_with_brute_force(data, more):
    model = Model(data)
    some = st.sets(st.sampled_from(model.buses), max_size=2)
    zibs = more.draw(st.sampled_from([[], model.zibs, model.buses[1:]]))
    prices = more.draw(st.sampled_from([[1], [0, 1, 1.5, 2, 7], [25000, 25001, 50001]]))
    costs = {number: more.draw(st.sampled_from(prices)) for number in model.buses}
    installed = more.draw(st.just(set()) | some)
    forbidden = more.draw(some) - installed
    options = {
        "zero_injection": zibs,
        "costs": costs,
        "installed": installed,
        "forbidden": forbidden,
    }
    best = model.best_placement(zibs, costs, installed, forbidden)
    if best is None:
        with pytest.raises(InputError, match="no placement outside the forbidden buses"):
            place_pmus(data, **options)
        return
    found = place_pmus(data, **options)
    assert (found.cost, -found.redundancy) == best
    assert (found.optimal, found.lower_bound) == (True, found.cost)
    assert installed <= set(found.pmus) <= set(model.buses) - forbidden
    assert model.observe(found.pmus, zibs)[0] == set(model.buses)


@pytest.mark.parametrize("entry", GAMES, ids=game_id)
def test_reference_placements(entry):
    found = place_pmus(entry["case"], zero_injection=entry["zero_injection"])
    assert (len(found.pmus), found.redundancy) == (len(entry["pmus"]), entry["redundancy"])
    assert found == place_pmus(entry["case"], zero_injection=entry["zero_injection"])


@pytest.mark.parametrize(
    ("name", "zero_injection", "count"),
    [
        ("case1354pegase", False, 397),
        ("case1354pegase", True, 275),
        ("case2383wp", False, 746),
        ("case2383wp", True, 564),
        ("case_ACTIVSg2000", False, 512),
        pytest.param("case9241pegase", False, 2580, marks=pytest.mark.slow),
        ("case_ACTIVSg10k", False, 3140),
        pytest.param("case13659pegase", False, 3369, marks=pytest.mark.slow),
        pytest.param("case_ACTIVSg25k", False, 7871, marks=pytest.mark.slow),
        pytest.param("case_ACTIVSg70k", False, 22777, marks=pytest.mark.slow),
    ],
)
def test_fewest_pmus_on_large_grids(name, zero_injection, count):
    found = place_pmus(name, zero_injection=zero_injection)
    assert (len(found.pmus), found.optimal, found.lower_bound) == (count, True, count)


@pytest.mark.parametrize(("zero_injection", "optimum"), [(False, 746), (True, 564)])
def test_out_of_time_it_still_observes_and_gives_a_true_bound(zero_injection, optimum):
    grid = load_grid("case2383wp")
    found = place_pmus(grid, zero_injection=zero_injection, time_limit=1e-9)
    assert not found.optimal
    assert 0 < found.lower_bound <= optimum <= found.cost < 1.3 * optimum
    assert observed_buses(grid, found.pmus, "kirchhoff", zero_injection) == grid.buses


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"installed": [2], "forbidden": [2]}, "both installed and forbidden: bus 2"),
        ({"forbidden": [7, 8]}, "observes bus 8"),
        ({"installed": [15]}, "installed: case14 has no bus 15"),
        ({"zero_injection": "yes"}, "zero_injection must be a list"),
        ({"costs": {3: -1}}, "cost of bus 3 is negative"),
        ({"costs": {3: float("nan")}}, "cost of bus 3 must be a finite number"),
        ({"costs": {3: 1e12}}, "list it as forbidden"),
        ({"costs": [1, 2]}, "list of 14 numbers"),
        ({"time_limit": 0}, "time_limit must be positive"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        place_pmus("case14", **options)


def test_only_the_lines_are_needed(tmp_path):
    data = five_bus()
    data["branch"][0][3], data["bus"][0][1], data["bus"][1][1] = 0, 1, 1
    (tmp_path / "lines.m").write_text(as_text(data))
    expected = place_pmus(five_bus(), zero_injection=True)
    for source in (data, tmp_path / "lines.m"):
        assert place_pmus(source, zero_injection=True) == expected
    assert "2 PMUs observe all 5 buses" in cli("place", tmp_path / "lines.m").stdout
    assert place_pmus({key: data[key] for key in ("bus", "branch")}) == place_pmus(five_bus())


def test_a_plain_graph_has_only_the_zibs_that_it_is_given():
    path = nx.path_graph(6)
    assert place_pmus(path).pmus == (1, 4)
    assert place_pmus(path, zero_injection=[2, 3, 4]).pmus == (1,)
    assert observed_buses(path, [1]) == (0, 1, 2)
    with pytest.raises(InputError, match="tells nothing of loads and generators"):
        place_pmus(path, zero_injection=True)
    path.nodes[2]["zero_injection"] = True
    assert observed_buses(path, [1], "kirchhoff") == (0, 1, 2, 3)


def test_observed_buses_takes_any_case():
    for source in ("case14", Game("case14"), load_grid("case14").to_networkx()):
        assert observed_buses(source, [8], "kirchhoff") == (7, 8)
