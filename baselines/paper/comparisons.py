"""Each printed number beside the computed one, and the reasons where they differ."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from pmu_env import Attack, Game

from ..solvers.fixed import best_fixed_defence
from . import printed
from .experiments import Experiment

# Lemke-Howson must agree in every printed digit. EXP3 is random: the paper's own two columns of
# Table I differ by 0.02.
TOLERANCE = {"lemke-howson": 0.00005, "exp3": 0.02}
PRINTED_ROWS = "printed rows"
# Per cent. Rates from the printed rows inherit the rounding of their probabilities.
RATE_TOLERANCE = {"lemke-howson": 0.005, "exp3": 2.0, PRINTED_ROWS: 0.02}


class Comparison(NamedTuple):
    table: str
    game: str
    method: str
    quantity: str
    printed: Any  # a number, a list of buses, or "<0.01"
    computed: Any
    matches: bool


def compare(experiments: list[Experiment]) -> list[Comparison]:
    plain, _, zib = experiments
    setup = [
        (plain, "PMUs", printed.PMUS, plain.game.pmus),
        (plain, "candidates", printed.CANDIDATES, plain.game.candidates),
        (zib, "PMUs", printed.PMUS_WITH_ZIB, zib.game.pmus),
        (zib, "candidates", printed.CANDIDATES, zib.game.candidates),
    ]
    rows = [
        Comparison(
            "Set-up", e.name.split(",")[0], "", what, list(theirs), list(ours), theirs == ours
        )
        for e, what, theirs, ours in setup
    ]
    for part in (_strategies, _rates):
        rows += [row for experiment in experiments for row in part(experiment)]
    return rows


def _strategies(e: Experiment) -> Iterator[Comparison]:
    for method, solution in e.solutions.items():
        column = e.columns[method]
        sides: list[
            tuple[str, Any, Mapping[Any, Any], Mapping[Any, float], Mapping[Any, float]]
        ] = [
            ("attacks", e.game.attacks, column.attacks, solution.attacker, e.exact.attacker),
            ("buses", e.game.candidates, column.buses, solution.defender, e.exact.defender),
        ]
        for side, actions, theirs, found, exact in sides:
            ours = {actions[action]: p for action, p in found.items()}
            named = dict.fromkeys([*theirs, *(actions[action] for action in exact)])
            cells = {
                _label(key): (theirs.get(key, column.others), ours.pop(key, 0.0)) for key in named
            }
            cells[f"other {side}, the likeliest"] = column.others, max(ours.values(), default=0.0)
            for quantity, (claim, value) in cells.items():
                matches = value < 0.01 if claim is None else abs(value - claim) <= TOLERANCE[method]
                shown = "<0.01" if claim is None else claim
                yield Comparison(e.table, e.name, method, quantity, shown, value, matches)


def _label(action: Attack | int) -> str:
    return f"attack {action}" if isinstance(action, Attack) else f"defend bus {action}"


def _rates(e: Experiment) -> Iterator[Comparison]:
    rates = {
        method: {
            "naive": 100 * e.game.detection_rate(s.attacker, None),
            "equilibrium": 100 * s.detection_rate,
        }
        for method, s in e.solutions.items()
    }
    if e.game.candidates == printed.CANDIDATES:
        rates[PRINTED_ROWS] = _rates_of_printed_rows(e)
    for method, computed in rates.items():
        for defence, claim in e.rates.items():
            matches = abs(computed[defence] - claim) <= RATE_TOLERANCE[method]
            yield Comparison(
                "Table III", e.name, method, f"{defence} defence", claim, computed[defence], matches
            )


def _rates_of_printed_rows(e: Experiment) -> dict[str, float]:
    """The paper's formula on its own EXP3 column, as printed, without scaling it to sum to 1."""
    attacker, defender = e.printed_strategies("exp3")
    x, y = sum(attacker.values()), sum(defender.values())
    attacker, defender = _scaled(attacker), _scaled(defender)
    return {
        "naive": 100 * x * e.game.detection_rate(attacker, None),
        "equilibrium": 100 * x * y * e.game.detection_rate(attacker, defender),
    }


