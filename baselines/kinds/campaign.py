"""Campaigns: their references, their stored policies and their reports.

A stored policy is a list of one entry. For a function that is a table: for each information state,
where its observation has ones, and a row of probabilities.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmu_env import Campaign
from pmu_env.arrays import Bools, Floats, Observation
from pmu_env.campaign.policies import TablePolicy, as_keys, read_rows
from pmu_env.core.actions import AGENTS
from pmu_env.core.game import rules_of
from pmu_env.core.strategies import Policy
from pmu_env.errors import counted, listing

from ..solvers.campaign.methods import CampaignSolution, solve_campaign
from ..solvers.campaign.stage import stage_equilibrium
from ..solvers.solution import Request
from .kind import TOO_LARGE, UNIFORM, Kept, Plain, Reference, refuse_too_large
from .strategies import decode, encode, mix_table

MAX_SAVED = 250_000  # probabilities in the tables of one run
SCORED_SEQUENCES = 64_000_000  # a curve has fewer points if they would cost more

# CFR's tolerance, for campaigns of up to so many sequences. Larger ones get the solver's default.
_CFR_TOLERANCES = {250_000: 1e-4, 20_000_000: 1e-3}
_DECIMALS = 6  # of a table's probabilities


def curve_points(game: Campaign, steps: int) -> int:
    return max(SCORED_SEQUENCES // sum(_sequences(game)), 1)


def _sequences(game: Campaign) -> list[int]:
    return [rules_of(game).model.count_sequences(agent) for agent in AGENTS]


def _cfr_tolerance(game: Campaign) -> float | None:
    sequences = sum(_sequences(game))
    return next((gap for most, gap in _CFR_TOLERANCES.items() if sequences <= most), None)


def _cfr(game: Campaign) -> tuple[Policy, Policy]:
    solution = solve_campaign(game, Request(tolerance=_cfr_tolerance(game)))
    return solution.attacker, solution.defender


REFERENCES = {
    "cfr": Reference(_cfr),
    "one-shot": Reference(stage_equilibrium),
    "uniform": UNIFORM,
}


class _Recorder:
    """A policy that keeps its answers. A score asks at every state that it can reach."""

    def __init__(self, game: Campaign, agent: str, policy: Callable[..., Any]) -> None:
        self._agent, self._policy = agent, policy
        self._actions = rules_of(game).actions(agent).choices
        self._states: list[Bools] = []
        self._rows: list[Floats] = []

    def __call__(self, observations: Observation) -> Floats:
        self._states.append(observations != 0)
        answer = self._policy(observations)
        self._rows.append(read_rows(self._agent, answer, len(observations), self._actions))
        return self._rows[-1]

    def table(self) -> dict[str, Any]:
        states = np.vstack(self._states)
        _, distinct = np.unique(as_keys(states), return_index=True)  # some are asked again
        return {
            "ones": [state.nonzero()[0].tolist() for state in states[distinct]],
            "probabilities": np.vstack(self._rows)[distinct].round(_DECIMALS).tolist(),
        }


def keep(game: Campaign, snapshots: Sequence[Policy]) -> Kept:
    """Functions are made to keep their answers, if those are few enough to save."""
    sizes = zip(_sequences(game), snapshots, strict=True)
    fits = sum(size for size, policy in sizes if callable(policy)) <= MAX_SAVED
    policies = {
        agent: _Recorder(game, agent, policy) if callable(policy) and fits else policy
        for agent, policy in zip(AGENTS, snapshots, strict=True)
    }

    def entry(policy: Policy) -> Any:
        if isinstance(policy, _Recorder):
            return policy.table()
        return TOO_LARGE if callable(policy) else encode(policy)

    def stored() -> Plain:
        return {agent: [entry(policy)] for agent, policy in policies.items()} | {"observations": []}

    return Kept(list(policies.values()), stored)


def is_partial(stored: Plain, agent: str) -> bool:
    return bool(stored[agent] == [TOO_LARGE])


def restore(game: Campaign, stored: Plain, agent: str) -> Policy:
    (entry,) = stored[agent]
    if entry == TOO_LARGE:
        refuse_too_large(f"up to {MAX_SAVED:,} probabilities")
    if "ones" not in entry:
        return decode(entry)
    layout, rows = rules_of(game).layouts[agent], np.array(entry["probabilities"], float)
    observations = np.zeros((len(rows), layout.size), np.float32)
    for observation, ones in zip(observations, entry["ones"], strict=True):
        observation[ones] = 1
    return TablePolicy(layout, agent, as_keys(observations), rows / rows.sum(1, keepdims=True))


def describe(game: Campaign) -> Plain:
    size = rules_of(game).model.size
    return {
        "case": game.grid.name,
        "rounds": game.rounds,
        "pmus": len(game.pmus),
        "attacks": len(game.attacks),
        "candidates": len(game.candidates),
        "information_states": size.attacker_states + size.defender_states,
        "plays": size.plays,
    }


def report(solution: CampaignSolution) -> tuple[str, Plain]:
    game, opening = solution.game, solution.to_dict()
    attacks = [(move["label"], move["probability"]) for move in opening["attacker"]]
    defences = [(_first_defence(move), move["probability"]) for move in opening["defender"]]
    lines = [
        f"{game.grid.name}: a campaign of {counted(game.rounds, 'round')}, "
        f"{len(game.attacks):,} stealthy attacks, solved by {solution.method}",
        f"base PMUs:      {listing(game.pmus, 15)}",
        f"candidates:     {listing(game.candidates, 15)}",
        f"value:          {solution.value:.5f} degrees over all rounds",
        f"nash_conv:      {solution.nash_conv:.2g}",
        f"any alarm:      {solution.detection_rate:.2%} of campaigns",
        f"These figures assume perfect meters, and attacks of exactly "
        f"{100 * opening['magnitude']:+g} %.",
        mix_table("the attacker opens with", attacks, len(attacks)),
        mix_table("the defender opens with", defences, len(defences)),
    ]
    return "\n".join(lines), opening


def _first_defence(move: dict[str, Any]) -> str:
    words = f"bus {move['buses'][0]}"
    if "stays" in move:
        words += f"; without an alarm, stays for round 2 in {move['stays']:.0%}"
    return words
