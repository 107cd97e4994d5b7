"""A game as an OpenSpiel game. Importing this module registers it under the name "pmu_env"."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyspiel

from ..arrays import Floats, Observation, from_torch
from ..core.actions import AGENTS
from ..core.game import grid_rules_of
from ..core.observations import count_numbers
from ..core.strategies import all_defences
from ..errors import InputError, TooLargeError, one_of, readable
from .names import game_named, name_of
from .openspiel_state import SEED_CHOICES, Observer, OpenSpielState

MAX_ACTIONS = 1_000_000  # OpenSpiel lists a player's actions in every state


class OpenSpielGame(pyspiel.Game):  # type: ignore[misc]
    """See `pmu_env.openspiel_game`.

    Attributes:
        game: the `Game` or `Campaign` that it plays.
        points: the game at each operating point that chance can pick, if it picks from a list.
        defences: the candidates that each of the defender's actions picks.
        draws_loads, draws_detection: whether chance draws these as the environments do.
        is_exact: whether playing it gives away more than playing an environment does.
    """

    def __init__(self, game: Any, sampled: bool) -> None:
        self.game, self.sampled = game, sampled
        self.rules = rules = grid_rules_of(game)
        views = [rules.view(agent) for agent in AGENTS]
        if any(isinstance(view, dict) for view in views):
            raise InputError(
                "OpenSpiel takes one fixed game tree, and this game's observations are graphs of "
                "changing grids; use the PettingZoo or Gymnasium environments"
            )
        self._tensor_size = max(map(count_numbers, views))
        self.attacks = rules.actions("attacker").choices
        if not self.attacks:
            raise InputError(
                "OpenSpiel takes only discrete actions, and this game's attacker has continuous "
                "ones; use the PettingZoo or Gymnasium environments"
            )
        _, candidates, shape = rules.actions("defender")
        actions = max(self.attacks, math.comb(candidates, math.prod(shape)))
        if actions > MAX_ACTIONS:
            raise TooLargeError(
                f"a player has {readable(actions)} actions here, and OpenSpiel gets at most "
                f"{MAX_ACTIONS:,}; attacks='stealthy' has fewer"
            )
        self.defences = list(map(tuple, all_defences(candidates, math.prod(shape)).tolist()))

        has_loads, has_noise = rules.draws_loads, rules.draws_detection
        self.draws_loads, self.draws_detection = sampled and has_loads, sampled and has_noise
        self.is_exact = not sampled and (has_loads or has_noise)
        self.points = [self.rules] if sampled else self.rules.scoring_points
        outcomes = len(self.points) if has_loads else 0
        if self.draws_loads or self.draws_detection:
            outcomes = SEED_CHOICES

        most = max(point.reward_bound(at_any_loads=sampled) for point in self.points)
        info = pyspiel.GameInfo(
            num_distinct_actions=actions,
            max_chance_outcomes=outcomes,
            num_players=2,
            min_utility=-most,
            max_utility=most,
            utility_sum=0.0,
            max_game_length=2 * rules.rounds,
        )
        parameters = {"case": name_of(game), "sampled": sampled}
        super().__init__(_game_type(repr(game), has_chance=outcomes > 0), info, parameters)

    def new_initial_state(self) -> OpenSpielState:
        return OpenSpielState(self)

    def max_chance_nodes_in_history(self) -> int:
        return OpenSpielState.count_chance_nodes(self)

    def make_py_observer(self, kind: Any = None, params: Any = None) -> Observer:
        if isinstance(kind, dict):  # without a type, OpenSpiel passes the parameters first
            kind, params = None, kind
        if params:
            raise InputError(f"the observer takes no parameters, not {params}")
        own_view = pyspiel.PrivateInfoType.SINGLE_PLAYER
        if kind is not None and not (kind.public_info and kind.private_info == own_view):
            raise InputError(
                "this game has one type of observer: a single player's private information "
                "together with the public"
            )
        return Observer(self._tensor_size)

    def as_policy(self, player: int, network: Callable[..., Any]) -> Callable[..., Floats]:
        """A network that has learnt on this game, as a policy for `pmu_env.score`.

        Args:
            player: 0 for the attacker, 1 for the defender.
            network: a function from a batch of information-state tensors, as a float32 array, to
                logits over all `num_distinct_actions()`. The policy is their softmax over the
                legal actions, as OpenSpiel's agents take it.
        """
        agent = AGENTS[one_of("player", player, (0, 1))]
        actions = len(self.defences) if player else self.attacks

        def policy(observations: Observation) -> Floats:
            batch = np.atleast_2d(observations)
            padding = self.information_state_tensor_size() - batch.shape[1]
            logits = np.asarray(from_torch(network(np.pad(batch, ((0, 0), (0, padding))))), float)
            if logits.shape != (shape := (len(batch), self.num_distinct_actions())):
                raise InputError(f"network must give logits of shape {shape}, not {logits.shape}")
            logits = logits[:, :actions]
            if self.rules.has_history:
                logits = np.where(self.game.action_mask(agent, batch), logits, -np.inf)
            weights = np.exp(logits - logits.max(1, keepdims=True))
            rows: Floats = weights / weights.sum(1, keepdims=True)
            return rows if observations.ndim == 2 else rows.ravel()

        return policy

    def __reduce__(self) -> tuple[Any, ...]:
        return load, (self.get_parameters(),)


def load(parameters: dict[str, Any] | None = None) -> OpenSpielGame:
    """The game of these parameters. Checkpoints name this function: keep it here."""
    given = _DEFAULTS | (parameters or {})
    return _load(given["case"], given["sampled"])


@lru_cache(maxsize=8)  # OpenSpiel loads a game anew for each state that it reads
def _load(case: str, sampled: bool) -> OpenSpielGame:
    return OpenSpielGame(game_named(case), sampled)


def _game_type(long_name: str, has_chance: bool) -> Any:
    kinds = pyspiel.GameType
    modes = kinds.ChanceMode
    return kinds(
        short_name="pmu_env",
        long_name=long_name,
        dynamics=kinds.Dynamics.SEQUENTIAL,
        chance_mode=modes.EXPLICIT_STOCHASTIC if has_chance else modes.DETERMINISTIC,
        information=kinds.Information.IMPERFECT_INFORMATION,
        utility=kinds.Utility.ZERO_SUM,
        reward_model=kinds.RewardModel.TERMINAL,
        max_num_players=2,
        min_num_players=2,
        provides_information_state_string=True,
        provides_information_state_tensor=True,
        provides_observation_string=True,
        provides_observation_tensor=True,
        parameter_specification=_DEFAULTS,
    )


_DEFAULTS: dict[str, Any] = {"case": "ieee14-v0", "sampled": False}
pyspiel.register_game(_game_type("The PMU placement game", has_chance=True), load)
# OpenSpiel's registry lets go of `load` after Python has shut down. If that were the last
# reference, freeing the function would abort the process.
vars(load)["itself"] = load
