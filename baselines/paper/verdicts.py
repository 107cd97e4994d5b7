"""What the computed numbers say of the paper's tables and its conclusion."""

from __future__ import annotations

from . import printed
from .comparisons import PRINTED_ROWS, RATE_TOLERANCE, rates_of_printed_rows, worst_case_losses
from .experiments import Experiment

_ROUNDING = 1e-3  # degrees of nash_conv that rounding an equilibrium to four digits can cause
_SAME_LOSS = 5e-5  # degrees; closer losses print alike


def verdicts(experiments: list[Experiment]) -> list[str]:
    """A line for each table and for the conclusion. Every claim in them is tested first."""
    plain, reused, zib = experiments
    return [
        _table_i(plain),
        f"{_table_iii(plain, reused)} {_detection(plain)} {_gain(reused)}",
        _conclusion(plain),
        f"{_table_ii(reused)} {_candidates(reused, zib)}",
    ]


def _table_i(e: Experiment) -> str:
    game = e.game
    attacker, defender = e.printed_strategies("lemke-howson")
    second, third = map(game.attacks.index, (printed.LINE_2_3, printed.LINES_AT_6))
    exchanged = {**attacker, second: attacker[third], third: attacker[second]}
    # By nash_conv and not by the digits, since a game can have several equilibria.
    gap, gap_if_exchanged = (game.nash_conv(rows, defender) for rows in (attacker, exchanged))
    if gap <= _ROUNDING:
        return f"Table I is an equilibrium of this game: its nash_conv is {gap:.4f}."
    gaps = f"As printed, nash_conv is {gap:.4f}; with the rows exchanged, {gap_if_exchanged:.4f}."
    if gap_if_exchanged > _ROUNDING:
        return (
            "Table I is not an equilibrium of this game, and exchanging the last two attacker "
            f"rows does not explain it. {gaps}"
        )
    escapes = (1 - game.detection_rate({attack: 1}, e.exact.defender) for attack in attacker)
    shares = " : ".join(f"{escape:.4f}" for escape in escapes)
    return (
        "Table I has two attacker rows exchanged. Indifference makes each attack's probability "
        f"proportional to one minus its defence's, {shares}. {gaps}"
    )


def _table_iii(*experiments: Experiment) -> str:
    """The table follows from the printed rows if they give most of its rates."""
    given, missed = [], []
    for defence in ("equilibrium", "naive"):
        for e in experiments:
            rate, claim = rates_of_printed_rows(e)[defence], e.rates[defence]
            if abs(rate - claim) <= RATE_TOLERANCE[PRINTED_ROWS]:
                given.append(f"{rate:.2f} %")
            else:
                missed.append(f"; for the printed {claim:.2f} % they give {rate:.2f} %")
    verdict = "follows" if len(given) > len(missed) else "does not follow"
    rates = ", ".join(given) or "none of its rates"
    return f"Table III {verdict} from the printed EXP3 rows, which give {rates}{''.join(missed)}."


def _detection(e: Experiment) -> str:
    uniform = e.game.detection_rate(e.exact.attacker, None)
    return (
        f"The true equilibrium detects {100 * e.exact.detection_rate:.2f} %, "
        f"and the uniform defence {100 * uniform:.2f} % of the same attacks."
    )


def _gain(e: Experiment) -> str:
    gain = e.rates["equilibrium"] - e.rates["naive"]
    same = abs(gain - printed.GAIN_WITH_ZIB) <= RATE_TOLERANCE[PRINTED_ROWS]
    verdict = "is" if same else "is not"
    return f"The text's gain of {printed.GAIN_WITH_ZIB} points {verdict} its table's {gain:.2f}."


def _conclusion(e: Experiment) -> str:
    """The paper concludes that the equilibrium mix defends better than the simple choices."""
    loss = worst_case_losses(e)
    best_simple = min(loss["none"], loss["uniform"], loss["best_fixed"])
    verdict = "holds" if loss["equilibrium"] < best_simple - _SAME_LOSS else "does not hold"
    return (
        f"The paper's conclusion {verdict}, measured by loss. Against an attacker who responds "
        f"best it is {loss['none']:.4f} degrees with no extra PMU, {loss['uniform']:.4f} with a "
        f"uniform one, {loss['best_fixed']:.4f} with the best fixed one "
        f"(bus {loss['best_fixed_bus']}) and {loss['equilibrium']:.4f} with the equilibrium mix."
    )


def _table_ii(e: Experiment) -> str:
    game = e.game
    attacker, defender = e.printed_strategies("lemke-howson")
    gap = game.nash_conv(attacker, defender)
    if gap <= _ROUNDING:
        return f"Table II is an equilibrium of this game: its nash_conv is {gap:.4f}."
    best, reward = game.best_attack(defender)
    favourite = max(attacker, key=attacker.__getitem__)
    return (
        f"Table II is not an equilibrium of this game: its nash_conv is {gap:.4f}. Against its "
        f"defence the best attack ({game.attacks[best]}) pays {reward:.4f} degrees, and its "
        f"favourite attack ({game.attacks[favourite]}) pays "
        f"{game.expected_payoff({favourite: 1}, defender):.4f}."
    )


def _candidates(reused: Experiment, zib: Experiment) -> str:
    if reused.game.candidates == zib.game.candidates:
        return f"Its candidates are Algorithm 2's, for a value of {zib.exact.value:.7f}."
    return (
        f"It reuses the no-ZIB candidates, for a value of {reused.exact.value:.7f}; Algorithm 2 "
        f"gives {list(zib.game.candidates)}, for {zib.exact.value:.7f}."
    )
