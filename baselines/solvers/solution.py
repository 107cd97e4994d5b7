"""What a solver returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from pmu_env import Campaign, Game
from pmu_env.errors import SolverError
from pmu_env.game.case import engine_of
from pmu_env.game.exact import nash_conv


@dataclass(frozen=True)
class Solution:
    """A pair of mixed strategies with its exact measures.

    Attributes:
        attacker, defender: dicts from action to probability, most likely first. They hold every
            action with a positive probability, and serve wherever a strategy is asked for.
        value: the attacker's expected reward, in degrees.
        nash_conv: the certificate: the game's true value is within this of `value`.
    """

    game: Game = field(repr=False)
    method: str
    attacker: dict[int, float]
    defender: dict[Any, float]
    value: float
    nash_conv: float
    worst_case_loss: float
    detection_rate: float

    def to_dict(self) -> dict[str, Any]:
        """Plain data in bus numbers, as `pmu-env solve --json` prints it."""
        game = self.game
        return {
            "case": game.grid.name,
            "method": self.method,
            "pmus": list(game.pmus),
            "candidates": list(game.candidates),
            "extra_pmus": game.extra_pmus,
            **assumptions(game),
            "value": self.value,
            "nash_conv": self.nash_conv,
            "worst_case_loss": self.worst_case_loss,
            "detection_rate": self.detection_rate,
            "attacker": [
                {**describe_attack(game, attack), "probability": probability}
                for attack, probability in self.attacker.items()
            ],
            "defender": [
                {"buses": defended_buses(game, action), "probability": probability}
                for action, probability in self.defender.items()
            ],
        }


def describe_noise(game: Game) -> dict[str, float] | None:
    return None if game.noise is None else asdict(game.noise)


def assumptions(game: Game) -> dict[str, Any]:
    """The meters and the attacks that a game's figures hold for, as plain data."""
    board = engine_of(game).board
    return {
        "noise": describe_noise(game),
        "flow_noise_mw": game.noise and game.noise.flow * board.flow.base_mva,
        "magnitude": board.magnitude,
        "assumptions": assumptions_note(game).replace("\n", " "),
    }


def assumptions_note(game: Game) -> str:
    """The same in words."""
    board, noise = engine_of(game).board, game.noise
    size = f"attacks of exactly {100 * board.magnitude:+g} %"
    if noise is None:
        return f"These figures assume perfect meters (see --noise), and {size}."
    lines = [
        f"These figures hold for noise of {noise.angle:g} degrees and {noise.flow:g} per unit "
        f"({noise.flow * board.flow.base_mva:g} MW), with false alarms at a rate of "
        f"{noise.false_alarm:g}.",
        f"They hold only for {size}, at these loads and this reference bus: an attack of another "
        "size can gain more (see --magnitude).",
    ]
    if left_out := board.topology.size - len(game.pmus) - len(game.candidates):
        lines.append(
            f"{left_out:,} of the buses without a PMU are no candidates, and may defend better "
            "(see --candidates all)."
        )
    return "\n".join(lines)


def describe_attack(game: Game | Campaign, action: int) -> dict[str, Any]:
    attack = game.attacks[action]
    return {
        "pmu": attack.pmu,
        "lines": list(attack.lines),
        "angle": attack.angle,
        "label": str(attack),
    }


def defended_buses(game: Game, action: int | Sequence[int]) -> list[int]:
    return sorted(
        game.candidates[pick] for pick in ([action] if isinstance(action, int) else action)
    )


def solution_of(
    game: Game,
    method: str,
    attacks: Iterable[tuple[int, float]],
    defences: Iterable[tuple[Iterable[int], float]],
) -> Solution:
    """Wrap actions and their probabilities with their exact measures."""
    stage = engine_of(game)
    attacker = _most_likely_first((int(attack), p) for attack, p in attacks)
    defender = _most_likely_first((stage.defender_action(map(int, d)), p) for d, p in defences)
    pair = stage.model.matchup(attacker, defender)
    figures = pair.payoff, nash_conv(pair), pair.worst_case_loss, pair.detection_rate
    return Solution(game, method, attacker, defender, *figures)


def certified(solution: Solution) -> Solution:
    """The solution, if it is an equilibrium up to rounding."""
    largest = solution.game.worst_case_loss({(): 1})
    if not solution.nash_conv <= 1e-6 * solution.value + 1e-9 * largest:
        raise SolverError(
            f"{solution.method} ended with nash_conv {solution.nash_conv:.3g} at a value of "
            f"{solution.value:.6g}, which is no equilibrium"
        )
    return solution


def _most_likely_first(pairs: Iterable[tuple[Any, float]]) -> dict[Any, float]:
    return {action: float(p) for action, p in sorted(pairs, key=lambda pair: -pair[1]) if p > 0}
