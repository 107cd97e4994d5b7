"""The worst groups of PMUs for an attacker who holds several.

A group's readings make one larger box, so the search and the proof are those of a single PMU. But
groups are many. Where all can be listed, each is searched and bounded. Otherwise only the likely
ones are searched, and no bound covers the rest. Likely groups grow one PMU at a time from the worst
smaller ones: by a PMU nearby, whose errors can hide theirs, or by one of the worst alone.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from itertools import combinations

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, TooLargeError, whole_number
from ..grid.topology import Topology
from . import exposure
from .exposure import Finding, Group, Installation, examine, quick_search

_log = logging.getLogger(__name__)

MAX_HOLDS = 10
MAX_GROUPS = 5000  # of one size that are searched

_WORST, _LINES = 10, 3  # a PMU joins a group if it is among so many worst, or within so many lines
_GROWN = 30  # groups of two or more that grow
_EXAMINED = 30  # of the likely groups, so many get a full search


def check_holds(holds: int, count: int, noun: str = "PMUs") -> int:
    if whole_number("holds", holds, 1) > count:
        raise InputError(f"holds is {holds}, but there are only {count} {noun}")
    if holds > MAX_HOLDS:
        raise TooLargeError(f"holds is {holds}, and the limit is {MAX_HOLDS}")
    return int(holds)


def worst_groups(
    installation: Installation, singles: dict[Group, Finding], holds: int
) -> tuple[dict[Group, Finding], bool]:
    """Findings on groups of this size, and whether those are all the groups that there are."""
    pmus, topology = installation.pmus, installation.flow.topology
    alone = {pmu: finding.loss for (pmu,), finding in singles.items()}
    is_complete = _can_list(len(pmus), holds)
    if is_complete:
        attacks = _screen(installation, combinations(pmus.tolist(), holds))
    else:
        smaller = sorted(singles, key=lambda group: -singles[group].loss)
        for _ in range(1, holds):
            attacks = _screen(
                installation, _likely_groups(topology, pmus, alone, smaller)[:MAX_GROUPS]
            )
            smaller = list(attacks)[:_GROWN]

    findings: dict[Group, Finding] = {}
    floor = 0.0
    for rank, (group, attack) in enumerate(attacks.items()):
        if rank >= _EXAMINED and not is_complete:
            break
        _log.debug("bounding group %d of %d", rank + 1, len(attacks))
        gain = installation.gain(group)
        if rank < _EXAMINED:
            starts = np.vstack([attack, gain.quiet_starts(), gain.starts(16)])
            climbed, values = gain.climb(starts, 40)
            attack, _ = gain.polish(climbed[values.argmax()])
        findings[group], _ = examine(gain, floor, exposure.SHORT_PROOF, attack)
        floor = max(floor, findings[group].loss)
    if is_complete:
        installation.prove(findings, 1, exposure.MAX_WORK)
    return findings, is_complete


def _likely_groups(
    topology: Topology, pmus: Ints, alone: dict[int, float], smaller: list[Group]
) -> list[Group]:
    """These groups with one more PMU each. Those whose PMUs lose most alone come first."""
    worst = sorted(alone, key=lambda pmu: -alone[pmu])[:_WORST]
    installed, grown = set(pmus.tolist()), set()
    for rank, group in enumerate(smaller):
        nearby = set(group)
        for _ in range(_LINES):
            nearby = {far for near in nearby for far in topology.neighbours[near]}
        joining = (nearby & installed).union(worst if rank < _WORST else ()).difference(group)
        grown |= {tuple(sorted([*group, pmu])) for pmu in joining}
    return sorted(grown, key=lambda group: (-sum(map(alone.__getitem__, group)), group))


def _can_list(pmus: int, holds: int) -> bool:
    return math.comb(pmus, holds) <= MAX_GROUPS


def _screen(installation: Installation, groups: Iterable[Group]) -> dict[Group, Floats]:
    """A quick attack on each group, with the worst group first."""
    attacks, losses = {}, {}
    for done, group in enumerate(groups := list(groups)):
        _log.debug("searching group %d of %d", done + 1, len(groups))
        gain = installation.gain(group)
        nearby, _ = gain.without_small_buses(0.01)
        attacks[group] = attack = np.asarray(quick_search(nearby, group))
        losses[group] = gain.with_gradient(attack[None])[0].item()
    return {group: attacks[group] for group in sorted(losses, key=lambda group: -losses[group])}
