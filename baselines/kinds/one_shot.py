"""The paper's kind of game: its references, its stored policies and its reports.

A stored policy is a list of strategies: one for each scoring point, or a single one for all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pmu_env import Game
from pmu_env.arrays import Floats, Observation
from pmu_env.core.actions import AGENTS
from pmu_env.core.game import rules_of
from pmu_env.core.strategies import Policy, Strategy
from pmu_env.errors import InputError, counted, listing
from pmu_env.one_shot.game import derive, game_of
from pmu_env.pickling import Stored

from ..output import table
from ..solvers.one_shot.blind import best_blind_strategies
from ..solvers.one_shot.double_oracle import double_oracle
from ..solvers.one_shot.methods import solve_one_shot
from ..solvers.solution import Request, Solution, assumptions_note, defended_buses, describe_noise
from .kind import UNIFORM, Kept, Plain, Reference
from .strategies import decode, encode, mix_table


def _equilibria(method: str, game: Game) -> tuple[Policy, Policy]:
    rules = rules_of(game)
    solved = {
        seen.tobytes(): solve_one_shot(game_of(point), Request(method))
        for seen, point in zip(rules.scoring_observations, rules.scoring_points, strict=True)
    }
    return (
        lambda seen: solved[seen.tobytes()].attacker,
        lambda seen: solved[seen.tobytes()].defender,
    )


REFERENCES = {
    "lp": Reference(partial(_equilibria, "lp")),
    "lemke-howson": Reference(partial(_equilibria, "lemke-howson")),
    "context-blind": Reference(best_blind_strategies, lambda game: game.load_variation > 0),
    "uniform": UNIFORM,
}


def keep(game: Game, snapshots: Sequence[list[Strategy]]) -> Kept:
    def stored() -> Plain:
        saved = {}
        for agent, strategies in zip(AGENTS, snapshots, strict=True):
            same = all(strategy is strategies[0] for strategy in strategies)
            saved[agent] = [encode(one) for one in (strategies[:1] if same else strategies)]
        varies = any(len(entries) > 1 for entries in saved.values())
        points = rules_of(game).scoring_observations
        return {**saved, "observations": points.tolist() if varies else []}

    return Kept(snapshots, stored)


def is_partial(stored: Plain, agent: str) -> bool:
    return len(stored[agent]) > 1


def restore(game: Game, stored: Plain, agent: str) -> Policy:
    strategies = [decode(entry) for entry in stored[agent]]
    if len(strategies) == 1:
        return strategies[0]
    return PointPolicy(np.array(stored["observations"]), strategies)


@dataclass(frozen=True, eq=False, repr=False)
class PointPolicy(Stored):
    """A policy that is known at some operating points."""

    points: Floats
    strategies: list[Strategy]

    def __call__(self, observation: Observation) -> Strategy:
        distances = np.abs(self.points - observation).max(1)
        if not distances.min() < 1e-5:
            raise InputError("a saved policy is known only at the operating points of its score")
        return self.strategies[int(distances.argmin())]


def describe(game: Game) -> Plain:
    return {
        "case": game.grid.name,
        "buses": len(game.grid.buses),
        "pmus": len(game.pmus),
        "attacks": len(game.attacks),
        "candidates": len(game.candidates),
        "extra_pmus": game.extra_pmus,
        "load_variation": game.load_variation,
        "noise": describe_noise(game),
    }


def report(solution: Solution) -> tuple[str, Plain]:
    game = solution.game
    effect = _noise_effect(game) if game.noise else {}
    attacks = ((str(game.attacks[a]), p) for a, p in solution.attacker.items())
    defences = ((listing(defended_buses(game, d)), p) for d, p in solution.defender.items())
    lines = [
        f"{game.grid.name}: {len(game.grid.buses):,} buses, {len(game.attacks):,} attacks, "
        f"{counted(game.extra_pmus, 'extra PMU')}, solved by {solution.method}",
        f"base PMUs:      {listing(game.pmus, 15)}",
        f"candidates:     {listing(game.candidates, 15)}",
        f"value:          {solution.value:.7f} degrees",
        f"nash_conv:      {solution.nash_conv:.2g}",
        f"detection rate: {solution.detection_rate:.2%}",
    ]
    if game.load_variation:
        lines.append("This holds at the nominal loads.")
    lines.append(assumptions_note(game))
    if effect:
        lines.append(_noise_table(solution, effect))
    lines.append(mix_table("attack", attacks, len(solution.attacker)))
    lines.append(mix_table("extra PMU at bus", defences, len(solution.defender)))
    return "\n".join(lines), solution.to_dict() | effect


def _noise_effect(game: Game) -> dict[str, float]:
    """What perfect meters promise, and what the defences that ignore noise lose under it."""
    promised = double_oracle(derive(game, noise=None))
    return {
        "noise_free_value": promised.value,
        "noise_free_defence_loss": game.worst_case_loss(promised.defender),
        "uniform_defence_loss": game.worst_case_loss(None),
    }


def _noise_table(solution: Solution, effect: dict[str, float]) -> str:
    promise = f"the noise-free equilibrium's, which promises {effect['noise_free_value']:.4f}"
    losses = {
        f"this one, by {solution.method}": solution.worst_case_loss,
        promise: effect["noise_free_defence_loss"],
        "uniform": effect["uniform_defence_loss"],
    }
    rows = [[name, f"{loss:.4f}"] for name, loss in losses.items()]
    return table("", ["defence", "worst-case loss under this noise"], rows)
