"""OpenSpiel plays our games, and its `nash_conv` is an independent check of our score."""

import copy
import pickle

import numpy as np
import pyspiel
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python import policy, rl_environment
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


@pytest.mark.parametrize("task", ["ieee14", "ieee14-loads", "ieee14-noise", "ieee14-campaign4"])
def test_openspiels_own_checks(task):
    game = pickle.loads(pickle.dumps(openspiel_game(task)))
    pyspiel.random_sim_test(game, num_sims=5, serialize=False, verbose=False)
    env = rl_environment.Environment(game)
    step = env.reset()
    assert step.current_player() == 0
    while not step.last():
        step = env.step([1])
    assert step.rewards[0] == -step.rewards[1] >= 0


def test_too_many_actions_are_refused():
    with pytest.raises(TooLargeError, match="at most 1,000,000"):
        openspiel_game("polish2383", extra_pmus=3)


def test_the_manuals_recipe_learns_and_is_scored_alike():
    (recipe,) = (block for block in python_blocks(ROOT / "docs/libraries.md") if "spiel" in block)
    names = {}
    exec(recipe, names)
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
