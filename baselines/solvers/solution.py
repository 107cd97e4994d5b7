"""What a solver returns."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pmu_env import Campaign, Game, Noise
from pmu_env.core.game import rules_of
from pmu_env.core.rules import Evaluation
from pmu_env.errors import SolverError
from pmu_env.pickling import Stored


class Request(NamedTuple):
    """The arguments of `solve` after the case."""

    method: str = "lp"
    seed: int = 0
    rounds: int | None = None
    tolerance: float | None = None


@dataclass(frozen=True)
class Solution(Stored):
    """A pair of policies with its exact measures. Each kind of game has its form of policy.

    Attributes:
        game: what was solved.
        method: how it was solved.
        attacker: its policy, which serves wherever one is asked for. In a `Game` it is a dict
            from action to probability, most likely first, of every action that is played.
        defender: likewise.
        value: the attacker's expected reward, in degrees.
        nash_conv: the certificate: the game's true value is within this of `value`.
        worst_case_loss: as in a `Score`.
        detection_rate: likewise.
    """

    game: Any = field(repr=False)
    method: str
    attacker: Any
    defender: Any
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
    board = rules_of(game).board
    return {
        "noise": describe_noise(game),
        "flow_noise_mw": game.noise and game.noise.flow * board.flow.base_mva,
        "magnitude": rules_of(game).payoff.magnitude,
        "assumptions": assumptions_note(game).replace("\n", " "),
    }


def assumptions_note(game: Game) -> str:
    """The same in words."""
    board, noise = rules_of(game).board, game.noise
    size = f"attacks of exactly {100 * rules_of(game).payoff.magnitude:+g} %"
    if noise is None:
        return f"These figures assume perfect meters (see --noise), and {size}."
    lines = [
        noise_note(noise, board.flow.base_mva),
        f"They hold only for {size}, at these loads and this reference bus: an attack of another "
        "size can gain more (see --magnitude).",
        "For a certificate against any errors within limits, see solve --continuous.",
    ]
    if left_out := len(board.topology.free_buses(board.pmu_positions)) - len(game.candidates):
        lines.append(
            f"{left_out:,} of the buses without a PMU are no candidates, and may defend better "
            "(see --candidates all)."
        )
    return "\n".join(lines)


def noise_note(noise: Noise, base_mva: float) -> str:
    return (
        f"These figures hold for noise of {noise.angle:g} degrees and {noise.flow:g} per unit "
        f"({noise.flow * base_mva:g} MW), with false alarms at a rate of {noise.false_alarm:g}."
    )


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
    rules = rules_of(game)
    attacker = _most_likely_first((int(attack), p) for attack, p in attacks)
    defender = _most_likely_first((rules.defender_action(map(int, d)), p) for d, p in defences)
    result = rules.model.matchup(attacker, defender).evaluation()
    return Solution(game, method, attacker, defender, *figures_of(result))


def figures_of(result: Evaluation) -> tuple[float, float, float, float]:
    """The last four fields of a `Solution`."""
    return result.payoff, result.nash_conv, result.worst_case_loss, result.detection_rate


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
