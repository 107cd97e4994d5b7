"""Random games, each with its tables by brute force."""

from itertools import combinations

from hypothesis import assume
from hypothesis import strategies as st

from pmu_env import Game

from .brute import Model
from .cases import random_cases


@st.composite
def random_games(draw):
    """A game, its payoff matrix, and which of the matrix's entries are detections."""
    case = draw(random_cases())
    model = Model(case)
    zibs = draw(st.sampled_from([[], model.zibs, model.zibs]))
    pmus = list(model.buses)
    for bus in draw(st.permutations(model.buses)):  # drop PMUs while the rest observe the grid
        rest = [pmu for pmu in pmus if pmu != bus]
        if len(model.observe(rest, zibs)[0]) == len(model.buses):
            pmus = rest
    free = [bus for bus in model.buses if bus not in pmus]
    candidates = draw(st.sampled_from([model.candidates(pmus), free[::-1]]))
    count = draw(st.integers(1, min(3, len(candidates))))
    norm, both_ends = draw(st.sampled_from([1, 2, "inf"])), draw(st.sampled_from([0, 0, 1]))
    assume(max(len(model.near[pmu]) for pmu in pmus) <= 8)
    affected = "both-ends" if both_ends else "far-end"
    game = Game(case, pmus, zibs, candidates, count, norm=norm, affected=affected)
    defences = list(combinations(candidates, count))
    impacts, detected = model.tables(pmus, zibs, defences, norm, both_ends)
    return game, impacts[:, None] * ~detected, detected


def random_mix(rng, size):
    """A distribution that leaves some actions out."""
    weights = rng.random(size) * (rng.random(size) < 0.6)
    weights[rng.integers(size)] += 0.1
    return weights / weights.sum()
