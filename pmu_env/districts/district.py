"""One district as a campaign, and the translation between their actions and observations."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Observation
from ..campaign.histories import History
from ..campaign.rules import CampaignRules
from ..core.board import Board
from ..grid.grid import Grid, grid_of
from ..grid.tables import Branches, Buses, Tables
from ..one_shot.payoff import Payoff
from ..one_shot.rules import OneShotRules
from .cutting import MAGNITUDE, DistrictTables
from .views import FIXED, Graphs, Past

_BASE_MVA = 100.0
_SUSCEPTANCE = 10.0  # per unit
_FEW_SEQUENCES = 2**19  # three rounds on 24 buses; the histories of 100 such take under 100 MB


class District:
    """The game that one observation shows. Its campaign's bus numbers are the positions.

    Attributes:
        shown: the arrays of the observation that hold for a whole episode.
        actions: for each player, the district's action for each of the campaign's.
    """

    def __init__(
        self, shown: Graphs, rounds: int, name: str = "a district", buses: Any = ()
    ) -> None:
        self.shown = {key: np.array(shown[key]) for key in FIXED}
        self.rounds, self.name, self._buses = rounds, name, buses
        self._rows = self.shown["attacks"][self.shown["attacks"].any(1)].astype(np.float32)
        self._pmus = self.shown["pmus"].nonzero()[0]
        self.actions = {
            "attacker": np.append(np.arange(len(self._rows)), len(self.shown["attacks"])),
            "defender": self.shown["candidates"].nonzero()[0],
        }

    @classmethod
    def of(cls, tables: DistrictTables, row: int, rounds: int) -> District:
        one = tables.select(row)
        return cls(one._asdict(), rounds, f"{one.grids} around bus {one.buses[0]}", one.buses)

    @cached_property
    def key(self) -> bytes:
        """The rounds, lines and angles, which determine it. Pickles hold such keys."""
        lines, angles = np.packbits(self.shown["lines"] != 0), self.shown["angles"].astype("<f4")
        return bytes([self.rounds, *lines, *angles.tobytes()])

    @cached_property
    def rules(self) -> CampaignRules:
        board = Board(self._grid(), self._pmus, False, self.actions["defender"])
        payoff = Payoff(board, stealthy_only=True, both_ends=False, magnitude=MAGNITUDE, norm=1.0)
        stage = OneShotRules(payoff, None, 1, self.shown["angles"].astype(float))
        rules = CampaignRules(stage, self.rounds)
        if (len(self.shown["attacks"]) + 1) ** self.rounds <= _FEW_SEQUENCES:
            rules.model.keep_histories()
        return rules

    def _grid(self) -> Grid:
        """No reward depends on reactances. So they are all alike, and loads give the angles."""
        lines, angles = self.shown["lines"], self.shown["angles"].astype(float)
        inflow = lines @ angles - lines.sum(1) * angles
        positions = np.arange(len(angles))
        load = np.radians(inflow) * _SUSCEPTANCE * _BASE_MVA
        buses = Buses.idle(positions)._replace(load=load, reference=positions == 0)
        ends = np.argwhere(np.triu(lines))
        branches = Branches(ends, np.full(len(ends), _SUSCEPTANCE), np.zeros(len(ends)))
        names = {position: f"bus {bus}" for position, bus in enumerate(self._buses)}
        return grid_of(Tables(self.name, buses, branches, _BASE_MVA, names=names))

    def past(self, agent: str, history: History, states: Ints, row: int) -> Past:
        """Some of a player's states in the campaign, as the district in this row of its tables."""
        shape = len(history.alarms), len(states)
        own = self.actions[agent][np.array(history.own_actions(agent, states), int).reshape(shape)]
        named = np.append(len(self.shown["pmus"]), self._pmus)[list(history.alarms)]
        return Past(np.full(len(states), row), own, own, np.broadcast_to(named[:, None], shape))

    def campaign_observations(self, agent: str, seen: Graphs) -> Observation:
        """What the campaign shows where the district shows these."""
        own, played = seen["own"].astype(np.float32), seen["played"][..., None] != 0
        if agent == "attacker":
            flagged, size = own.sum(2, keepdims=True), self._rows.sum(1)
            is_attack = (own @ self._rows.T == size) & (flagged == size)
            action = np.concatenate([is_attack, flagged == 0], 2)
        else:
            action = own[..., self.actions[agent]] != 0
        alarms = seen["alarms"][..., self._pmus] != 0
        blocks = np.concatenate([action, ~alarms.any(2, keepdims=True), alarms], 2) & played
        return np.hstack([blocks.reshape(len(own), -1), alarms.any(1)]).astype(np.float32)

    def to_campaign(self, agent: str, probabilities: Floats) -> Floats:
        """An empty row of attacks counts as the wait, and any other bus as the first candidate."""
        kept = probabilities[..., self.actions[agent]]
        rest = np.delete(probabilities, self.actions[agent], -1).sum(-1)
        kept[..., -1 if agent == "attacker" else 0] += rest
        return kept

    def from_campaign(self, agent: str, probabilities: Floats) -> Floats:
        wait, size = self.shown["attacks"].shape
        widened = np.zeros((len(probabilities), wait + 1 if agent == "attacker" else size))
        widened[:, self.actions[agent]] = probabilities
        return widened
