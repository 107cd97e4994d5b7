"""The `Rules` of districts: a campaign's, played from padded tables for all districts at once."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Ints
from ..campaign.rules import info_for
from ..core.actions import Actions, Mask
from ..core.board import Board
from ..core.episode import BatchOfOne
from ..core.game import rules_of
from ..core.observations import View
from ..core.rules import Evaluation, Explained, GridRules, Outcome, Overview, Scene
from ..core.strategies import Policy
from .cutting import DistrictTables
from .district import District
from .model import DistrictsModel
from .responses import BestResponse, explain
from .views import Graphs, Past, legal_actions, observe, read, views, with_wait


class DistrictRules(GridRules):
    """See `Rules`. Episodes draw from `train`, and the score is the mean over `scored`."""

    State = Past
    has_history = True

    def __init__(self, train: DistrictTables, scored: DistrictTables, rounds: int) -> None:
        self.train, self.scored, self.rounds = train, scored, rounds
        self.wait, self.size = map(int, train.attacks.shape[1:])
        self.grid_names = frozenset(train.grids)
        self._first_candidate = train.candidates.argmax(1)

    def actions(self, agent: str) -> Actions:
        return Actions(agent, self.wait + 1 if agent == "attacker" else self.size)

    def view(self, agent: str | None) -> dict[str, View]:
        return views(self.size, self.rounds, agent)

    def init(self, count: int, rng: np.random.Generator) -> Past:
        return Past.before_play(rng.integers(len(self.train.buses), size=count))

    def restart(self, state: Past, rng: np.random.Generator) -> Past:
        return self.init(len(state.districts), rng)

    def step(self, state: Past, attacks: Ints, defences: Ints, rng: object) -> tuple[Past, Outcome]:
        tables, district, none = self.train, state.districts, self.size
        target = tables.targets[district, attacks]
        is_attack = (target != none) & (state.alarms != target).all(0)
        attacks = np.where(is_attack, attacks, self.wait)
        is_candidate = tables.candidates[district, defences] == 1
        picks = np.where(is_candidate, defences, self._first_candidate[district])
        is_working = picks == state.picks[-1] if len(state.picks) else True
        caught = tables.caught[district, attacks, picks] & is_working
        latest = attacks, picks, np.where(caught, target, none)
        following = Past(district, *map(np.vstack, zip(state[1:], latest, strict=True)))
        return following, Outcome.of(tables.impacts[district, attacks], caught)

    def observe(self, state: Past, agent: str | None) -> Graphs:
        return observe(self.train, self.rounds, state, agent)

    def mask(self, state: Past, agent: str) -> Mask:
        if agent == "defender":
            return np.asarray(self.train.candidates.take(state.districts, 0))
        targets = self._targets.take(state.districts, 0)
        is_legal = targets != self.size
        for alarms in state.alarms.astype(targets.dtype):
            is_legal &= targets != alarms[:, None]
        return with_wait(is_legal)

    @cached_property
    def _targets(self) -> Any:
        return self.train.targets[:, :-1].astype(np.uint8)

    def mask_at(self, agent: str, observations: Any) -> Mask:
        seen, is_batch = read(observations)
        return legal_actions(agent, seen)[... if is_batch else 0]

    def info(self, outcome: Outcome, agent: str | None) -> dict[str, Any]:
        return info_for(agent, outcome)

    def episode(self, saved: dict[str, Any] | None = None) -> DistrictEpisode:
        return DistrictEpisode(self, Past(**saved) if saved else Past.before_play(np.zeros(1, int)))

    @cached_property
    def model(self) -> DistrictsModel:
        return DistrictsModel(self.scored, self.rounds)

    def snapshot(self, agent: str, policy: Policy) -> Policy:
        return policy if callable(policy) else copy.copy(policy)

    def evaluate(self, attacker: Policy, defender: Policy, tolerance: float = 0) -> Evaluation:
        pairs = self.model.pairs(attacker, defender)
        return Evaluation.mean(district.rules.evaluate(x, y) for district, x, y in pairs)

    def best_response(self, agent: str, opponent: Policy) -> Policy:
        return BestResponse(agent, self.snapshot(agent, opponent), self.model)

    def explain(self, attacker: Policy, defender: Policy) -> Explained:
        return explain(self.model, attacker, defender)

    def overview(self, attacker: Policy, defender: Policy) -> Overview:
        """The district in which the policies are furthest from Nash play."""
        worst = self.explain(attacker, defender).parts[0]
        campaign: GridRules = rules_of(worst.game)
        return campaign.overview(worst.attacker, worst.defender)


class DistrictEpisode(BatchOfOne[DistrictRules]):
    """See `GridEpisode`."""

    def board(self) -> Board:
        return self._district().rules.board

    def scene(self) -> Scene:
        """The district's campaign plays the same moves."""
        district = self._district()
        attacks = district.actions["attacker"].searchsorted(self._state.attacks[:, 0]).tolist()
        picks = district.actions["defender"].searchsorted(self._state.picks[:, 0]).tolist()
        return district.rules.episode({"moves": zip(attacks, picks, strict=True)}).scene()

    def _district(self) -> District:
        return District.of(self._rules.train, self._state.districts.item(), self._rules.rounds)
