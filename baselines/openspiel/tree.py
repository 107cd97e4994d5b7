"""An OpenSpiel game's whole tree as arrays, so that a batch is played by look-up.

Each history is a node, and a node's children have consecutive numbers. What a player can see is
numbered too: its information-state tensor, and then a flag that is 1 if it is to move. A player who
waits, also after the end, sees its own tensor and has the one legal action 0.
"""

from __future__ import annotations

import hashlib
import random
from array import array
from typing import Any

import numpy as np

from pmu_env.arrays import Floats, Ints
from pmu_env.errors import InputError, TooLargeError

MAX_HISTORIES = 2_000_000
MAX_NUMBERS = 100_000_000  # in one player's distinct observations and their masks

_PLAYOUTS = 1000


class Views:
    """All that one player can see, with a row for each distinct observation.

    Attributes:
        rows: the row of each observation's bytes.
        states: the row of each information state in which it moves, by OpenSpiel's string.
        observations, is_legal: they exist once `finish` has been called.
    """

    def __init__(self, player: int, actions: int) -> None:
        self._player, self._actions = player, actions
        self._legal: list[list[int]] = []
        self.rows: dict[bytes, int] = {}
        self.states: dict[str, int] = {}

    def add(self, state: Any, legal: list[int] | None) -> int:
        """The row of what it sees in this state. `legal` is None if it waits."""
        numbers = array("f", state.information_state_tensor(self._player))
        numbers.append(legal is not None)
        row = self.rows.setdefault(numbers.tobytes(), len(self.rows))
        if row == len(self._legal):
            self._legal.append(legal or [0])
            if row * (len(numbers) + self._actions) > MAX_NUMBERS:
                raise TooLargeError(f"a player's observations have over {MAX_NUMBERS:,} numbers")
        if legal is not None:
            name = state.information_state_string(self._player)
            if self.states.setdefault(name, row) != row or self._legal[row] != legal:
                raise InputError(
                    "its information-state tensors do not match its information states, so a "
                    f"network's policy has no score: see player {self._player} at {name!r:.60}"
                )
        return row

    def finish(self) -> None:
        numbers = np.frombuffer(b"".join(self.rows), np.float32)
        self.observations = numbers.reshape(len(self.rows), -1)
        self.is_legal = np.zeros((len(self.rows), self._actions), np.int8)
        for mask, legal in zip(self.is_legal, self._legal, strict=True):
            mask[legal] = 1
        # An action leads to the child that has its place among the legal actions.
        self.child = self.is_legal.cumsum(1, dtype=np.int32) - 1


class Tree:
    """A turn-based game's histories. Node 0 is the root.

    Attributes:
        views: of each player.
        rounds: the most moves of players in one episode.
        seen: (2, nodes), each player's row in its views.
        returns: player 0's at a terminal node, and 0 elsewhere.
    """

    def __init__(self, game: Any) -> None:
        _check_size(game)
        self.views = [Views(player, game.num_distinct_actions()) for player in (0, 1)]
        self.rounds, self.size = 0, 1
        # The pages of these arrays take memory only once they are written to.
        self.seen = np.zeros((2, MAX_HISTORIES), np.int32)
        self.returns = np.zeros(MAX_HISTORIES)
        self._first_child = np.zeros(MAX_HISTORIES, np.int64)
        self._is_chance = np.zeros(MAX_HISTORIES, bool)
        self._bounds = np.zeros(MAX_HISTORIES)  # see `_expand`

        waiting = [(0, game.new_initial_state(), 0)]
        while waiting:
            node, state, moves = waiting.pop()
            self.rounds = max(self.rounds, moves)
            actions = self._expand(node, state)
            moves += not state.is_chance_node()
            for child, action in enumerate(actions, int(self._first_child[node])):
                waiting.append((child, state.child(action), moves))
        self.seen, self.returns = self.seen[:, : self.size], self.returns[: self.size]
        self._bounds = self._bounds[: self.size]
        for views in self.views:
            views.finish()

    def _expand(self, node: int, state: Any) -> list[int]:
        """Describe a node, number its children, and give the actions that lead to them.

        A child's bound is the number of its first sibling, plus the chance of it and its elder
        siblings. So the bounds ascend, and one binary search draws for many chance nodes at once.
        """
        shares: Floats | float = 0.0
        if state.is_chance_node():
            actions, probabilities = zip(*state.chance_outcomes(), strict=True)
            self._is_chance[node] = True
            shares = np.cumsum(probabilities)
            shares /= shares[-1]
        else:
            actions, mover = state.legal_actions(), state.current_player()
            for player, views in enumerate(self.views):
                self.seen[player, node] = views.add(state, actions if player == mover else None)
        if not actions:  # the end is its own child, so that an episode can be padded
            self._first_child[node], self.returns[node] = node, state.player_return(0)
            return []
        first, self.size = self.size, self.size + len(actions)
        if self.size > MAX_HISTORIES:
            raise TooLargeError(f"it has more histories than the limit of {MAX_HISTORIES:,}")
        self._first_child[node] = first
        self._bounds[first : self.size] = first + shares
        return list(actions)

    def digest(self) -> str:
        """A hash of the game."""
        arrays: list[Any] = [self.seen, self.returns, self._bounds]
        arrays += [part for views in self.views for part in (views.observations, views.is_legal)]
        return hashlib.sha256(b"".join(part.tobytes() for part in arrays)).hexdigest()

    def follow(self, nodes: Ints, actions: tuple[Ints, Ints]) -> Ints:
        """The nodes after one move, of which the waiting player's is 0."""
        children: Ints = self._first_child[nodes]
        for player, (views, played) in enumerate(zip(self.views, actions, strict=True)):
            rows = self.seen[player, nodes]
            if not (is_legal := views.is_legal[rows, played]).all():
                raise InputError(
                    f"player {player}'s action {played[is_legal.argmin()]} is not legal: use the "
                    "action mask. A player who waits must play 0"
                )
            children += views.child[rows, played]
        return children

    def past_chance(self, nodes: Ints, rng: np.random.Generator) -> Ints:
        """Play chance's moves, in place, until a player is to move or the game has ended."""
        while len(rows := self._is_chance[nodes].nonzero()[0]):
            drawn = self._first_child[nodes[rows]] + rng.random(len(rows))
            nodes[rows] = self._bounds.searchsorted(drawn, "right")
        return nodes


def _check_size(game: Any) -> None:
    """Refuse a vast tree without walking it.

    This is Knuth's estimate: along a random playout, the product of the numbers of choices so far
    estimates the nodes at that depth. It is rough, so near the limit only the walk decides.
    """
    rng, total = random.Random(0), 0
    for _ in range(_PLAYOUTS):
        state, width = game.new_initial_state(), 1
        while actions := state.legal_actions():
            width *= len(actions)
            total += width
            if total > 2 * MAX_HISTORIES * _PLAYOUTS:
                raise TooLargeError(
                    f"random playouts show over {2 * MAX_HISTORIES:,} histories, and the "
                    f"limit is {MAX_HISTORIES:,}"
                )
            state.apply_action(rng.choice(actions))
