"""OpenSpiel plays our games, and its `nash_conv` is an independent check of our score."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python import observation, policy, rl_environment
from open_spiel.python.algorithms import exploitability

import pmu_env
from pmu_env import Campaign, TooLargeError, make_game, openspiel_game, score
from support import ROOT, python_blocks
from support.campaigns import random_campaigns, random_policies
from support.cases import five_bus


class Ours(policy.Policy):
    """Our functions of one observation as an OpenSpiel policy."""

    def __init__(self, game, functions):
        super().__init__(game, [0, 1])
        env = pmu_env.parallel_env(game.game)
        self.sizes = [env.observation_space(agent).shape[0] for agent in env.possible_agents]
        self.functions, self.known = functions, {}

    def action_probabilities(self, state, player_id=None):
        key, player = state.information_state_string(), state.current_player()
        if key not in self.known:
            seen = np.float32(state.information_state_tensor()[: self.sizes[player]])
            mix, legal = self.functions[player](seen), state.legal_actions()
            self.known[key] = dict(zip(legal, mix[legal], strict=True))
            self.known[key][legal[-1]] += 1 - mix[legal].sum()  # closed attacks are waits
        return self.known[key]


def assert_same_nash_conv(campaign, seed):
    game, pair = openspiel_game(campaign), random_policies(campaign, seed)
    theirs = Ours(game, [lambda seen, f=f: f(seen[None])[0] for f in pair])
    expected = exploitability.nash_conv(game, theirs)
    assert score(campaign, *pair).nash_conv == pytest.approx(expected, abs=1e-12)


@settings(max_examples=settings().max_examples // 5)
@given(random_campaigns(1000), st.integers(0, 99))
def test_random_campaigns(campaign, seed):
    assert_same_nash_conv(campaign, seed)


def test_two_rounds_on_14_buses():
    assert_same_nash_conv(Campaign("case14", rounds=2), 0)


@pytest.mark.parametrize(
    "options", [{}, {"extra_pmus": 2}, {"noise": pmu_env.Noise()}, {"load_variation": 0.5}]
)
def test_one_shot_games(options):
    ours = make_game(five_bus(), pmus=[20, 40], candidates=[10, 30, 50], **options)

    def mix(count):
        def at(seen):
            weights = 2 + np.cos(np.arange(count) + 100 * float(seen[-1]))
            return weights / weights.sum()

        return at

    pair, game = [mix(len(ours.attacks)), mix(3)], openspiel_game(ours)
    expected = exploitability.nash_conv(game, Ours(game, pair))
    assert score(ours, *pair).nash_conv == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("task", ["ieee14", "ieee14-loads", "ieee14-noise", "ieee14-campaign4"])
def test_openspiels_own_checks(task, sampled):
    game = pickle.loads(pickle.dumps(openspiel_game(task, sampled=sampled)))
    pyspiel.random_sim_test(game, num_sims=5, serialize=True, verbose=False)


def play(game, episodes):
    """The first observations and the returns, where line 2-3 is attacked and bus 1 defended."""
    env = rl_environment.Environment(
        game, chance_event_sampler=rl_environment.ChanceEventSampler(0)
    )
    seen, returns = [], []
    for _ in range(episodes):
        step = env.reset()
        seen.append(tuple(step.observations["info_state"][0]))
        while not step.last():
            step = env.step([1 - step.current_player()])
        assert step.rewards[0] == -step.rewards[1] <= game.max_utility()
        returns.append(step.rewards[0])
    return seen, np.array(returns)


@pytest.mark.parametrize(("task", "rounds"), [("ieee14", 1), ("ieee14-campaign4", 4)])
def test_rl_environment_pays_the_impact(task, rounds):
    assert play(openspiel_game(task), 1)[1] == pytest.approx([rounds * 0.794165], abs=1e-5)


def test_a_sampled_game_draws_detection():
    ours = make_game("ieee14-noise")
    chance, expected = ours.detection_rate({1: 1}, {0: 1}), ours.expected_payoff({1: 1}, {0: 1})
    assert play(openspiel_game(ours), 1)[1] == pytest.approx([expected])
    _, returns = play(openspiel_game(ours, sampled=True), 1500)
    assert np.unique(returns) == pytest.approx([0, expected / (1 - chance)])
    assert np.mean(returns == 0) == pytest.approx(chance, abs=4 * (chance / 1500) ** 0.5)


def test_a_sampled_game_draws_fresh_loads():
    ours = make_game("ieee14-loads")
    seen, returns = play(openspiel_game(ours, sampled=True), 200)
    assert len(set(seen) - set(play(openspiel_game(ours), 500)[0])) == 200
    assert returns[:5] == pytest.approx([ours.at(s).payoff_matrix()[1, 0] for s in seen[:5]], 1e-5)


def test_parameters_identify_a_game():
    loads = pmu_env.parallel_env("ieee14-loads")
    cases = [
        *("ieee14", "ieee14-k2", "ieee14-noise", "ieee14-campaign3", "ieee14-campaign4"),
        *(make_game("ieee14", magnitude=size) for size in (1e-11, 1.0000001e-11)),
        loads.game.at(loads.reset(seed=0)[0]["attacker"]),
        five_bus(),
        five_bus() | {"baseMVA": 50},
    ]
    games = [*map(openspiel_game, cases), openspiel_game("ieee14-noise", sampled=True)]
    for game in games:
        loaded = pyspiel.load_game(str(game))
        assert [other == loaded for other in games] == [other is game for other in games]
        assert loaded.max_utility() == game.max_utility()
    assert openspiel_game("case14") == pyspiel.load_game("pmu_env(case=ieee14-v0)")


@pytest.mark.parametrize("imports", ["pmu_env.envs.openspiel", "pyspiel, pmu_env"])
def test_a_checkpoint_of_a_users_own_game_opens_in_another_process(imports):
    solver = pyspiel.OutcomeSamplingMCCFRSolver(openspiel_game(five_bus(), rounds=2))
    for _ in range(50):
        solver.run_iteration()
    program = f"""
