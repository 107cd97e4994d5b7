"""The rules of a campaign, with hidden moves.

1. The attacker plays an attack, or waits. An attack on a secured PMU is a wait.
2. The extra PMU works in the first round, and whenever it stays where it was picked the round
   before. Otherwise it is on its way, and sees nothing.
3. An attack that the working PMU catches pays 0 and raises an alarm, which names the attacked PMU
   to both players and secures it. Any other attack pays its impact.
"""

from __future__ import annotations

import copy
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Ints, Observation
from ..core.actions import AGENTS, Actions, Mask
from ..core.observations import View
from ..core.rules import Evaluation, Explained, GridRules, Outcome, Overview
from ..core.strategies import Policy
from ..one_shot.coverage.model import CoverageModel
from ..one_shot.rules import HOW_OFTEN, OneShotRules
from .episode import CampaignEpisode
from .model import CampaignModel
from .policies import ask
from .responses import Responses
from .views import Layout


class CampaignState(NamedTuple):
    """An array with an entry for each environment, for each round so far; and the secured PMUs."""

    attacks: tuple[Ints, ...]
    defences: tuple[Ints, ...]
    alarms: tuple[Ints, ...]
    secured: Bools  # environments by PMUs


def info_for(agent: str | None, outcome: Outcome) -> dict[str, Any]:
    if agent == "defender":  # the size of a missed attack is hidden from it
        return {"detected": outcome.detected}
    return {"detected": outcome.detected, "impact": outcome.impacts}


class CampaignRules(GridRules):
    """See `Rules`. The stage's model says what an attack is worth, and what would catch it.

    Attributes:
        wait: the attacker's last action.
        target: the number of the PMU that each attack is on.
    """

    State = CampaignState
    has_history = True

    def __init__(self, stage: OneShotRules, rounds: int) -> None:
        self.stage, self.board, self.rounds = stage, stage.board, rounds
        self.wait, pmus = stage.payoff.numbering.size, len(self.board.pmus)
        self.target, _ = stage.payoff.numbering.split(np.arange(self.wait))
        self.layouts = {
            "attacker": Layout(self.wait + 1, pmus, rounds, self.target),
            "defender": Layout(len(self.board.candidates), pmus, rounds),
        }

    def actions(self, agent: str) -> Actions:
        return Actions(agent, self.layouts[agent].actions)

    def view(self, agent: str | None) -> View:
        return View(0, 1, (sum(self.layouts[one].size for one in ([agent] if agent else AGENTS)),))

    def init(self, count: int, rng: object) -> CampaignState:
        return CampaignState((), (), (), np.zeros((count, len(self.board.pmus)), bool))

    def restart(self, state: CampaignState, rng: object) -> CampaignState:
        return self.init(len(state.secured), rng)

    def step(
        self, state: CampaignState, attacks: Ints, defences: Ints, rng: np.random.Generator
    ) -> tuple[CampaignState, Outcome]:
        rows = np.arange(len(attacks))
        tried = np.minimum(attacks, self.wait - 1)  # a wait's outcome is thrown away
        target = self.target.take(tried)
        attacking = (attacks != self.wait) & ~state.secured[rows, target]
        working = defences == state.defences[-1] if state.defences else True

        stage = self.stage.model.decide(tried, defences, None, rng)
        caught = stage.detected & attacking & working
        impacts = stage.impacts * attacking
        secured = state.secured.copy()
        secured[caught, target[caught]] = True
        following = CampaignState(
            attacks=(*state.attacks, np.where(attacking, attacks, self.wait)),
            defences=(*state.defences, defences.copy()),
            alarms=(*state.alarms, (target + 1) * caught),
            secured=secured,
        )
        return following, Outcome.of(impacts, caught)

    def observe(self, state: CampaignState, agent: str | None) -> Observation:
        if agent is None:
            return np.hstack([self.observe(state, one) for one in AGENTS])
        own = state.attacks if agent == "attacker" else state.defences
        return self.layouts[agent].encode(len(state.secured), own, state.alarms)

    def mask(self, state: CampaignState, agent: str) -> Mask:
        return self.layouts[agent].legal_actions(state.secured)

    def mask_at(self, agent: str, observations: ArrayLike) -> Mask:
        layout = self.layouts[agent]
        return layout.legal_actions(layout.secured(layout.read(agent, observations)))

    def info(self, outcome: Outcome, agent: str | None) -> dict[str, Any]:
        return info_for(agent, outcome)

    def episode(self, saved: dict[str, Any] | None = None) -> CampaignEpisode:
        return CampaignEpisode(self.stage.model, self.layouts, **saved or {})

    @cached_property
    def model(self) -> CampaignModel:
        assert isinstance(self.stage.model, CoverageModel)
        return CampaignModel.of(self.layouts, self.stage.model)

    def snapshot(self, agent: str, policy: Policy) -> Policy:
        """A function stays as it is: its states can be too many to hold its answers."""
        return policy if callable(policy) else copy.copy(policy)

    def evaluate(self, attacker: Policy, defender: Policy, tolerance: float = 0) -> Evaluation:
        return self.model.evaluate(attacker, defender)

    def best_response(self, agent: str, opponent: Policy) -> Policy:
        responses = Responses(self.model.first_history())
        attacker, defender = (None, opponent) if agent == "attacker" else (opponent, None)
        self.model.evaluate(attacker, defender, responses)
        return responses.policy(agent)

    def explain(self, attacker: Policy, defender: Policy) -> Explained:
        responses = Responses(self.model.first_history())
        result = self.model.evaluate(attacker, defender, responses)
        by_agent = {
            agent: responses.explanation(agent, partial(self.action_text, agent), self.board.pmus)
            for agent in AGENTS
        }
        return Explained(result, by_agent)

    def action_text(self, agent: str, action: int) -> str:
        if agent == "defender":
            return f"bus {self.board.candidates[action]}"
        return "wait" if action == self.wait else str(self.stage.payoff.attacks[action])

    def overview(self, attacker: Policy, defender: Policy) -> Overview:
        """The first round."""
        first, only_state = self.model.first_history(), np.ones(1, bool)
        opening = ask(attacker, "attacker", first, only_state)[:, 0]
        placed = ask(defender, "defender", first, only_state)[:, 0]
        result = self.evaluate(attacker, defender)
        name, waits = self.board.grid.name, f"{opening[self.wait]:.0%} waits"
        error, alarm = f"expected error {result.payoff:.4f}°", f"{result.detection_rate:.1%}"
        if self.rounds == 1:
            title = f"{name}\n{error}, {alarm} detected, {waits}\n{HOW_OFTEN}"
        else:
            title = (
                f"{name}, {self.rounds} rounds\n"
                f"{error} in all, an alarm in {alarm} of campaigns\n"
                f"round 1 ({waits}): {HOW_OFTEN}"
            )
        attacks = self.stage.payoff.how_often(np.arange(self.wait), opening[: self.wait])
        return Overview(self.board, *attacks, placed, title)

    def reward_bound(self, at_any_loads: bool = False) -> float:
        return self.rounds * self.stage.reward_bound()
