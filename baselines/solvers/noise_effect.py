"""What noise does to the defences that would be chosen without it."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pmu_env import Game
from pmu_env.game.case import engine_of
from pmu_env.game.game import game_of
from pmu_env.game.redundancy.model import RedundancyDetector

from .double_oracle import double_oracle


@dataclass(frozen=True)
class NoiseEffect:
    """Worst-case losses, in degrees."""

    noise_free_value: float  # what the same game promises with perfect meters
    noise_free_defence_loss: float  # what the equilibrium defence of that game loses under noise
    uniform_defence_loss: float  # under noise


def noise_effect(game: Game) -> NoiseEffect:
    stage = engine_of(game)
    perfect = replace(stage, detector=RedundancyDetector(stage.board), noise=None)
    promised = double_oracle(game_of(perfect))
    return NoiseEffect(
        promised.value, game.worst_case_loss(promised.defender), game.worst_case_loss(None)
    )
