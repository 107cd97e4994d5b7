"""The actions of a campaign that `lookup` can afford to play in every order.

If those are not all, it plays one first round for each attack and each candidate. That shows each
attack's impact, and which candidates catch it. It then takes attacks, the strongest first, until
the budget allows no more. One that no candidate in use catches brings a candidate with it. That in
turn brings the strongest attack that it catches on each PMU, so that the defender meets every alarm
that it can raise.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from pmu_env import BatchEnv
from pmu_env.arrays import Bools, Floats, Ints


def affordable_actions(game: Any, steps: int) -> tuple[Ints, Ints]:
    """The attacker's actions, which end with the wait, and the defender's."""
    wait, candidates = len(game.attacks), len(game.candidates)
    if _rounds_needed(game, (wait + 1) * candidates) <= steps:
        return np.arange(wait + 1), np.arange(candidates)
    steps -= wait * candidates
    if steps < 0:
        raise NotImplementedError("the budget is too small to try every attack and every candidate")

    impacts, catches = _first_rounds(game)
    targets = [attack.pmu for attack in game.attacks]
    attacks, picks = strongest_actions(
        impacts, catches, targets, lambda pairs: _rounds_needed(game, pairs) <= steps
    )
    if not attacks:
        raise NotImplementedError("the budget is too small to play one attack in every order")
    return np.array([*attacks, wait]), np.array(picks)


def strongest_actions(
    impacts: Floats, catches: Bools, targets: Any, fits: Callable[[int], bool]
) -> tuple[list[int], list[int]]:
    """Attacks and candidates, as long as the number of their pairs, with the wait, `fits`."""
    strongest_first = np.argsort(-impacts, kind="stable").tolist()
    undominated = _first_of_each(strongest_first, lambda a: (targets[a], catches[a].tobytes()))

    attacks: set[int] = set()
    picks: set[int] = set()
    for attack in undominated:
        more_attacks, more_picks = attacks | {attack}, set(picks)
        if catches[attack].any() and not catches[attack, list(picks)].any():
            catchers = catches[attack].nonzero()[0]
            pick = int(catchers[(impacts @ catches[:, catchers]).argmax()])
            caught = [one for one in undominated if catches[one, pick]]
            more_attacks.update(_first_of_each(caught, targets.__getitem__))
            more_picks.add(pick)
        if not fits((len(more_attacks) + 1) * max(len(more_picks), 1)):
            break
        attacks, picks = more_attacks, more_picks
    return sorted(attacks), sorted(picks) or [0]


def _first_of_each(attacks: list[int], kind_of: Callable[[int], Hashable]) -> list[int]:
    """Of the attacks of each kind, the first."""
    first: dict[Hashable, int] = {}
    for attack in attacks:
        first.setdefault(kind_of(attack), attack)
    return list(first.values())


def _rounds_needed(game: Any, pairs: int) -> int:
    return int(pairs**game.rounds * game.rounds)


def _first_rounds(game: Any) -> tuple[Floats, Bools]:
    """Each attack's impact, and whether each candidate catches it."""
    shape = len(game.attacks), len(game.candidates)
    attacks, picks = np.indices(shape).reshape(2, -1)
    batch = BatchEnv(len(attacks), game)
    batch.reset(0)
    _, _, info = batch.step(attacks, picks)
    return info["impact"].reshape(shape).max(1), info["detected"].reshape(shape)
