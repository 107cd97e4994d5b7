"""The rows that a sweep adds for comparison. They are computed from the rules, and not learnt."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pmu_env import Campaign, Game, make_game, usage
from pmu_env.arrays import Floats, Observation
from pmu_env.game.actions import AGENTS
from pmu_env.game.case import Policy, engine_of
from pmu_env.game.game import game_of

from ..solvers.blind import best_blind_strategies
from ..solvers.solution import Solution
from ..solvers.solve import solve

# CFR's tolerance, for campaigns of up to so many sequences. Larger ones would take too long.
_CFR_TOLERANCES = {250_000: 1e-4, 2_500_000: 1e-3}


@dataclass(frozen=True)
class Reference:
    """A function in the form of a learner's, and whether it applies to a game."""

    train: Callable[[Any, int, int], tuple[Policy, Policy]]
    applies: Callable[[Game | Campaign], bool]


def references_for(task: str) -> list[str]:
    game = make_game(task)
    return [name for name, reference in REFERENCES.items() if reference.applies(game)]


def _exact(method: str, env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    stage = engine_of(env.game)
    solved: dict[bytes, Solution] = {
        seen.tobytes(): solve(game_of(point), method)
        for seen, point in zip(stage.points.for_scoring, stage.scoring_points, strict=True)
    }
    return (
        lambda seen: solved[seen.tobytes()].attacker,
        lambda seen: solved[seen.tobytes()].defender,
    )


def _blind(env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    usage.report_exact_model()
    return best_blind_strategies(env.game)


def _cfr(env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    solution = solve(env.game, tolerance=_cfr_tolerance(env.game))
    return solution.attacker, solution.defender


def _one_shot(env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    """The stage's equilibrium: a new draw among the open attacks each round; the PMU stays put."""
    engine = engine_of(env.game)
    solution = solve(game_of(engine.stage))
    layout = engine.play.layouts["defender"]
    attacks = [solution.attacker.get(action, 0.0) for action in range(engine.play.wait + 1)]
    opening = [solution.defender.get(pick, 0.0) for pick in range(layout.actions)]

    def attacker(observations: Observation) -> Floats:
        weights = env.game.action_mask("attacker", observations) * np.array(attacks)
        weights[~weights.any(1), -1] = 1  # with all its targets secured, it waits
        return np.asarray(weights / weights.sum(1, keepdims=True))

    def defender(observations: Observation) -> Floats:
        latest_pick = observations[:, : layout.actions]  # one-hot, or zero in the first round
        return np.where(latest_pick.any(1, keepdims=True), latest_pick, np.array(opening))

    return attacker, defender


def _uniform(env: Any, steps: int, seed: int) -> tuple[Policy, Policy]:
    return None, None


def _cfr_tolerance(game: Game | Campaign) -> float | None:
    if not isinstance(game, Campaign):
        return None
    sequences = sum(map(engine_of(game).model.count_sequences, AGENTS))
    return next((gap for most, gap in _CFR_TOLERANCES.items() if sequences <= most), None)


def _is_one_shot(game: Game | Campaign) -> bool:
    return isinstance(game, Game)


def _has_changing_loads(game: Game | Campaign) -> bool:
    return isinstance(game, Game) and game.load_variation > 0


REFERENCES = {
    "lp": Reference(partial(_exact, "lp"), _is_one_shot),
    "lemke-howson": Reference(partial(_exact, "lemke-howson"), _is_one_shot),
    "context-blind": Reference(_blind, _has_changing_loads),
    "cfr": Reference(_cfr, lambda game: _cfr_tolerance(game) is not None),
    "one-shot": Reference(_one_shot, lambda game: isinstance(game, Campaign)),
    "uniform": Reference(_uniform, lambda game: True),
}
