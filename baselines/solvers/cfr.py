"""Equilibria of campaigns, by counterfactual regret minimisation (CFR).

Each information state keeps a *regret* for each action: how much more it would have gained, over
the iterations so far, by always playing that action there. It plays in proportion to the positive
regrets, and the average of these strategies tends to an equilibrium. This is predictive CFR+:
regrets are cut off at 0, the latest one is counted twice as a forecast of the next, the players
take turns, and iteration t weighs t³ in the average.

The values come from the same products as the score's; see `pmu_env.campaign.histories`. Here all
histories of one round lie side by side in one array, so that an iteration is a few large steps.

References: Tammelin, "Solving Large Imperfect Information Games Using CFR+", 2014. Farina, Kroer
and Sandholm, "Faster Game Solving via Predictive Blackwell Approachability", 2021.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from itertools import count

import numpy as np

from pmu_env.arrays import Floats, Ints
from pmu_env.campaign.histories import History
from pmu_env.campaign.model import CampaignModel
from pmu_env.campaign.policies import TablePolicy, as_keys, chunks
from pmu_env.errors import SolverError, TooLargeError

_log = logging.getLogger(__name__)

MAX_SEQUENCES = 20_000_000  # information states times actions, of both players together
MAX_ITERATIONS = 1_000_000
_CHECK_EVERY = 25


def solve_by_cfr(model: CampaignModel, tolerance: float) -> tuple[TablePolicy, TablePolicy]:
    """Policies whose `nash_conv` is at most `tolerance`, in degrees and as a share of the value."""
    _check_size(model)
    rounds = [[model.first_history()]]
    while not rounds[-1][0].is_last:
        rounds.append([child for history in rounds[-1] for child in history.children()])
    attacker, defender = _Player("attacker", rounds), _Player("defender", rounds)
    rounding = 1e-12 * model.tables.rewards.max()

    for iteration in count(1):
        attacker.learn(attacker.rewards_against(defender.weights, defender), iteration)
        defender.learn(defender.rewards_against(attacker.weights, attacker), iteration)
        if iteration % _CHECK_EVERY == 0:
            upper = attacker.best_response(attacker.rewards_against(defender.average, defender))
            lower = -defender.best_response(defender.rewards_against(attacker.average, attacker))
            _log.debug("iteration %d, nash_conv %.2g", iteration, upper - lower)
            scale = min(upper, 1) if lower > rounding else min(model.tables.rewards.max(), 1)
            if upper - lower <= tolerance * scale + rounding:
                break
            if iteration >= MAX_ITERATIONS:
                raise SolverError(f"CFR is still at nash_conv {upper - lower:.3g}; ask for less")
    return attacker.policy(), defender.policy()


class _Player:
    """One player's tables. Each is a list with an array for each round, actions by states.

    Attributes:
        columns: for each round, the states that each of its histories has.
        weights, average: the sequences' weights under the latest strategy, and their average.
    """

    def __init__(self, agent: str, rounds: list[list[History]]) -> None:
        self._agent, self._rounds = agent, rounds
        self._play = rounds[0][0].stage.play
        self.columns = [_side_by_side([h.count_states(agent) for h in one]) for one in rounds]
        shapes = [(self._play.actions(agent).choices, one[-1].stop) for one in self.columns]
        self._parents = [self._find_parents(t) for t in range(len(rounds) - 1)]

        self._open = [np.ones(shape, bool) for shape in shapes]
        if agent == "attacker":
            for is_open, histories, columns in zip(self._open, rounds, self.columns, strict=True):
                for history, states in zip(histories, columns, strict=True):
                    is_open[:, states] = history.is_open[:, None]
        self._regrets = [np.zeros(shape) for shape in shapes]
        self._strategy = [is_open / is_open.sum(0) for is_open in self._open]
        self.weights = self._weights_of(self._strategy)
        self.average = [np.zeros(shape) for shape in shapes]
        self._total = 0.0

    def rewards_against(self, weights: list[Floats], other: _Player) -> list[Floats]:
        """What each sequence gains in its own round, against these weights of the other player."""
        rewards = [np.empty(is_open.shape) for is_open in self._open]
        table = self._rounds[0][0].stage.rewards
        attacks = self._agent == "attacker"
        product, table = (History.to_attacker, table) if attacks else (History.to_defender, -table)
        for t, histories in enumerate(self._rounds):
            for history, own, theirs in zip(
                histories, self.columns[t], other.columns[t], strict=True
            ):
                rewards[t][:, own] = product(history, table, weights[t][:, theirs])
        return rewards

    def best_response(self, rewards: list[Floats]) -> float:
        return self._back_up(rewards, lambda t, values: (values * self._open[t]).max(0))

    def learn(self, rewards: list[Floats], iteration: int) -> None:
        """One step of regret matching in every state."""

        def update(t: int, values: Floats) -> Floats:
            regrets, strategy = self._regrets[t], self._strategy[t]
            worth: Floats = np.einsum("as,as->s", strategy, values)
            latest = (values - worth) * self._open[t]
            np.maximum(regrets + latest, 0, out=regrets)
            forecast = np.maximum(regrets + latest, 0)
            total = forecast.sum(0)
            np.divide(forecast, total, out=strategy, where=total > 0)
            return worth

        self._back_up(rewards, update)
        self.weights = self._weights_of(self._strategy)
        self._total += iteration**3
        for average, weights in zip(self.average, self.weights, strict=True):
            average += (weights - average) * (iteration**3 / self._total)

    def policy(self) -> TablePolicy:
        """The average strategy, at the states that it reaches."""
        keys, rows = [], []
        for average, histories, columns in zip(
            self.average, self._rounds, self.columns, strict=True
        ):
            for history, states in zip(histories, columns, strict=True):
                weights = average[:, states]
                reached = np.flatnonzero(weights.any(0))
                for part in chunks(reached, self._play.view(self._agent).size):
                    keys.append(as_keys(history.observations(self._agent, part)))
                    rows.append((weights[:, part] / weights[:, part].sum(0)).T)
        return TablePolicy(self._play, self._agent, np.concatenate(keys), np.vstack(rows))

    def _back_up(self, values: list[Floats], worth_of: Callable[[int, Floats], Floats]) -> float:
        """From the last round to the first, add each state's worth to the sequence before it."""
        for t in range(len(values) - 1, 0, -1):
            earlier = values[t - 1]
            worth = worth_of(t, values[t])
            earlier += np.bincount(self._parents[t - 1], worth, earlier.size).reshape(earlier.shape)
        return float(worth_of(0, values[0]).item())

    def _weights_of(self, strategy: list[Floats]) -> list[Floats]:
        weights = [strategy[0].copy()]
        for probabilities, parents in zip(strategy[1:], self._parents, strict=True):
            weights.append(probabilities * weights[-1].take(parents))
        return weights

    def _find_parents(self, t: int) -> Ints:
        """For each state of round t + 1, the sequence of round t that leads to it, flattened."""
        width = self.columns[t][-1].stop
        columns = {h.alarms: own for h, own in zip(self._rounds[t], self.columns[t], strict=True)}
        parents = []
        for child in self._rounds[t + 1]:
            states = columns[child.alarms[:-1]]
            sequences = child.parents
            count = states.stop - states.start
            if self._agent == "attacker":
                sequences = (child.attacks[-1][:, None] * count + np.arange(count)).ravel()
            action, state = np.divmod(sequences, count)
            parents.append(action * width + states.start + state)
        return np.concatenate(parents)


def _side_by_side(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def _check_size(model: CampaignModel) -> None:
    actions, positions = model.tables.rewards.shape
    quiet = actions**model.tables.play.rounds  # known without counting
    sequences = (
        quiet
        if quiet > MAX_SEQUENCES
        else (model.size.attacker_states * actions + model.size.defender_states * (positions - 1))
    )
    if sequences > MAX_SEQUENCES:
        raise TooLargeError(
            f"this campaign is too large to solve: it has at least {sequences:,} pairs of an "
            f"information state and an action, and CFR takes {MAX_SEQUENCES:,}. It can be scored"
        )
