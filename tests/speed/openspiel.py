"""OpenSpiel's games: a batch's moves a second beside `rl_environment`'s, both at random.

Each side observes, reads the legal actions and draws one. Rounds of padding are no moves.
"""

import numpy as np
from open_spiel.python import rl_environment
from pairs import compare

from pmu_baselines.openspiel.game import game_of
from pmu_env import BatchEnv
from pmu_env.core.game import rules_of

GAMES = (
    "kuhn_poker",
    "leduc_poker",
    "goofspiel(num_cards=4,imp_info=True,points_order=descending)",
    "liars_dice",
)
rng = np.random.default_rng(0)


def ours(game):
    batch = BatchEnv(4096, game)
    batch.reset(0)

    def work(moves):
        while moves > 0:
            actions = []
            for agent in ("attacker", "defender"):
                movers = batch.observe(agent)[:, -1].nonzero()[0]
                masks = batch.action_mask(agent)[movers]
                actions.append(np.zeros(batch.num_envs, int))
                actions[-1][movers] = (masks * (1 - rng.random(masks.shape, "f"))).argmax(1)
                moves -= len(movers)
            batch.step(*actions)

    return work


def theirs(game):
    env = rl_environment.Environment(rules_of(game).game)

    def work(moves):
        step = env.reset()
        for share in rng.random(moves).tolist():
            if step.last():
                step = env.reset()
            legal = step.observations["legal_actions"][step.current_player()]
            step = env.step([legal[int(share * len(legal))]])

    return work


if __name__ == "__main__":
    for name in GAMES:
        game = game_of(f"openspiel:{name}")
        compare(name, "moves/s", (ours(game), 400_000), (theirs(game), 5000), repeats=5)