import pickle, sys, {imports}
solver = pickle.load(sys.stdin.buffer)
solver.run_iteration()
sys.stdout.buffer.write(pickle.dumps(solver))
"""
    theirs = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(solver))
    solver.run_iteration()
    game = openspiel_game(five_bus(), rounds=2)
    ours, theirs = (
        pyspiel.nash_conv(game, s.average_policy()) for s in (solver, pickle.loads(theirs))
    )
    assert ours == pytest.approx(theirs)


def test_a_process_ends_cleanly_if_something_still_holds_the_module():
    program = "import sys, pmu_env.envs.openspiel as module; sys.held = module"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize(
    ("public", "private"), [(True, "NONE"), (True, "ALL_PLAYERS"), (False, "SINGLE_PLAYER")]
)
def test_other_types_of_observer_are_refused(public, private):
    private = getattr(pyspiel.PrivateInfoType, private)
    kind = pyspiel.IIGObservationType(
        public_info=public, perfect_recall=False, private_info=private
    )
    with pytest.raises(pmu_env.InputError, match="one type of observer"):
        observation.make_observation(openspiel_game("ieee14-campaign3"), kind)


@pytest.mark.parametrize("case", ["ieee14-k2", Campaign("case14", rounds=2)])
def test_a_network_scores_as_it_plays_in_openspiel(case):
    game = openspiel_game(case)
    shape = game.information_state_tensor_size(), game.num_distinct_actions()
    weights = np.random.default_rng(0).normal(size=shape)

    def softmax(state):
        legal = state.legal_actions()
        shares = np.exp(state.information_state_tensor() @ weights)[legal]
        return dict(zip(legal, shares / shares.sum(), strict=True))

    expected = exploitability.nash_conv(game, policy.tabular_policy_from_callable(game, softmax))
    pair = (game.as_policy(player, lambda tensors: tensors @ weights) for player in (0, 1))
    assert score(case, *pair).nash_conv == pytest.approx(expected)


def recipe(word):
    (block,) = (block for block in python_blocks(ROOT / "docs/libraries.md") if word in block)
    return block


@pytest.mark.slow
def test_the_manuals_recipe_puts_nfsp_through_the_benchmark():
    names = {"__name__": "recipe"}
    exec(recipe("NFSP"), names)
    row = names["results"].summary[0]
    assert (row["steps"], row["used_exact_model"], row["note"]) == (3000, False, "")
    curve = [point["relative_nash_conv"] for point in names["results"].runs[0]["curve"]]
    assert curve[-1] < 0.9 * curve[0]


def test_too_many_actions_are_refused():
    with pytest.raises(TooLargeError, match="at most 1,000,000"):
        openspiel_game("polish2383", extra_pmus=3)


@pytest.mark.slow
def test_the_manuals_recipe_learns_and_is_scored_alike():
    names = {}
    exec(recipe("CFRPlus"), names)
    theirs = exploitability.nash_conv(names["average"].game, names["average"])
    assert names["result"].nash_conv == pytest.approx(theirs, abs=1e-12)
    assert names["result"].relative_nash_conv < 0.3


def test_states_and_policies_can_be_pickled():
    game = openspiel_game("case14", rounds=2)
    state = game.new_initial_state().child(0).child(0).child(5)
    for twin in (pickle.loads(pickle.dumps(state)), copy.deepcopy(state)):
        assert twin.information_state_string(0) == state.information_state_string(0)
        assert twin.child(1).returns() == state.child(1).returns() != [0, 0]
    table = pickle.loads(pickle.dumps(policy.TabularPolicy(game)))
    assert exploitability.nash_conv(table.game, table) == pytest.approx(1.4009063, abs=1e-7)
