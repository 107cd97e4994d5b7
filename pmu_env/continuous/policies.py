"""The continuous attacker's policies: the forms that users give, and the one that is scored."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Observation
from ..core.actions import Actions, Mask
from ..core.opponents import Opponent
from ..core.strategies import from_torch, read_probabilities
from ..errors import InputError, located
from ..seeding import global_seed
from .model import ContinuousModel

DRAWS = 65_536

_SEED = 0  # of a score's draws; it is fixed, so that a score repeats
_CHUNK = 8192
_FORMS = (
    "the attacker's policy in the continuous game is None, a pair of an array of actions and their "
    "probabilities, or a function from a batch of observations to a sampled action for each"
)


class AttackSet(NamedTuple):
    """Attacks as `ContinuousModel.split` gives them, with their probabilities."""

    pmus: Ints
    errors: Floats
    probabilities: Floats
    is_sample: bool  # they are independent draws from the policy, and not the policy itself


def read_pair(actions: Actions, policy: Any) -> tuple[Any, Floats]:
    if not isinstance(policy, tuple | list) or len(policy) != 2 or not np.ndim(policy[1]):
        raise InputError(f"{_FORMS}, not {policy!r:.60}")
    count = len(policy[1])
    probabilities = read_probabilities("attacker", policy[1], [(count,)])
    return actions.check_batch(from_torch(policy[0]), count).copy(), probabilities


def ask(actions: Actions, sampler: Callable[..., Any], observations: Observation) -> Any:
    """A function's action for each row."""
    answer = sampler(observations.copy())
    if isinstance(answer, tuple) and len(answer) == 2 and answer[1] is None:
        answer = answer[0]  # SB3's `predict` adds an empty recurrent state
    try:
        return actions.check_batch(from_torch(answer), len(observations))
    except InputError as error:
        raise InputError(f"{error}; {_FORMS}") from None


def attack_set(
    model: ContinuousModel, actions: Actions, policy: Any, seen: Observation
) -> AttackSet:
    """A pair as it is. Anything else is drawn from, with the global generators seeded meanwhile."""
    if policy is not None and not callable(policy):
        given, probabilities = read_pair(actions, policy)
        return AttackSet(*model.split(given), probabilities, is_sample=False)
    attacker, rng = BoxOpponent(actions, policy), np.random.default_rng(_SEED)
    observations = np.tile(seen, (_CHUNK, 1))
    with global_seed(_SEED):
        parts = [model.split(attacker.act(observations, rng)) for _ in range(DRAWS // _CHUNK)]
    pmus, errors = map(np.concatenate, zip(*parts, strict=True))
    return AttackSet(pmus, errors, np.full(DRAWS, 1 / DRAWS), is_sample=True)


class BoxOpponent(Opponent):
    """The attacker of a single-agent environment. A function always gets a batch."""

    def __init__(self, actions: Actions, policy: Any) -> None:
        self._actions, self.agent, self.policy = actions, actions.agent, policy
        self._pair = None
        if policy is not None and not callable(policy):
            with located("opponent"):
                self._pair = read_pair(actions, policy)

    def act(
        self, observations: Observation, rng: np.random.Generator, mask: Mask | None = None
    ) -> Any:
        batch = observations.shape[:-1]
        if not callable(self.policy):
            return self.draw(batch, rng, None)
        return ask(self._actions, self.policy, np.atleast_2d(observations)).reshape(*batch, -1)

    def draw(self, batch: tuple[int, ...], rng: np.random.Generator, mask: Mask | None) -> Any:
        if self._pair is None:
            return 2 * rng.random((*batch, *self._actions.shape), np.float32) - 1
        actions, probabilities = self._pair
        totals = probabilities.cumsum()
        return actions[totals.searchsorted(rng.random(batch) * totals[-1], "right")]
