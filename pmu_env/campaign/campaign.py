"""`Campaign`: the public face of the game over several rounds, and its engine."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from ..errors import InputError, TooLargeError, listing, one_of, whole_number
from ..game.actions import AGENTS
from ..game.board import Board
from ..game.case import Case, Policy, engine_of
from ..game.game import Game, arguments_of, rebuild
from ..game.play import Mask
from ..game.redundancy.model import CoverageModel
from ..game.stage import Stage
from ..tasks import expand_task
from .model import CampaignModel
from .policies import read_observations
from .rules import CampaignPlay

MAX_ROUNDS = 1_000
MAX_OBSERVATION = 10_000_000

# The options of a game that a campaign's stage has fixed.
_STAGE: dict[str, Any] = {
    "extra_pmus": 1,
    "load_variation": 0,
    "attacks": "stealthy",
    "noise": None,
}


@dataclass(frozen=True, eq=False)
class CampaignEngine:
    """See `Engine`."""

    stage: Stage
    rounds: int

    @property
    def board(self) -> Board:
        return self.stage.board

    @cached_property
    def play(self) -> CampaignPlay:
        return CampaignPlay(self.stage, self.rounds)

    @cached_property
    def model(self) -> CampaignModel:
        assert isinstance(self.stage.model, CoverageModel)
        return CampaignModel(self.play, self.stage.model)

    @property
    def scoring_points(self) -> list[CampaignEngine]:
        return [self]

    @property
    def reward_bound(self) -> float:
        return self.rounds * self.stage.reward_bound

    def read_out(self, agent: str, policy: Policy) -> list[Policy]:
        """A function stays as it is: its states can be too many to hold its answers."""
        return [policy if callable(policy) else copy.copy(policy)]


class Campaign(Case[CampaignEngine]):
    """The game over several rounds, in which a player sees only its own moves and the alarms.

    In each round the attacker plays `attacks[i]`, or waits with the action `len(attacks)`, and the
    defender picks a candidate. The extra PMU works in the first round and while it stays where it
    is; in a round in which it moves, it sees nothing. An attack that it catches pays 0 and raises
    an alarm, which secures the attacked PMU for good. Any other attack pays its impact.

    A policy is a function from a batch of observations to a row of probabilities for each; a vector
    or dict of probabilities that it plays in every round; or None for uniform play over the open
    actions. `pmu_env.score` scores two of them exactly. A campaign never changes.

    Args:
        case: a task id, a `Game`, or anything that `load_grid` takes.
        rounds: how many rounds it lasts. Default: the task's, or 4.
        game_options: arguments of `Game`. The stage has one extra PMU, fixed loads, no noise and
            only the stealthy attacks.

    >>> campaign = Campaign("case14", rounds=3)
    >>> len(campaign.attacks), campaign.candidates
    (14, (1, 3, 8, 10, 13))
    """

    def __init__(self, case: Any, rounds: int | None = None, **game_options: Any) -> None:
        if isinstance(case, Game):
            if game_options:
                raise InputError(f"case is a Game, so it cannot take {listing(game_options)}")
            case, game_options = case.grid, arguments_of(case) | {"attacks": "stealthy"}
        grid, options = expand_task(case, game_options)
        own_rounds = options.pop("rounds", 4)
        rounds = whole_number("rounds", own_rounds if rounds is None else rounds, 1)
        if rounds > MAX_ROUNDS:
            raise TooLargeError(f"rounds is {rounds:,}; the limit is {MAX_ROUNDS:,}")
        for name, fixed in _STAGE.items():
            if options.get(name, fixed) != fixed:
                raise InputError(f"a campaign has {name}={fixed!r}, not {options[name]!r}")

        stage = rebuild(grid, options | _STAGE)
        size = rounds * (max(len(stage.attacks), len(stage.candidates)) + len(stage.pmus))
        if size > MAX_OBSERVATION:
            raise TooLargeError(
                f"{rounds} rounds of {len(stage.attacks):,} stealthy attacks need an observation "
                f"of {size:,} numbers; the limit is {MAX_OBSERVATION:,}"
            )
        self._engine = CampaignEngine(engine_of(stage), rounds)

    @property
    def rounds(self) -> int:
        """How many rounds it lasts."""
        return self._engine.rounds

    def action_mask(self, agent: str, observations: ArrayLike) -> Mask:
        """The open actions at a player's observation, or at each row of a batch, as in its info."""
        play = self._engine.play
        seen = read_observations(play, one_of("agent", agent, AGENTS), observations)
        return play.open_actions(agent, play.layouts[agent].secured(seen))

    def __repr__(self) -> str:
        return (
            f"<Campaign on {self.grid.name}: {self.rounds} rounds, {len(self.pmus):,} PMUs, "
            f"{len(self.attacks):,} attacks, {len(self.candidates):,} candidates>"
        )
