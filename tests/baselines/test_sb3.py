import numpy as np
import pytest
from stable_baselines3 import A2C, DQN, PPO

from pmu_baselines import benchmark, sb3_policy
from pmu_baselines.learners import single_thread
from pmu_baselines.learners.sb3.player import SB3Player
from pmu_baselines.learners.sb3.settings import Settings
from pmu_env import BatchEnv, Game, make_game, sb3_vec_env, score


@pytest.fixture(autouse=True)
def one_thread():
    with single_thread():
        yield


@pytest.mark.parametrize(("algorithm", "count"), [(PPO, 1), (A2C, 2), (DQN, 1)])
def test_a_policy_is_the_distribution_that_the_model_acts_by(algorithm, count):
    env = sb3_vec_env("defender", 2, extra_pmus=count)
    model = algorithm("MlpPolicy", env, seed=0)
    model.exploration_rate = 0.4
    if algorithm is not DQN:
        model.policy.action_net.bias.data[:3] += 1
    observation = env.reset()[0]
    actions = np.array([model.predict(observation)[0] for _ in range(2000)])
    frequencies = np.eye(5)[actions].mean(0)
    assert sb3_policy(model)(observation) == pytest.approx(frequencies, abs=0.04)
    assert frequencies.max() > 0.25


def share_of_best_gain(agent, algorithm, opponent, steps):
    game, env = Game("case14"), sb3_vec_env(agent, 1024, opponent=opponent)
    if algorithm == "ppo":
        model = PPO("MlpPolicy", env, 3e-3, n_steps=8, batch_size=8192, n_epochs=4, seed=0)
    else:
        exploring = {"exploration_fraction": 0.9, "exploration_final_eps": 0.01}
        model = DQN(
            "MlpPolicy",
            env,
            lambda left: 1e-3 * left**2,
            batch_size=2048,
            train_freq=1,
            seed=0,
            **exploring,
        )
    policy = sb3_policy(model.learn(steps))(env.reset()[0])
    matrix = game.payoff_matrix() if agent == "attacker" else -game.payoff_matrix().T
    rewards = matrix.mean(1)
    return (policy @ rewards - rewards.mean()) / (rewards.max() - rewards.mean())


@pytest.mark.slow
@pytest.mark.parametrize("agent", ["attacker", "defender"])
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_best_responses_to_uniform_play_are_learnt(agent, algorithm):
    assert share_of_best_gain(agent, algorithm, None, 1_000_000) >= 0.95


def test_masked_ppo_learns_a_campaigns_best_response_among_the_legal_attacks():
    game = make_game("ieee14-campaign3")
    player = SB3Player("masked-ppo", game, "attacker", 20_000, 0, Settings())
    player.learn(None, 20_000)
    result = score(game, player.policy(), None)
    assert result.payoff > 0.9 * result.worst_case_loss  # a uniform attacker has 0.28 of it

    batch = BatchEnv(1, game)
    batch.reset(0)
    batch.step([game.attacks.index("PMU 2: line 2-3")], [game.candidates.index(3)])  # an alarm
    is_illegal = batch.action_mask("attacker") == 0
    assert player.policy()(batch.observe("attacker"))[is_illegal].tolist() == [0, 0, 0]


@pytest.mark.slow
def test_psro_ends_below_a_tenth_of_uniform_play():
    results = benchmark("ieee14", "psro-a2c", seeds=1, steps=100_000, jobs=1)
    assert results.summary[0]["relative_nash_conv"] < 0.1


@pytest.mark.parametrize(
    "task",
    [
        "ieee14-k2",
        pytest.param("ieee14-loads", marks=pytest.mark.slow),
        pytest.param("ieee14-campaign3", marks=pytest.mark.slow),
    ],
)
def test_every_baseline_runs_within_its_budget_or_says_why_not(task):
    names = ["exp3", "ppo", "a2c", "dqn", "psro-ppo", "psro-a2c", "psro-dqn"]
    results = benchmark(task, names, seeds=1, steps=2100, jobs=1)
    for row in results.summary[: len(names)]:
        if "dqn" in row["algorithm"] and "k2" in task:
            assert row["note"] == "unsupported: DQN cannot take a MultiDiscrete action space"
        elif row["algorithm"] == "exp3" and "campaign" in task:
            assert row["note"].startswith("unsupported: it is for one round")
        else:
            assert not row["note"]
            assert 1400 < row["steps"] <= 2100
            assert row["relative_nash_conv"] != 1


@pytest.mark.parametrize("name", ["ppo", "psro-dqn"])
def test_the_same_seed_gives_the_same_run(name):
    first, second = (benchmark("ieee14", name, seeds=2, steps=2100, jobs=1).runs for _ in range(2))
    assert first[0]["curve"] == second[0]["curve"] != first[1]["curve"]
    assert not first[0]["used_exact_model"]


@pytest.mark.slow
def test_psro_learns_a_campaign():
    results = benchmark("ieee14-campaign3", "psro-a2c(iterations=6)", seeds=1, steps=60_000, jobs=1)
    assert results.summary[0]["relative_nash_conv"] < 0.5
