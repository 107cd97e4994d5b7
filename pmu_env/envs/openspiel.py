"""Any game as an OpenSpiel game, in turns: the attacker moves first, unseen by the defender."""

from __future__ import annotations

import copy
import math
from typing import Any

import numpy as np
import pyspiel

from .. import usage
from ..errors import InputError, TooLargeError, readable
from ..game.actions import AGENTS, check_action
from ..game.case import Engine
from ..game.strategies import all_defences

MAX_ACTIONS = 1_000_000  # OpenSpiel lists a player's actions in every state


class OpenSpielGame(pyspiel.Game):  # type: ignore[misc]
    """See `pmu_env.openspiel_game`.

    Attributes:
        game: the `Game` or `Campaign` that it plays.
        points: the game at each operating point that chance can pick.
        defences: the candidates that each of the defender's actions picks.
    """

    def __init__(self, game: Any, engine: Engine) -> None:
        self.game, self.engine, play = game, engine, engine.play
        self.attacks = play.actions("attacker").choices
        candidates, shape = play.actions("defender")
        actions = max(self.attacks, math.comb(candidates, math.prod(shape)))
        if actions > MAX_ACTIONS:
            raise TooLargeError(
                f"a player has {readable(actions)} actions here, and OpenSpiel gets at most "
                f"{MAX_ACTIONS:,}; attacks='stealthy' has fewer"
            )
        self.defences = list(map(tuple, all_defences(candidates, math.prod(shape)).tolist()))
        self.points = engine.scoring_points
        has_chance = len(self.points) > 1
        most = max(point.reward_bound for point in self.points)

        kinds = pyspiel.GameType
        chance = (
            kinds.ChanceMode.EXPLICIT_STOCHASTIC if has_chance else kinds.ChanceMode.DETERMINISTIC
        )
        kind = kinds(
            short_name="pmu_env",
            long_name=repr(game),
            dynamics=kinds.Dynamics.SEQUENTIAL,
            chance_mode=chance,
            information=kinds.Information.IMPERFECT_INFORMATION,
            utility=kinds.Utility.ZERO_SUM,
            reward_model=kinds.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=True,
            provides_information_state_tensor=True,
            provides_observation_string=True,
            provides_observation_tensor=True,
            parameter_specification={},
        )
        info = pyspiel.GameInfo(
            num_distinct_actions=actions,
            max_chance_outcomes=len(self.points) * has_chance,
            num_players=2,
            min_utility=-most,
            max_utility=most,
            utility_sum=0.0,
            max_game_length=2 * play.rounds,
        )
        super().__init__(kind, info, {})

    def new_initial_state(self) -> OpenSpielState:
        return OpenSpielState(self)

    def make_py_observer(self, kind: Any = None, params: Any = None) -> _Observer:
        if params:
            raise InputError(f"the observer takes no parameters, not {params}")
        return _Observer(max(self.engine.play.view(agent).size for agent in AGENTS))

    def __reduce__(self) -> tuple[Any, ...]:
        return OpenSpielGame, (self.game, self.engine)


class _Position:
    """Where play stands. OpenSpiel copies a state deeply, which a position makes free.

    It never changes: a move makes a new one.
    """

    def __init__(self) -> None:
        self.point: int | None = None
        self.episode: Any = None
        self.open_attacks: Any = None
        self.attack: int | None = None  # the move that waits for the defender's
        self.played, self.reward = 0, 0.0

    def __deepcopy__(self, memo: object) -> _Position:
        return self


class OpenSpielState(pyspiel.State):  # type: ignore[misc]
    def __init__(self, game: OpenSpielGame) -> None:
        super().__init__(game)
        self.position = _Position()
        if len(game.points) == 1:
            self._start(0)

    def current_player(self) -> int:
        if self.position.point is None:
            return int(pyspiel.PlayerId.CHANCE)
        if self.is_terminal():
            return int(pyspiel.PlayerId.TERMINAL)
        return 0 if self.position.attack is None else 1

    def is_terminal(self) -> bool:
        return bool(self.position.played == self.get_game().engine.play.rounds)

    def chance_outcomes(self) -> list[tuple[int, float]]:
        count = len(self.get_game().points)
        return [(point, 1 / count) for point in range(count)]

    def returns(self) -> list[float]:
        reward = self.position.reward if self.is_terminal() else 0.0
        return [reward, -reward]

    def _legal_actions(self, player: int) -> list[int]:
        game, mask = self.get_game(), self.position.open_attacks
        if player == 1:
            return list(range(len(game.defences)))
        return list(range(game.attacks)) if mask is None else list(mask.nonzero()[0].tolist())

    def _apply_action(self, action: int) -> None:
        game, now = self.get_game(), copy.copy(self.position)
        self.position = now
        if now.point is None:
            self._start(action)
        elif now.attack is None:
            now.attack = check_action("attacker", action, game.attacks)
        else:
            defence = game.defences[check_action("defender", action, len(game.defences))]
            now.episode = now.episode.copy()
            reward, infos = now.episode.step(now.attack, defence, None)
            usage.report_play(1)
            now.open_attacks = infos["attacker"].get("action_mask")
            now.attack, now.played, now.reward = None, now.played + 1, now.reward + reward

    def _action_to_string(self, player: int, action: int) -> str:
        game = self.get_game()
        if player == 0:
            attacks = game.game.attacks
            return str(attacks[action]) if action < len(attacks) else "wait"
        if player == 1:
            return "bus " + ", ".join(str(game.game.candidates[i]) for i in game.defences[action])
        return f"operating point {action}"

    def __str__(self) -> str:
        return "; ".join(self._action_to_string(m.player, m.action) for m in self.full_history())

    def __reduce__(self) -> tuple[Any, ...]:
        # OpenSpiel's own way looks the game up by name, and ours is not in its registry.
        return _replay, (self.get_game(), self.history())

    def _start(self, point: int) -> None:
        self.position.point = point
        self.position.episode = self.get_game().points[point].play.episode()
        self.position.episode.reset(None)


def _replay(game: OpenSpielGame, history: list[int]) -> OpenSpielState:
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state


class _Observer:
    """A player's observation, padded with zeros to the longer of the two players'."""

    def __init__(self, size: int) -> None:
        self.tensor = np.zeros(size, np.float32)
        self.dict = {"observation": self.tensor}

    def set_from(self, state: OpenSpielState, player: int) -> None:
        self.tensor[:] = 0
        if (episode := state.position.episode) is not None:
            seen = episode.observations()[AGENTS[player]]
            self.tensor[: len(seen)] = seen

    def string_from(self, state: OpenSpielState, player: int) -> str:
        """The operating point, the places of the ones in a campaign's observation, an own move."""
        now = state.position
        words = [AGENTS[player], f"point {now.point}", f"round {now.played + 1}"]
        if now.played:
            words.append(
                str((now.episode.observations()[AGENTS[player]] == 1).nonzero()[0].tolist())
            )
        if player == 0 and now.attack is not None:
            words.append(f"plays {now.attack}")
        return ", ".join(words)
