import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmu_env import InputError, load_grid, observed_buses, place_pmus
from support.brute import Model, subsets
from support.cases import random_cases


@given(random_cases(8), st.data())
def test_it_agrees_with_brute_force(data, more):
    model = Model(data)
    some = st.sets(st.sampled_from(model.buses), max_size=2)
    zibs = more.draw(st.sampled_from([[], model.zibs, model.buses[1:]]))
    prices = more.draw(st.sampled_from([[1], [0, 1, 1.5, 2, 7]]))
    costs = {number: more.draw(st.sampled_from(prices)) for number in model.buses}
    installed = more.draw(some)
    forbidden = more.draw(some) - installed
    placements = [installed | set(new) for new in subsets(model.buses)]
    observing = {frozenset(p) for p in placements if model.observe(p, zibs)[0] == set(model.buses)}

    def survives(pmus):
        is_observed = (model.observe(pmus - {p}, zibs)[0] == set(model.buses) for p in pmus)
        return all(is_observed) and not pmus & forbidden

    grades = [
        (sum(costs[p] for p in pmus - installed), -sum(len(model.near[p]) for p in pmus))
        for pmus in filter(survives, observing)
    ]
    options = {"zero_injection": zibs, "costs": costs, "n_minus_1": True}
    if not grades:
        with pytest.raises(InputError, match=r"no placement .* observes bus \d"):
            place_pmus(data, installed=installed, forbidden=forbidden, **options)
        return
    found = place_pmus(data, installed=installed, forbidden=forbidden, **options)
    assert (found.cost, -found.redundancy) == min(grades)
    assert found.optimal
    assert survives(set(found.pmus))


@pytest.mark.parametrize(
    ("case", "fewest"),
    {
        "case14": 9,
        "case_ieee30": 21,
        "case39": 28,
        "case57": 33,
        "case118": 68,
        "case300": 202,
        "case2383wp": 1681,
    }.items(),
)
def test_the_fewest(data, case, fewest):
    placed = data("place", case, "--n-minus-1")
    assert (len(placed["pmus"]), placed["optimal"]) == (fewest, True)


@pytest.mark.parametrize("time_limit", [None, 1e-9])
def test_it_survives_also_if_time_runs_out(time_limit):
    grid = load_grid("case118")
    found = place_pmus(grid, zero_injection=True, n_minus_1=True, time_limit=time_limit)
    assert found.optimal == (time_limit is None)
    for failed in found.pmus:
        assert observed_buses(grid, set(found.pmus) - {failed}, "kirchhoff") == grid.buses


def test_the_bus_that_cannot_be_seen_twice_is_named():
    with pytest.raises(InputError, match=r"a single PMU observes bus 8$"):
        place_pmus("case14", forbidden=[8], n_minus_1=True)
