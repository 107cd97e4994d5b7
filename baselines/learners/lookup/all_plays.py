"""`lookup` for a campaign: play it in every possible way, and solve what was seen.

A campaign has no chance, so one episode for each pair of action sequences shows the whole game. The
observations tell which information states there are, and the rewards give the payoff between every
two *sequences*, which are a state and an action. One linear program then gives an equilibrium.
Where the budget is too small for that, it does the same with a few actions: see `affordable`.

Reference: Koller, Megiddo and von Stengel, "Efficient Computation of Equilibria for Extensive
Two-Person Games", 1996.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pmu_env import BatchEnv
from pmu_env.arrays import Floats, Ints, Observation
from pmu_env.errors import SolverError

from .. import Policy
from ..common.saving import Arrays, SavedPolicy, pack, save_policy
from .affordable import affordable_actions

_BATCH = 2**14


def train_on_all_plays(env: Any, steps: int) -> tuple[Policy, Policy]:
    game = env.game
    attacks, picks = affordable_actions(game, steps)
    attacker = Tree(attacks, int(env.action_space("attacker").n))
    defender = Tree(picks, int(env.action_space("defender").n))
    payoff = play_all(partial(BatchEnv, case=game), game.rounds, attacker, defender)
    attacks_table = attacker.equilibrium(payoff, defender)
    picks_table = defender.equilibrium(-payoff.T, attacker)
    save_policy("attacker", attacks_table)
    save_policy("defender", picks_table)
    return SavedPolicy(attacks_table, game, "attacker"), SavedPolicy(picks_table, game, "defender")


def play_all(make_batch: Callable[[int], Any], rounds: int, attacker: Tree, defender: Tree) -> Any:
    """The payoff between every two sequences. The trees grow as their states are met.

    `make_batch` gives so many environments, as a `BatchEnv` or something that acts as one.
    """
    from scipy import sparse

    pairs = attacker.actions * defender.actions
    episodes = pairs**rounds
    rows, columns, rewards = [], [], []
    for first in range(0, episodes, _BATCH):
        # The digits of an episode's number are its rounds' pairs of actions.
        numbers = np.arange(first, min(first + _BATCH, episodes))
        batch = make_batch(len(numbers))
        batch.reset(0)
        row = column = np.zeros(len(numbers), np.int64)
        is_legal = np.ones(len(numbers), bool)  # an illegal attack would repeat the wait
        for t in range(rounds):
            attacks, picks = np.divmod(numbers // pairs**t % pairs, defender.actions)
            actions = attacker.choices[attacks], defender.choices[picks]
            is_legal &= batch.action_mask("attacker")[np.arange(len(numbers)), actions[0]] == 1
            row = attacker.extend(row, batch.observe("attacker"), attacks)
            column = defender.extend(column, batch.observe("defender"), picks)
            paid = batch.step(*actions)[1]
            is_first_visit = is_legal & (numbers < pairs ** (t + 1))
            rows.append(row[is_first_visit])
            columns.append(column[is_first_visit])
            rewards.append(paid[is_first_visit])

    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(rewards), places), (attacker.size, defender.size))


class Tree:
    """One player's states, as they are met. Sequence 0 is empty; each state's follow in a row.

    Attributes:
        choices: the game's actions that it plays. Here an action is a place among those.
    """

    def __init__(self, choices: Ints, all_actions: int) -> None:
        self.choices, self.actions, self._all_actions = choices, len(choices), all_actions
        self._numbers: dict[bytes, int] = {}
        self._parents: dict[int, int] = {}  # the sequence that leads to each state

    @property
    def size(self) -> int:
        return 1 + len(self._numbers) * self.actions

    def extend(self, sequences: Ints, observations: Observation, actions: Ints) -> Ints:
        """The sequences that these actions make, in the states that `sequences` have led to."""
        known = self._numbers
        states = np.array(
            [known.setdefault(key, len(known)) for key in pack(observations).tolist()]
        )
        # An illegal attack leads to the same state as the wait, which is the last action.
        for state, parent in set(zip(states.tolist(), sequences.tolist(), strict=True)):
            self._parents[state] = max(parent, self._parents.get(state, 0))
        return np.asarray(1 + states * self.actions + actions)

    def constraints(self) -> Any:
        """E in E·weights = (1, 0, ..., 0): a state's weights add up to its parent's weight."""
        from scipy import sparse

        count = len(self._numbers)
        sums = sparse.block_diag([sparse.coo_array([[1.0]]), *[np.ones((1, self.actions))] * count])
        places = 1 + np.array(list(self._parents)), np.array(list(self._parents.values()))
        return sums - sparse.coo_array((np.ones(count), places), sums.shape)

    def equilibrium(self, payoff: Any, other: Tree) -> Arrays:
        """This player's table. The payoff is its own, with a row for each of its sequences."""
        rows = _best_weights(payoff, self, other)[1:].reshape(-1, self.actions).clip(0)
        is_reached = rows.sum(1) > 1e-12
        states = np.array(list(self._numbers), f"V{len(next(iter(self._numbers)))}")
        widened = np.zeros((is_reached.sum(), self._all_actions))
        widened[:, self.choices] = rows[is_reached] / rows[is_reached].sum(1, keepdims=True)
        return {"states": states[is_reached], "probabilities": widened}


def _best_weights(payoff: Any, own: Tree, other: Tree) -> Floats:
    """The weights x that guarantee most: maximise v[0] with Fᵀv ≤ payoffᵀx, Ex = e and x ≥ 0."""
    from scipy import optimize, sparse

    mine, theirs = own.constraints(), other.constraints()
    values = theirs.shape[0]
    objective = np.zeros(own.size + values)
    objective[own.size] = -1
    result = optimize.linprog(
        objective,
        A_ub=sparse.hstack([-payoff.T, theirs.T]),
        b_ub=np.zeros(other.size),
        A_eq=sparse.hstack([mine, sparse.coo_array((mine.shape[0], values))]),
        b_eq=np.arange(mine.shape[0]) == 0,
        bounds=[(0, None)] * own.size + [(None, None)] * values,
    )
    if not result.success:
        raise SolverError(f"the linear program failed: {result.message}")
    return np.asarray(result.x[: own.size])
