"""The rules of a campaign, as a `Play`.

1. The attacker plays an attack, or waits. An attack on a secured PMU is a wait.
2. The extra PMU works in the first round, and whenever it stays where it was picked the round
   before. Otherwise it is on its way, and sees nothing.
3. An attack that the working PMU catches pays 0 and raises an alarm, which names the attacked PMU
   to both players and secures it. Any other attack pays its impact.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Bools, Ints, Observation
from ..game.actions import AGENTS
from ..game.play import Actions, Infos, Mask, Outcome, Scene, View
from ..game.stage import Stage
from .views import NO_ALARM, Layout

_CHANGED_IN_PLACE = "_attacker_view", "_defender_view", "_open"


class CampaignState(NamedTuple):
    """An array with an entry for each copy, for each round so far; and the secured PMUs."""

    attacks: tuple[Ints, ...]
    defences: tuple[Ints, ...]
    alarms: tuple[Ints, ...]
    secured: Bools  # copies by PMUs


class CampaignPlay:
    """See `Play`. The stage's referee says what an attack is worth, and what would catch it.

    Attributes:
        wait: the attacker's last action.
        target: the number of the PMU that each attack is on.
    """

    def __init__(self, stage: Stage, rounds: int) -> None:
        board = stage.board
        self.rounds, self.referee, self.pmus = rounds, stage.play.referee, board.pmus
        self.wait = board.numbering.size
        self.target, _ = board.numbering.split(np.arange(self.wait))
        self.layouts = {
            "attacker": Layout(self.wait + 1, len(self.pmus), rounds),
            "defender": Layout(len(board.candidates), len(self.pmus), rounds),
        }

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def actions(self, agent: str) -> Actions:
        return Actions(self.layouts[agent].actions)

    def view(self, agent: str | None) -> View:
        return View(0, 1, sum(self.layouts[one].size for one in ([agent] if agent else AGENTS)))

    def init(self, copies: int, rng: object) -> CampaignState:
        return CampaignState((), (), (), np.zeros((copies, len(self.pmus)), bool))

    def restart(self, state: CampaignState, rng: object) -> CampaignState:
        return self.init(len(state.secured), rng)

    def step(
        self, state: CampaignState, attacks: Ints, defences: Ints, rng: np.random.Generator
    ) -> tuple[CampaignState, Outcome]:
        copies = np.arange(len(attacks))
        tried = np.minimum(attacks, self.wait - 1)  # a wait's outcome is thrown away
        target = self.target.take(tried)
        attacking = (attacks != self.wait) & ~state.secured[copies, target]
        working = defences == state.defences[-1] if state.defences else True

        stage = self.referee.decide(tried, defences, None, rng)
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
        return self.open_actions(agent, state.secured)

    def open_actions(self, agent: str, secured: Bools) -> Mask:
        """The mask for secured flags, which lie along the last axis."""
        mask = np.ones((*secured.shape[:-1], self.layouts[agent].actions), np.int8)
        if agent == "attacker":
            mask[..., : self.wait] = (~secured).take(self.target, -1)
        return mask

    def info(self, outcome: Outcome, agent: str | None) -> dict[str, Any]:
        if agent == "defender":  # the size of a missed attack is hidden from it
            return {"detected": outcome.detected}
        return {"detected": outcome.detected, "impact": outcome.impacts}

    def episode(self) -> CampaignEpisode:
        return CampaignEpisode(self)


class CampaignEpisode:
    """See `Episode`."""

    def __init__(self, play: CampaignPlay) -> None:
        self._play, self._target = play, play.target.tolist()
        self._attacker_layout, self._defender_layout = play.layouts.values()
        self._any_candidate = np.ones(self._defender_layout.actions, np.int8)
        self._any_attack = np.ones(play.wait + 1, np.int8)
        self.reset(None)

    def reset(self, rng: object) -> Infos:
        self._attacker_view = np.zeros(self._attacker_layout.size, np.float32)
        self._defender_view = np.zeros(self._defender_layout.size, np.float32)
        self._open, self._round = self._any_attack.copy(), 0
        self._position: tuple[int, ...] | None = None
        return {
            "attacker": {"action_mask": self._open.copy()},
            "defender": {"action_mask": self._any_candidate.copy()},
        }

    def step(
        self, attack: int, defence: tuple[int, ...], rng: np.random.Generator
    ) -> tuple[float, Infos]:
        play = self._play
        working = self._position is None or self._position == defence
        impact, caught, alarm = 0.0, False, NO_ALARM
        if attack == play.wait or not self._open[attack]:
            attack = play.wait
        else:
            impact, seen = play.referee.decide_one(attack, defence, None, rng)
            if caught := seen and working:
                alarm = self._target[attack] + 1
                self._open[:-1][play.target == self._target[attack]] = 0
        self._attacker_layout.push(self._attacker_view, attack, alarm)
        self._defender_layout.push(self._defender_view, defence[0], alarm)
        self._round, self._position = self._round + 1, defence
        self._latest = attack, defence, impact, caught, working
        return 0.0 if caught else impact, {
            "attacker": {"detected": caught, "impact": impact, "action_mask": self._open.copy()},
            "defender": {"detected": caught, "action_mask": self._any_candidate.copy()},
        }

    def observations(self) -> dict[str, Observation]:
        return {"attacker": self._attacker_view.copy(), "defender": self._defender_view.copy()}

    def state(self) -> Observation:
        return np.concatenate([self._attacker_view, self._defender_view])

    def copy(self) -> CampaignEpisode:
        twin = copy.copy(self)
        vars(twin).update({name: vars(self)[name].copy() for name in _CHANGED_IN_PLACE})
        return twin

    def scene(self) -> Scene:
        play = self._play
        attack, defence, impact, caught, working = self._latest
        verdict = "caught, alarm" if caught else f"missed, error {impact:.4f}°"
        secured = self._attacker_layout.secured(self._attacker_view).nonzero()[0]
        return Scene(
            attack=None if attack == play.wait else attack,
            defence=defence,
            detected=caught,
            verdict=f"round {self._round} of {play.rounds}, "
            + ("no attack" if attack == play.wait else verdict),
            moving=not working,
            secured=tuple(play.pmus[pmu] for pmu in secured),
        )
