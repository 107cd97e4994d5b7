"""Each rule's loss, and each helper of `networks`, against values that were worked out by hand.

There is one episode of two rounds, with two actions. The attacker plays 0 and then 1, and gets 1
and then 2, so its returns are 3 and 2. Its policy is (1/4, 3/4) and then (1/2, 1/2), and its critic
says 1 and then 3. So its advantages are 2 and -1.
"""

from math import log

import pytest
import torch
from torch import tensor

from pmu_baselines import networks
from pmu_baselines.learners import mmd, nfsp, pg, rnad, self_play_ppo
from pmu_env import parallel_env

POLICY = tensor([[[1 / 4, 3 / 4], [1 / 2, 1 / 2]]])
OTHER = tensor([[[1 / 2, 1 / 2], [1 / 5, 4 / 5]]])

VALUE_LOSS = (2**2 + 1**2) / 2
POLICY_LOSS = -(2 * log(1 / 4) - 1 * log(1 / 2)) / 2
ENTROPY = (log(4) / 4 + 3 * log(4 / 3) / 4 + log(2)) / 2
KL_BY_ROUND = log(1 / 2) / 4 + 3 * log(3 / 2) / 4, log(5 / 2) / 2 + log(5 / 8) / 2  # from OTHER


def both(value):
    return dict.fromkeys(networks.AGENTS, value)


@pytest.fixture
def episodes():
    rewards = {"attacker": tensor([[1.0, 2.0]]), "defender": tensor([[-1.0, -2.0]])}
    seen = {"vector": tensor([[[0.0], [1.0]]])}  # the number of the round
    is_legal = both(torch.ones(1, 2, 2, dtype=torch.bool))
    return networks.Episodes(both(tensor([[0, 1]])), is_legal, rewards, {}, seen, seen)


@pytest.fixture
def output():
    logits = POLICY.log() + 5  # a constant changes no probability
    return networks.Output(logits.requires_grad_(), tensor([[1.0, 3.0]], requires_grad=True))


def table(rows):
    """A network that has these logits in the two rounds."""
    return lambda agent, seen, memo: (torch.as_tensor(rows)[seen[:, 0].long()], seen[:, 0] + 7)


def assert_close(found, expected):
    torch.testing.assert_close(found.detach(), tensor(expected, dtype=found.dtype))


def assert_only_the_value_loss_trains_the_critic(loss, output):
    loss.backward()
    assert_close(output.value.grad, [[-2, 1]])


def test_pg(episodes, output):
    loss = pg.loss_of("attacker", episodes, output, 0.1)
    assert_close(loss, POLICY_LOSS + VALUE_LOSS - 0.1 * ENTROPY)
    assert_only_the_value_loss_trains_the_critic(loss, output)


def test_mmd(episodes, output):
    loss = mmd.loss_of("attacker", episodes, output, OTHER.log() - 2, 0.3, 0.1)
    assert_close(loss, POLICY_LOSS + VALUE_LOSS + 0.3 * sum(KL_BY_ROUND) / 2 - 0.1 * ENTROPY)
    assert_only_the_value_loss_trains_the_critic(loss, output)


@pytest.mark.parametrize(
    ("advantages", "objective", "moves"),
    [([4, 8], 4 / 2 + 8 * 1.2, [True, False]), ([-4, -8], -4 * 0.8 - 8 * 2.5, [False, True])],
)
def test_ppo_clips_a_ratio_only_where_that_lowers_the_objective(
    episodes, output, advantages, objective, moves
):
    """The moves had the probabilities 1/2 and 1/5, so the ratios are 0.5 and 2.5."""
    ppo = self_play_ppo.Settings
    episodes.notes["attacker log_probs"] = tensor([[[1 / 2, 1 / 2], [4 / 5, 1 / 5]]]).log()
    episodes.notes["attacker advantage"] = tensor([advantages])
    loss = self_play_ppo.loss_of("attacker", episodes, output, ppo(clip=0.2, kl=0.3), 0.1)
    kl = (KL_BY_ROUND[0] + log(5 / 8) / 2 + log(5 / 2) / 2) / 2
    assert_close(loss, -objective / 2 + VALUE_LOSS + 0.3 * kl - 0.1 * ENTROPY)
    self_play_ppo.loss_of("attacker", episodes, output, ppo(clip=0.2, kl=0.0), 0).backward()
    assert output.logits.grad[0].any(1).tolist() == moves


