from collections import defaultdict
from itertools import product

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

import pmu_env
from pmu_baselines import sb3_policy
from pmu_env import BatchEnv, Campaign, InputError, make_game, score
from support.campaigns import random_campaigns, random_policies

CAMPAIGN = make_game("ieee14-campaign3")
AGENTS = "attacker", "defender"
WAIT = 14


def ones(observation):
    return observation.nonzero()[0].tolist()


def test_a_campaign_by_the_rules():
    """Attack 0 is line 2-1, which candidate 0, at bus 1, catches."""
    env = pmu_env.parallel_env(Campaign("case14", rounds=4))
    observations, infos = env.reset()
    assert not env.state().any()
    assert infos["attacker"]["action_mask"].tolist() == [1] * 15
    rounds = [env.step({"attacker": 0, "defender": pick}) for pick in (1, 0, 0, 0)]
    impact = pytest.approx(0.5012, abs=1e-4)
    # Elsewhere; on its way; caught; and an attack on a secured PMU.
    assert [rewards["attacker"] for _, rewards, *_ in rounds] == [impact, impact, 0, 0]
    assert [infos["defender"]["detected"] for *_, infos in rounds] == [False, False, True, False]
    assert [done["defender"] for _, _, done, *_ in rounds] == [False, False, False, True]

    observations, *_, infos = rounds[-1]
    assert ones(observations["attacker"]) == [WAIT, 15, 20, 36, 40, 55, 60, 75, 80]
    assert ones(observations["defender"]) == [0, 5, 10, 16, 20, 25, 31, 35, 40]
    assert ones(1 - infos["attacker"]["action_mask"]) == [0, 1, 2]
    assert set(infos["defender"]) == {"detected", "action_mask"}
    assert (env.state() == np.concatenate([observations[agent] for agent in AGENTS])).all()


@pytest.mark.parametrize("in_turns", [False, True])
def test_nothing_hidden_leaks(in_turns):
    """All plays with the same own moves and alarms give a player the same view at every moment."""
    env = (pmu_env.env if in_turns else pmu_env.parallel_env)(CAMPAIGN)
    views, plays = defaultdict(set), defaultdict(int)

    def note(moment, moves, alarms, observations, infos):
        for player, agent in enumerate(AGENTS):
            known = agent, moment, tuple(move[player] for move in moves), tuple(alarms)
            info = {key: np.asarray(value).tolist() for key, value in infos[agent].items()}
            views[known].add(repr((observations[agent].tolist(), info)))
            plays[known] += 1

    for play in product(product([0, 1, 3, WAIT], [0, 1, 3]), repeat=3):
        env.reset()
        alarms = []
        for played, (attack, pick) in enumerate(play):
            if in_turns:
                env.step(attack)
                between = {agent: env.observe(agent) for agent in AGENTS}
                note("between", play[:played], alarms, between, env.infos)
                env.step(pick)
                seen, infos = {agent: env.observe(agent) for agent in AGENTS}, env.infos
            else:
                seen, *_, infos = env.step({"attacker": attack, "defender": pick})
            alarms.append(infos["attacker"]["detected"] and CAMPAIGN.attacks[attack].pmu)
            note("after", play[: played + 1], alarms, seen, infos)
    assert max(map(len, views.values())) == 1
    assert plays["defender", "after", (1, 0, 3), (False,) * 3] == 3 * 4 * 4


