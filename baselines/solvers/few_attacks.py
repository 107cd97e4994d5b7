"""Equilibria of large campaigns, by CFR on a growing set of attacks.

Equilibria use few attacks, and CFR's cost grows with a power of their number. So the campaign is
solved with only the strongest, and the result is scored in the whole campaign. That score is the
certificate. If it is too large, the attacker's exact best response says which attacks to add. The
first solves are rough, since they only have to find those.

Reference: McAleer et al., "XDO: A Double Oracle Algorithm for Extensive-Form Games", 2021.
"""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from pmu_env.arrays import Ints
from pmu_env.campaign.histories import StageTables
from pmu_env.campaign.model import CampaignModel
from pmu_env.campaign.policies import TablePolicy, as_keys
from pmu_env.campaign.responses import Responses
from pmu_env.campaign.views import Layout
from pmu_env.core.rules import Evaluation

from .cfr import minimise_regret
from .sequence_form import Sequences, fits_tables, sequences_of

_log = logging.getLogger(__name__)

_FIRST, _ADDED = 8, 3  # attacks to start with, and the most to add at once
_ROUGH = 0.02  # the first solve's nash_conv, as a share of the value
_MARGIN = 0.9  # of the target; it leaves the attacks outside the set room to gain a little


def solve_on_few_attacks(
    model: CampaignModel, target: Callable[[float], float]
) -> tuple[TablePolicy, TablePolicy, Evaluation]:
    """Both policies, once their `nash_conv` is at most `target(value)` or CFR gets no further."""
    dominators = _dominators(model.tables)
    undominated, impacts = np.unique(dominators), model.tables.rewards[:, -1]
    chosen = np.sort(undominated[np.argsort(-impacts[undominated], kind="stable")[:_FIRST]])
    share = _ROUGH

    def goal(value: float) -> float:
        return max(share * value, _MARGIN * target(value))

    while True:
        if len(chosen) == len(undominated):  # nothing is left to find
            share = 0
        _log.info("solving by cfr on %d of %d attacks", len(chosen), len(dominators))
        players = sequences_of(model.restricted(chosen))
        attacker, defender = map(Sequences.policy, players, minimise_regret(*players, goal))
        attacker = _widened(attacker, chosen, model.tables.layouts["attacker"])
        responses = Responses(model.first_history())
        result = model.evaluate(attacker, defender, responses)
        if result.nash_conv <= target(result.payoff):
            return attacker, defender, result
        missing = _missing_attacks(responses, dominators, chosen)
        chosen = np.union1d(chosen, np.array(missing, np.int64))
        if (not missing and not share) or not fits_tables(model.restricted(chosen)):
            return attacker, defender, result
        share = min(share, result.nash_conv / result.worst_case_loss / 4) if missing else 0


def _dominators(tables: StageTables) -> Ints:
    """For each attack, the strongest one on its PMU that the same candidates catch."""
    kinds = np.column_stack([tables.layouts["attacker"].targets, tables.caught[:-1]])
    strongest_first = np.argsort(-tables.rewards[:-1, -1], kind="stable")
    _, first, kind = np.unique(
        kinds[strongest_first], return_index=True, return_inverse=True, axis=0
    )
    dominators = np.empty(len(kinds), np.int64)
    dominators[strongest_first] = strongest_first[first[kind.ravel()]]
    return dominators


def _missing_attacks(responses: Responses, dominators: Ints, chosen: Ints) -> list[int]:
    """The attacks outside the set that the best response plays in its most valuable states."""
    worth: dict[int, float] = defaultdict(float)
    for move in responses.moves("attacker"):
        is_attack = move.action < len(dominators)
        if is_attack and move.worth > 0 and dominators[move.action] not in chosen:
            worth[int(dominators[move.action])] += move.worth
    return sorted(worth, key=lambda attack: -worth[attack])[:_ADDED]


def _widened(policy: TablePolicy, chosen: Ints, whole: Layout) -> TablePolicy:
    """An attacker's table for the restricted campaign, as one for the whole."""
    actions = np.append(chosen, whole.actions - 1)
    block = np.concatenate([actions, np.arange(whole.actions, whole.block)])
    blocks = block + whole.block * np.arange(whole.rounds)[:, None]
    entries = np.append(blocks, np.arange(whole.flags, whole.size))

    count = len(policy.keys)
    observations = np.zeros((count, whole.size), bool)
    packed = policy.keys.view(np.uint8).reshape(count, -1)
    observations[:, entries] = np.unpackbits(packed, axis=1, count=len(entries))
    probabilities = np.zeros((count, whole.actions))
    probabilities[:, actions] = policy.probabilities
    return TablePolicy(whole, "attacker", as_keys(observations), probabilities)