def _scaled(weights: dict[int, float]) -> dict[int, float]:
    return {action: weight / sum(weights.values()) for action, weight in weights.items()}


def worst_case_losses(e: Experiment) -> dict[str, Any]:
    """Each defence's loss in degrees against an attacker who responds best."""
    game = e.game
    (fixed,), fixed_loss = best_fixed_defence(game)
    reused = game.candidates == printed.CANDIDATES
    return {
        "game": e.name,
        "none": game.worst_case_loss({(): 1}),
        "uniform": game.worst_case_loss(None),
        "best_fixed": fixed_loss,
        "best_fixed_bus": game.candidates[fixed],
        "printed": game.worst_case_loss(e.printed_strategies("lemke-howson")[1])
        if reused
        else None,
        "exp3": e.solutions["exp3"].worst_case_loss,
        "equilibrium": e.exact.worst_case_loss,
    }


def reasons(experiments: list[Experiment]) -> list[str]:
    """Why the tables differ, a line each."""
    plain, reused, zib = experiments
    game, exact = plain.game, plain.exact
    attacks = [game.attacks.index(attack) for attack in printed.TABLE_I["lemke-howson"].attacks]
    escapes = " : ".join(f"{1 - game.detection_rate({a: 1}, exact.defender):.4f}" for a in attacks)
    x, y = plain.printed_strategies("lemke-howson")
    exchanged = {**x, attacks[1]: x[attacks[2]], attacks[2]: x[attacks[1]]}
    rates, zib_rates = _rates_of_printed_rows(plain), _rates_of_printed_rows(reused)
    loss = worst_case_losses(plain)
    claimed_gain = reused.rates["equilibrium"] - reused.rates["naive"]
    zib_defence = reused.printed_strategies("lemke-howson")[1]
    return [
        "Table I has two attacker rows exchanged. Indifference makes each attack's probability "
        f"proportional to one minus its defence's, {escapes}. As printed, nash_conv is "
        f"{game.nash_conv(x, y):.4f}; with the rows exchanged, {game.nash_conv(exchanged, y):.4f}.",
        "Table III follows from the printed EXP3 rows, which give "
        f"{rates['equilibrium']:.2f} %, {zib_rates['equilibrium']:.2f} % and "
        f"{zib_rates['naive']:.2f} %; for the printed {plain.rates['naive']:.2f} % they give "
        f"{rates['naive']:.2f} %. The true equilibrium detects {100 * exact.detection_rate:.2f} %, "
        f"and the uniform defence {100 * game.detection_rate(exact.attacker, None):.2f} % of the "
        f"same attacks. The text's gain of {printed.GAIN_WITH_ZIB} points is not its table's "
        f"{claimed_gain:.2f}.",
        "The paper's conclusion holds, measured by loss. Against an attacker who responds best it "
        f"is {loss['none']:.4f} degrees with no extra PMU, {loss['uniform']:.4f} with a uniform "
        f"one, {loss['best_fixed']:.4f} with the best fixed one (bus {loss['best_fixed_bus']}) "
        f"and {loss['equilibrium']:.4f} with the equilibrium mix.",
        "Table II is not an equilibrium of this game. Its defence never covers bus 1, so line 1-2 "
        f"pays {_pays(reused.game, printed.LINE_1_2, zib_defence):.4f} degrees, while its "
        "favourite attack, line 2-3, pays "
        f"{_pays(reused.game, printed.LINE_2_3, zib_defence):.4f}. It also reuses the no-ZIB "
        f"candidates, for a value of {reused.exact.value:.7f}; Algorithm 2 gives "
        f"{list(zib.game.candidates)}, for {zib.exact.value:.7f}.",
    ]


def _pays(game: Game, attack: Attack, defence: dict[int, float]) -> float:
    return game.expected_payoff({game.attacks.index(attack): 1}, defence)