def test_rnad_charges_a_player_its_divergence_and_pays_that_to_the_other(episodes, output):
    anchors = {"attacker": OTHER.log(), "defender": POLICY.log() - 1}
    penalties, returns = rnad.transform_rewards(episodes, both(output), anchors, 0.1)
    assert_close(penalties["attacker"][0, 0], [0.1 * log(1 / 2), 0.1 * log(3 / 2)])
    first, second = 1 - 0.1 * KL_BY_ROUND[0] + 0.1, 2 - 0.1 * KL_BY_ROUND[1] + 0.1
    assert_close(returns["attacker"], [[first + second, second]])
    assert_close(returns["defender"], [[-first - second, -second]])


@pytest.mark.parametrize(
    ("changes", "first", "second"),
    [
        ({}, [3.5, -3.5], [1, -1]),
        ({"clip": 2.0}, [1.875, -1.875], [1, -1]),
        ({"threshold": 0.5}, [3.5, -3.5], [1, -1]),
        ({"threshold": 0.5, "mirrored": True}, [0, 0], [1, -1]),
    ],
)
def test_rnad_moves_each_logit_by_its_advantage(episodes, output, changes, first, second):
    """In round 1 the actions are worth 2 / (1/4) - 1 = 7 and 0, so their advantages are 5.25 and
    -1.75. In round 2 they are worth 0 and -1 / (1/2), so they are 1 and -1. A step moves no mean.

    The first round's logits lie 0.55 from their mean, and the threshold stops only a move outwards.
    """
    returns = tensor([[-3.0 if "mirrored" in changes else 3.0, 2.0]])
    settings = rnad.Settings(**{name: changes[name] for name in changes.keys() - {"mirrored"}})
    penalties = tensor([[[1.0, 0], [0, 0]]])
    rnad.loss_of("attacker", episodes, output, penalties, returns, settings).backward()
    assert_close(-2 * output.logits.grad, [[first, second]])  # the loss is a mean of two rounds
    assert_close(output.value.grad, [[1 - returns[0, 0].item(), 1]])


def test_nfsps_target_is_the_reward_plus_the_next_rounds_best_value(episodes):
    q, target = table([[1.0, 2], [3, 4]]), table([[50.0, 60], [10, 5]])
    attacker = ((1 + 10 - 1) ** 2 + (2 - 4) ** 2) / 2
    defender = ((-1 + 10 - 1) ** 2 + (-2 - 4) ** 2) / 2
    assert_close(nfsp.q_loss(q, target, episodes), attacker + defender)
    episodes.is_legal = both(tensor([[[True, True], [False, True]]]))
    assert_close(nfsp.q_loss(q, target, episodes), (5**2 + 2**2 + 3**2 + 6**2) / 2)


def test_nfsp_imitates_only_greedy_moves(episodes):
    episodes.notes["attacker is_greedy"] = tensor([[True, False]])
    episodes.notes["defender is_greedy"] = tensor([[False, True]])
    assert_close(nfsp.imitation_loss(table(POLICY[0].log()), episodes), (log(4) + log(2)) / 2)


def test_nfsp_explores_responds_or_follows_its_average():
    explores, is_greedy = tensor([[True], [False], [False]]), tensor([[False], [True], [False]])
    is_legal, average = tensor([[True, True, False]] * 3), tensor([[0.9, 0.1, 0]] * 3).log()
    q = tensor([[1.0, 2, -60]] * 3)
    weights = nfsp.behave(both(explores), both(is_greedy), "attacker", 0, is_legal, average, q)
    assert_close(weights, [[1, 1, 0], [0, 1, 0], [0.9, 0.1, 0]])