@settings(max_examples=settings().max_examples // 2)
@given(random_campaigns(10**6), st.integers(0, 99))
def test_single_and_batched_play_agree(campaign, seed):
    rng, batch = np.random.default_rng(seed), BatchEnv(6, campaign)
    singles = [pmu_env.parallel_env(campaign) for _ in range(6)]
    batch.reset()
    for _ in range(2):
        latest = [env.reset() for env in singles]
        for played in range(campaign.rounds):
            for agent in AGENTS:
                seen = batch.observe(agent)
                assert np.array_equal(seen, [views[agent] for views, *_ in latest])
                masks = [infos[agent]["action_mask"] for *_, infos in latest]
                assert np.array_equal(batch.action_mask(agent), masks)
                assert np.array_equal(campaign.action_mask(agent, seen), masks)
            moves = [rng.integers(singles[0].action_space(a).n, size=6) for a in AGENTS]
            _, rewards, info = batch.step(*moves)
            latest = [
                env.step({"attacker": attack, "defender": pick})
                for env, attack, pick in zip(singles, *moves, strict=True)
            ]
            assert rewards.tolist() == [paid["attacker"] for _, paid, *_ in latest]
            for key in ("detected", "impact"):
                assert info[key].tolist() == [infos["attacker"][key] for *_, infos in latest]
            assert info["terminated"].tolist() == [played + 1 == campaign.rounds] * 6
            moves[1][:] = 0  # the caller's arrays are its own


def draw(policy, observations, rng):
    distinct, row = np.unique(observations, axis=0, return_inverse=True)
    totals = policy(distinct)[row.ravel()].cumsum(1)
    return (totals < rng.random((len(totals), 1)) * totals[:, -1:]).sum(1)


@pytest.mark.parametrize("uniform_opponent", [False, True])
@pytest.mark.parametrize("player", [0, 1])
def test_mean_returns_are_the_exact_payoff(player, uniform_opponent):
    pair, rng = random_policies(CAMPAIGN, 3), np.random.default_rng(0)
    pair[1 - player] = None if uniform_opponent else pair[1 - player]
    exact = score(CAMPAIGN, *pair)
    name, sign = f"pmu_env/{AGENTS[player].title()}-v0", 1 - 2 * player
    options = {"case": CAMPAIGN, "opponent": pair[1 - player]}

    envs = gymnasium.make_vec(name, 6000, **options)
    (seen, _), returns, alarmed = envs.reset(seed=1), 0, False
    for played in range(3):
        seen, rewards, done, _, info = envs.step(draw(pair[player], seen, rng))
        returns, alarmed = returns + sign * rewards, alarmed | info["detected"]
        assert done.all() == ("final_obs" in info) == (played == 2)
    assert not seen.any()
    assert info["action_mask"].all()
    assert returns.mean() == pytest.approx(exact.payoff, abs=4 * returns.std() / 6000**0.5)
    assert alarmed.mean() == pytest.approx(exact.detection_rate, abs=0.025)

    env, total = gymnasium.make(name, **options), 0
    env.reset(seed=2)
    for _ in range(500):
        seen, done = env.reset()[0], False
        while not done:
            seen, reward, done, *_ = env.step(draw(pair[player], seen[None], rng)[0])
            total += sign * reward
    assert total / 500 == pytest.approx(exact.payoff, abs=4 * returns.std() / 500**0.5)


def test_an_opponent_sees_only_its_own_observation():
    shown = []

    def defender(observations):
        shown.append(ones(observations[0]))
        return np.full(len(observations), 4)

    for env in (
        gymnasium.make("pmu_env/Attacker-v0", case=CAMPAIGN, opponent=defender),
        gymnasium.make_vec("pmu_env/Attacker-v0", 1, case=CAMPAIGN, opponent=defender),
    ):
        env.reset()
        for _ in range(2):
            env.step(np.ones(env.action_space.shape, int))
    assert shown == [[], [4, 5]] * 2


def test_a_maskable_model_is_read_out_under_its_masks(tmp_path):
    envs = pmu_env.sb3_vec_env("attacker", 8, CAMPAIGN, opponent={0: 1})
    model = MaskablePPO("MlpPolicy", VecNormalize(VecMonitor(envs)), n_steps=8, seed=0).learn(64)
    envs.reset()
    seen, _, done, infos = envs.step(np.zeros(8, int))
    masks = envs.action_masks()
    assert not done.any()
    assert "terminal_observation" not in infos[0]
    assert ones(~masks[0]) == ones(1 - infos[0]["action_mask"]) == [0, 1, 2]

    normalised = model.get_vec_normalize_env().normalize_obs(seen)
    actions = [model.predict(normalised, action_masks=masks)[0] for _ in range(300)]
    frequencies = np.bincount(np.ravel(actions), minlength=15) / 2400
    assert sb3_policy(model)(seen[0]) == pytest.approx(frequencies, abs=0.025)
    assert sb3_policy(model)(seen)[:, :3].max() < 1e-9

    MaskablePPO("MlpPolicy", envs).save(tmp_path / "model")
    loaded = MaskablePPO.load(tmp_path / "model")
    with pytest.raises(InputError, match="give case="):
        sb3_policy(loaded)
    assert sb3_policy(loaded, CAMPAIGN)(seen)[:, :3].max() < 1e-9


def test_the_score_of_an_sb3_model_is_its_mean_return():
    envs = pmu_env.sb3_vec_env("defender", 4000, CAMPAIGN)
    model = PPO("MlpPolicy", envs, n_steps=2, batch_size=8000, seed=0)
    model.policy.action_net.weight.data *= 500
    seen, returns = envs.reset(), 0
    for _ in range(3):
        seen, rewards, *_ = envs.step(model.predict(seen)[0])
        returns -= rewards
    exact = score(CAMPAIGN, None, sb3_policy(model)).payoff
    assert returns.mean() == pytest.approx(exact, abs=4 * float(returns.std()) / 4000**0.5)


def test_an_observation_decodes_into_its_history():
    batch, rng = pmu_env.BatchEnv(200, "ieee14-campaign4"), np.random.default_rng(0)
    batch.reset(seed=0)
    seen, picks, alarms = [], [], []
    for _ in range(3):
        seen.append(batch.observe("defender"))
        attacks, pick = rng.integers(14, size=200), rng.integers(2, size=200)
        detected = batch.step(attacks, pick)[2]["detected"]
        picks.append(pick)
        alarms.append(np.where(detected, [batch.game.attacks[a].pmu for a in attacks], -1))
    decoded = batch.game.decode("defender", batch.observe("defender"))
    assert np.max(alarms) > 0
    for found, played, rest in zip(decoded, (picks, alarms, seen), (-1, -1, 0), strict=True):
        np.testing.assert_equal(found[:, :3], np.stack(played, 1))
        assert (found[:, 3] == rest).all()
