"""The verdicts of `reproduce` follow from its numbers: other numbers give other verdicts."""

from dataclasses import replace

import pytest

from pmu_baselines import Reproduction, solve
from pmu_baselines.paper import printed
from pmu_baselines.paper.experiments import run_experiments
from pmu_env import Game

CLAIMS = [
    "Table I has two attacker rows exchanged",
    "Table III follows",
    "points is not its table's",
    "conclusion holds",
    "Table II is not an equilibrium",
    "reuses the no-ZIB candidates",
]


@pytest.fixture(scope="module")
def experiments():
    return run_experiments(0, 100)


def said(*experiments):
    return " ".join(Reproduction(list(experiments), 0).to_dict()["reasons"])


def withdrawn(text):
    return [claim for claim in CLAIMS if claim not in text]


def printed_rightly(e):
    attacks = {e.game.attacks[a]: round(p, 4) for a, p in e.exact.attacker.items()}
    buses = {e.game.candidates[d]: round(p, 4) for d, p in e.exact.defender.items()}
    return replace(e, columns={**e.columns, "lemke-howson": printed.Column(attacks, buses, 0)})


def test_right_tables_are_called_right(experiments):
    plain, reused, zib = experiments
    assert withdrawn(said(plain, reused, zib)) == []
    text = said(printed_rightly(plain), printed_rightly(reused), zib)
    assert withdrawn(text) == [CLAIMS[0], CLAIMS[4]]
    assert "Table I is an equilibrium" in text
    assert "Table II is an equilibrium" in text


def test_another_game_is_not_explained_by_exchanged_rows(experiments):
    plain, reused, zib = experiments
    game = Game("case14", norm=2)
    other = replace(plain, game=game, solutions=dict.fromkeys(plain.solutions, solve(game)))
    text = said(other, reused, zib)
    assert withdrawn(text) == [CLAIMS[0]]
    assert "does not explain it" in text


def test_other_rates_do_not_follow_from_the_printed_rows(experiments):
    plain, reused, zib = experiments
    text = said(plain, replace(reused, rates={"naive": 10.0, "equilibrium": 46.69}), zib)
    assert withdrawn(text) == [CLAIMS[1], CLAIMS[2]]
    assert "Table III does not follow" in text


def test_a_mix_that_loses_more_does_not_bear_the_conclusion_out(experiments):
    plain, reused, zib = experiments
    worse = {**plain.solutions, "lemke-howson": replace(plain.exact, worst_case_loss=0.6)}
    text = said(replace(plain, solutions=worse), reused, zib)
    assert withdrawn(text) == [CLAIMS[3]]
    assert "conclusion does not hold" in text


def test_equal_candidates_are_not_called_reused(experiments):
    plain, reused, _ = experiments
    assert withdrawn(said(plain, reused, reused)) == [CLAIMS[5]]
