"""The `Rules` of the continuous game."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..core.actions import Actions
from ..core.explanation import Explanation, Mistake, likeliest
from ..core.opponents import Opponent
from ..core.repeatable import query_function
from ..core.rules import TOLERANCE, Evaluation, Explained, Overview, Scene
from ..core.single_round import SingleRound
from ..core.strategies import Policy, read_vector
from ..estimation.limits import error_text
from ..proofs.proof import BestAttack, prove, searched
from .model import ContinuousModel
from .policies import AttackSet, BoxOpponent, attack_set, groups_of_draws, read_pair

_MOST_EXACT = 4096  # for more attacks, the chance to pass comes from tables
_CHUNK = 4096


class Losses(NamedTuple):
    """What each candidate makes of an attacker."""

    mean: Floats
    standard_error: Floats
    missed: Floats  # the probability of no alarm


class ContinuousRules(SingleRound):
    """See `Rules`."""

    model: ContinuousModel
    draws_detection = True

    def __init__(self, model: ContinuousModel, angles: Floats) -> None:
        super().__init__(model.board, angles, 0.0)
        self.model = model

    def actions(self, agent: str) -> Actions:
        if agent == "attacker":
            return Actions(agent, 0, (self.model.size,))
        return Actions(agent, len(self.board.candidates))

    def opponent(self, agent: str, policy: Policy) -> Opponent:
        return (BoxOpponent if agent == "attacker" else Opponent)(self.actions(agent), policy)

    def scene(self, attack: Any, defence: tuple[int, ...], impact: float, detected: bool) -> Scene:
        (pmu,), (errors,) = self.model.split(attack[None])
        own = self.model.slots[pmu, : np.diff(self.board.starts)[pmu]]
        sizes = errors[: len(own)] * self.model.limits[own]
        verdict = (
            "caught by the test of the residual" if detected else f"missed, error {impact:.4f}°"
        )
        falsified = own[sizes != 0]
        texts = tuple(map(self.error_text, falsified, sizes[sizes != 0]))
        return Scene(
            f"PMU {self.board.pmus[pmu]}", falsified, defence, detected, verdict, errors=texts
        )

    def error_text(self, reading: int, error: float, sign: str = "+") -> str:
        return error_text(error, self.board.is_line[reading], self.board.flow.base_mva, sign)

    def snapshot(self, agent: str, policy: Any) -> Any:
        """A sampler stays as it is, since drawing from it is much of a score's cost."""
        if agent == "defender":
            if callable(policy):
                (policy,) = query_function(agent, policy, self.as_observation(self.angles[None]))
            count = len(self.board.candidates)
            return (
                np.full(count, 1 / count) if policy is None else read_vector(agent, policy, count)
            )
        return (
            policy if policy is None or callable(policy) else read_pair(self.actions(agent), policy)
        )

    def attack_set(self, attacker: Any) -> AttackSet:
        if isinstance(attacker, AttackSet):
            return attacker
        seen = self.as_observation(self.angles)
        return attack_set(self.model, self.actions("attacker"), attacker, seen)

    def losses(self, attacks: AttackSet) -> Losses:
        everywhere = np.ones(len(self.board.candidates))
        mean, mean_square, missed = np.zeros((3, len(everywhere)))
        groupings = groups_of_draws() if attacks.is_sample else ()
        totals = [np.zeros((len(everywhere), groups.shape[1])) for groups in groupings]
        for pmu in np.unique(attacks.pmus).tolist():
            gain, (rows,) = self.model.gain(pmu, everywhere), (attacks.pmus == pmu).nonzero()
            is_exact = len(attacks.pmus) <= _MOST_EXACT
            for first in range(0, len(rows), _CHUNK):
                part = rows[first : first + _CHUNK]
                errors, probabilities = (
                    attacks.errors[part, : gain.size],
                    attacks.probabilities[part],
                )
                lengths = gain.lengths(errors)
                passes = gain.curves.exactly(lengths) if is_exact else gain.curves(lengths)
                rewards = gain.impacts(errors) * passes
                mean += rewards @ probabilities
                mean_square += rewards**2 @ probabilities
                missed += passes @ probabilities
                for total, groups in zip(totals, groupings, strict=True):
                    total += rewards * probabilities @ groups[part]
        # The variance of the mean: if all draws are independent, and if only groups of them are.
        independent = np.maximum(mean_square - mean**2, 0) * attacks.is_sample / len(attacks.pmus)
        grouped = (total.var(1, ddof=1) * total.shape[1] for total in totals)
        return Losses(mean, np.sqrt(np.max([independent, *grouped], 0)), missed)

    def evaluate(self, attacker: Any, defender: Floats, tolerance: float = TOLERANCE) -> Evaluation:
        losses = self.losses(self.attack_set(attacker))
        return _evaluation(losses, defender, self._best_attack(defender, tolerance))

    def best_response(self, agent: str, opponent: Policy) -> Any:
        if agent == "defender":
            return {int(self.losses(self.attack_set(opponent)).mean.argmin()): 1.0}
        best = self._best_attack(self.snapshot("defender", opponent))
        errors = np.pad(best.attack, (0, self.model.slots.shape[1] - len(best.attack)))
        return self.model.join(np.array([best.pmu]), errors[None]), np.ones(1)

    def explain(self, attacker: Any, defender: Floats) -> Explained:
        board, attacks, best = self.board, self.attack_set(attacker), self._best_attack(defender)
        losses = self.losses(attacks)
        result = _evaluation(losses, defender, best)

        def only_state(gain: float, plays: dict[str, float], better: str) -> Explanation:
            return Explanation(better, [Mistake("the only state", gain, plays, better)])

        attacked = np.bincount(attacks.pmus, attacks.probabilities)
        by_agent = {
            "attacker": only_state(
                result.worst_case_loss - result.payoff,
                likeliest(attacked.astype(float), lambda pmu: f"PMU {board.pmus[pmu]}"),
                self._attack_text(best),
            ),
            "defender": only_state(
                result.payoff - result.least_loss,
                likeliest(defender, lambda pick: f"bus {board.candidates[pick]}"),
                f"bus {board.candidates[losses.mean.argmin()]}",
            ),
        }
        return Explained(result, by_agent)

    def _best_attack(self, defender: Floats, tolerance: float = TOLERANCE) -> BestAttack:
        return prove(searched(self.model.gains(defender)), tolerance)

    def _attack_text(self, best: BestAttack) -> str:
        board, errors = self.board, []
        for reading, x in enumerate(best.attack.tolist(), board.starts[best.pmu]):
            far = board.topology.numbers[board.far[reading]]
            name = f"to {far}" if board.is_line[reading] else "angle"
            errors.append(f"{name} {self.error_text(reading, x * self.model.limits[reading])}")
        return f"PMU {board.pmus[best.pmu]}: {', '.join(errors)}"

    def overview(self, attacker: Policy, defender: Policy) -> Overview:
        attacks, placed = self.attack_set(attacker), self.snapshot("defender", defender)
        mean, _, missed = self.losses(attacks)
        attacked = np.bincount(attacks.pmus, attacks.probabilities, len(self.board.pmus))
        falsified = attacked[self.board.owner]
        weighted_sizes = np.abs(attacks.errors) * attacks.probabilities[:, None]
        totals = np.bincount(self.model.slots[attacks.pmus].ravel(), weighted_sizes.ravel())
        errors = {
            reading: self.error_text(
                reading, abs(totals[reading] * self.model.limits[reading]) / p, ""
            )
            for reading, p in enumerate(falsified.tolist())
            if p
        }
        likeliest = [pmu for pmu in np.argsort(-attacked, kind="stable")[:4] if attacked[pmu]]
        shares = ", ".join(f"{self.board.pmus[pmu]} ({attacked[pmu]:.0%})" for pmu in likeliest)
        title = (
            f"{self.board.grid.name}, continuous: expected error {placed @ mean:.4f}°, "
            f"{1 - placed @ missed:.1%} of attacks caught\n"
            f"most attacked PMUs: {shares}, with their errors' mean sizes"
        )
        return Overview(
            self.board, attacked.astype(float), falsified.astype(float), placed, title, errors
        )


def _evaluation(losses: Losses, defender: Floats, best: BestAttack) -> Evaluation:
    mean, standard_error, missed = losses
    may_be_least = mean - 3 * standard_error <= (mean + 3 * standard_error).min()
    return Evaluation(
        payoff=float(defender @ mean),
        detection_rate=float(1 - defender @ missed),
        worst_case_loss=best.gain,
        least_loss=float(mean.min()),
        error=best.upper - best.gain + 3 * float(standard_error[may_be_least].max()),
    )
