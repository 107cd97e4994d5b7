"""Every built-in learner learns, in a few seconds. Without its updates, each of these fails."""

import pytest

from pmu_baselines.learners.table import LEARNERS
from pmu_env import Campaign, Districts, parallel_env, score

CAMPAIGN = Campaign("case14", 2)
ONE_ROUND, TWO_ROUNDS = (Districts(["case39"], None, 10, rounds, num_train=6) for rounds in (1, 2))

# The game, the budget, the settings, and the most that may be left of uniform play's nash_conv.
NEAR_NASH = {
    "lookup": ("ieee14", 2000, {}, 1e-6),
    "halving": ("ieee14", 5000, {}, 1e-6),
    "regression": ("ieee14-loads", 10_000, {}, 0.02),
    "exp3": ("ieee14", 10_000, {}, 0.9),
    "mccfr": (CAMPAIGN, 30_000, {}, 0.2),
    "mixture": ("ieee14-continuous", 50_000, {"updates": 100}, 0.3),
    "pg": (CAMPAIGN, 10_000, {}, 0.6),
    "self-play-ppo": (CAMPAIGN, 10_000, {"epochs": 2}, 0.6),
    "mmd": (CAMPAIGN, 20_000, {}, 0.2),
    "rnad": (CAMPAIGN, 40_000, {}, 0.2),
    "nfsp": (CAMPAIGN, 20_000, {"minibatch": 64, "gradient_steps": 1}, 0.5),
    "graph-mmd": (TWO_ROUNDS, 19_200, {"hidden": 16, "magnet_rate": 0.1, "lr": 0.01}, 0.6),
    "graph-fit": (ONE_ROUND, 60_000, {}, 0.3),
    "graph-plan": (TWO_ROUNDS, 80_000, {"plays": 2000}, 0.4),
    "psro-ppo": ("ieee14", 18_000, {"iterations": 6}, 0.3),
    "psro-a2c": ("ieee14", 6000, {"iterations": 2}, 0.85),
    "psro-dqn": ("ieee14", 6000, {"iterations": 2}, 0.85),
}
# Independent learners circle, and may end far from Nash play. But their attacker finds attacks that
# pay. The game, the budget, and the least multiple of a uniform attacker's reward.
BETTER_ATTACKS = {
    "ppo": ("ieee14", 6000, 3),
    "a2c": ("ieee14", 6000, 3),
    "dqn": ("ieee14", 6000, 2),
    "masked-ppo": (CAMPAIGN, 6000, 1.3),
    "sac": ("ieee14-continuous", 20_000, 3),
}


def learn(name, case, steps, settings):
    env = parallel_env(case)
    env.reset(seed=0)
    result = LEARNERS[name].run(env, steps, 0, **settings)
    return result if isinstance(result, tuple) else list(result)[-1]


def test_no_learner_is_left_out():
    assert sorted([*NEAR_NASH, *BETTER_ATTACKS]) == sorted(LEARNERS)


@pytest.mark.parametrize("name", NEAR_NASH)
def test_it_moves_towards_nash_play(name):
    case, steps, settings, most = NEAR_NASH[name]
    assert score(case, *learn(name, case, steps, settings)).relative_nash_conv < most


@pytest.mark.parametrize("name", BETTER_ATTACKS)
def test_its_attacker_improves(name):
    case, steps, least = BETTER_ATTACKS[name]
    attacker, _ = learn(name, case, steps, {})
    learnt, uniform = (score(case, one, None, tolerance=1).payoff for one in (attacker, None))
    assert learnt > least * uniform