def test_episodes(episodes):
    assert_close(networks.sum_onwards(tensor([[1, 2, 4], [0, 0, 1]])), [[7, 6, 4], [1, 1, 1]])
    assert_close(episodes.returns("defender"), [[-3, -2]])
    assert_close(episodes.played("attacker", POLICY), [[1 / 4, 1 / 2]])
    assert_close(episodes.observations("attacker", 1), [[1]])
    assert (len(episodes), episodes.nbytes) == (1, 2 * (16 + 4 + 8 + 8))

    memory = episodes[torch.zeros(3, dtype=int)]
    episodes.rewards["attacker"] *= 10
    memory[1:2] = episodes
    assert_close(memory.rewards["attacker"], [[1, 2], [10, 20], [1, 2]])


def test_the_entries_of_several_pmus_are_added(episodes):
    episodes.actions["defender"] = tensor([[[0, 1]]])
    assert_close(episodes.played("defender", tensor([[[[1, 2], [10, 20]]]])), [[21]])


def test_evaluate_masks_each_rounds_logits(episodes):
    episodes.is_legal["defender"] = tensor([[[True, True], [False, True]]])
    network = table([[1.0, 2], [3, 4]])
    logits, value = networks.evaluate(network, episodes)["defender"]
    assert_close(logits, [[[1, 2], [-60, 4]]])
    assert_close(value, [[7, 8]])
    assert_close(networks.logits_of(network, episodes)["attacker"], [[[1, 2], [3, 4]]])


def test_a_frozen_copy_moves_a_share_of_the_way_and_takes_the_buffers():
    network = torch.nn.BatchNorm1d(1)
    copy = networks.frozen_copy(network)
    network.weight.data[:], network.running_mean[:] = 5, 3
    assert (copy.weight.item(), copy.weight.requires_grad, copy.training) == (1, False, False)
    networks.move_towards(copy, network, 0.25)
    assert (copy.weight.item(), copy.running_mean.item(), network.weight.item()) == (2, 3, 5)


def test_descend_takes_one_step_at_the_given_rate_and_forgets_the_last_gradient():
    weight = tensor(3.0, requires_grad=True)
    optimiser = torch.optim.SGD([weight], lr=100)
    networks.descend(optimiser, weight**2, 0.25)  # 3 - 6/4
    networks.descend(optimiser, weight**2, 0.125)  # 1.5 - 3/8
    assert weight.item() == 1.125


def test_schedules_over_four_updates():
    run = networks.SelfPlay(parallel_env(), 4, 0, networks.Settings(warm_up=2))
    network, rows = run.new_network(), []
    for _ in range(run.updates):
        run.play(network)
        rows.append([run.progress, run.fading(0.2), *map(run.anneal, (16, 8, 0), (1, 0, 4))])
    expected = [[0, 0.5, 16, 8, 0], [0.25, 0.8, 8, 6, 1], [0.5, 0.6, 4, 4, 2], [0.75, 0.4, 2, 2, 3]]
    assert_close(tensor(rows), expected)


def test_the_reward_scale_gives_back_the_rewards():
    """Attack 0 gains 0.5012 unless it meets candidate 0, and attack 1 gains 0.7942 against that."""
    run = networks.SelfPlay(parallel_env(), 3, 0, networks.Settings())
    network, found = run.new_network(), []
    for moves in ((0, 1), (1, 0), (0, 1)):

        def behaviour(agent, turn, is_legal, logits, moves=moves):
            return torch.eye(logits.shape[1])[[moves[agent == "defender"]]]

        episodes, _ = run.play(network, behaviour=behaviour)
        found += [run.reward_scale, episodes.rewards["attacker"].item()]
    assert found == pytest.approx([0.5012, 1, 0.7942, 1, 0.7942, 0.5012 / 0.7942], abs=1e-4)


@pytest.mark.parametrize("rule", [pg, self_play_ppo])
def test_the_scored_weights_are_an_average_or_with_a_rate_of_1_the_last(rule):
    def biases(rate):
        pairs = rule.train(parallel_env(), 2, 0, average_rate=rate)
        return [pair[1].network.actors["defender"][-1].bias.clone() for pair in pairs]

    first, second = biases(1.0)
    assert second.any()
    torch.testing.assert_close(biases(0.25)[1], 0.75 * 0.25 * first + 0.25 * second)
