"""The `Rules` of an OpenSpiel game: play on its tree, and the score by OpenSpiel's best response.

A round is one move. Every episode is padded to the longest, and the return is paid in the round
that ends the game. So an update rule needs no notion of turns.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from pmu_env.arrays import Floats, Ints, Observation, from_torch
from pmu_env.core.actions import AGENTS, Actions, Mask
from pmu_env.core.episode import BatchOfOne
from pmu_env.core.observations import View
from pmu_env.core.rules import Evaluation, Rules
from pmu_env.core.strategies import Policy, read_probabilities
from pmu_env.errors import InputError

from .tree import Tree, Views

Table = dict[str, list[tuple[int, float]]]  # OpenSpiel's form: actions and probabilities by state

_ROUNDING = 1e-5  # of a probability


class Position(NamedTuple):
    nodes: Ints
    paid: Floats  # to player 0 so far


class Payment(NamedTuple):
    rewards: Floats


class Tabular(NamedTuple):
    """A policy that has been queried in all of its information states."""

    table: Table


class SpielRules(Rules):
    """See `Rules`. Player 0 is the attacker."""

    State = Position
    has_history = True

    def __init__(self, game: Any) -> None:
        self.game, self.tree = game, Tree(game)
        self.rounds = max(self.tree.rounds, 2)  # games of one round are read as the paper's
        self.views: dict[str, Views] = dict(zip(AGENTS, self.tree.views, strict=True))
        if not all(views.states for views in self.tree.views):
            raise InputError("one of its players never moves")

    def actions(self, agent: str) -> Actions:
        return Actions(agent, self.game.num_distinct_actions())

    def view(self, agent: str | None) -> View:
        size = self.views["attacker"].observations.shape[1]
        return View(-math.inf, math.inf, (size if agent else 2 * size,))

    def init(self, count: int, rng: np.random.Generator) -> Position:
        return Position(self.tree.past_chance(np.zeros(count, np.int64), rng), np.zeros(count))

    def restart(self, state: Position, rng: np.random.Generator) -> Position:
        return self.init(len(state.nodes), rng)

    def step(
        self, state: Position, attacks: Ints, defences: Ints, rng: np.random.Generator
    ) -> tuple[Position, Payment]:
        nodes = self.tree.past_chance(self.tree.follow(state.nodes, (attacks, defences)), rng)
        returns = self.tree.returns[nodes]
        return Position(nodes, returns), Payment(returns - state.paid)

    def observe(self, state: Position, agent: str | None) -> Observation:
        if agent is None:
            return np.hstack([self.observe(state, one) for one in AGENTS])
        return self.views[agent].observations.take(self._rows(state, agent), 0)

    def mask(self, state: Position, agent: str) -> Mask:
        return self.views[agent].is_legal.take(self._rows(state, agent), 0)

    def mask_at(self, agent: str, observations: Any) -> Mask:
        mask: Mask = self.views[agent].is_legal[self.rows_at(agent, observations)]
        return mask

    def rows_at(self, agent: str, observations: Any) -> Any:
        """The row of one observation in the player's views, or of each of a batch."""
        seen = np.asarray(from_torch(observations), np.float32)
        rows = [self.views[agent].rows.get(one.tobytes(), -1) for one in np.atleast_2d(seen)]
        if -1 in rows:
            raise InputError(
                f"the {agent} never sees row {rows.index(-1)} of these observations. One is the "
                "information-state tensor of the turn-based game, and then 1 for the player to move"
            )
        return rows[0] if seen.ndim == 1 else rows

    def _rows(self, state: Position, agent: str) -> Ints:
        rows: Ints = self.tree.seen[AGENTS.index(agent), state.nodes]
        return rows

    def episode(self, saved: dict[str, Any] | None = None) -> BatchOfOne[SpielRules]:
        start = Position(**saved) if saved else Position(np.zeros(1, np.int64), np.zeros(1))
        return BatchOfOne(self, start)

    def snapshot(self, agent: str, policy: Policy) -> Policy:
        if policy is not None and not callable(policy):
            raise InputError(f"here the {agent}'s policy is a function of a batch, or None")
        return policy

    def tabulate(self, agent: str, policy: Any) -> Tabular:
        """Query a policy wherever it is to move. None is uniform play."""
        if isinstance(policy, Tabular):
            return policy
        views = self.views[agent]
        rows = list(views.states.values())
        weights = is_legal = views.is_legal[rows].astype(float)
        if policy is not None:
            answer = from_torch(policy(views.observations[rows]))
            weights = read_probabilities(agent, answer, [is_legal.shape]) * is_legal
            if weights.sum(1).min() < 1 - _ROUNDING:
                raise InputError(f"the {agent} plays illegal actions: see game.action_mask")
        probabilities = (weights / weights.sum(1, keepdims=True)).tolist()
        table = {}
        for name, mask, row in zip(views.states, is_legal, probabilities, strict=True):
            table[name] = [(action, row[action]) for action in mask.nonzero()[0].tolist()]
        return Tabular(table)

    def evaluate(self, attacker: Any, defender: Any, tolerance: float = 0) -> Evaluation:
        import pyspiel

        first, second = map(self.tabulate, AGENTS, (attacker, defender))
        if shared := first.table.keys() & second.table.keys():
            raise InputError(f"both players have the information state {min(shared)!r:.60}")
        policy = pyspiel.TabularPolicy(first.table | second.table)
        root = self.game.new_initial_state()
        # One at a time, since each holds the whole tree in memory.
        best_attack, best_defence = (
            pyspiel.TabularBestResponse(self.game, player, policy).value_from_state(root)
            for player in (0, 1)
        )
        return Evaluation(
            payoff=pyspiel.expected_returns(root, policy, -1, True)[0],
            detection_rate=math.nan,
            worst_case_loss=best_attack,
            least_loss=self.game.utility_sum() - best_defence,
        )
