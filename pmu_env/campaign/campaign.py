"""`Campaign`: the public face of the game over several rounds."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Ints, Observation
from ..core.actions import AGENTS
from ..core.game import GridGame, rules_of
from ..errors import InputError, TooLargeError, listing, one_of, whole_number
from ..one_shot.attacks import Attacks
from ..one_shot.game import Game, derive, game_of
from ..tasks import expand_task
from .rules import CampaignRules

MAX_ROUNDS = 1_000
MAX_OBSERVATION = 10_000_000

# The options of a game that a campaign's stage has fixed.
_STAGE: dict[str, Any] = {
    "extra_pmus": 1,
    "load_variation": 0,
    "attacks": "stealthy",
    "noise": None,
}


class Campaign(GridGame[CampaignRules]):
    """The game over several rounds, in which a player sees only its own moves and the alarms.

    In each round the attacker plays `attacks[i]`, or waits with the action `len(attacks)`, and the
    defender picks a candidate. The extra PMU works in the first round and while it stays where it
    is; in a round in which it moves, it sees nothing. An attack that it catches pays 0 and raises
    an alarm, which secures the attacked PMU for good. Any other attack pays its impact.

    A policy is a function from a batch of observations to a row of probabilities for each; a vector
    or dict of probabilities that it plays in every round; or None for uniform play over the legal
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
            game_options = case.__getstate__() | {"attacks": "stealthy"}
        grid, options = expand_task(case, game_options)
        if "continuous" in options:
            raise InputError("a campaign has the paper's attacks, and not the continuous game's")
        if "districts" in options:
            raise InputError("a campaign is on one grid; for districts, give make_game the rounds")
        own_rounds = options.pop("rounds", 4)
        rounds = whole_number("rounds", own_rounds if rounds is None else rounds, 1)
        if rounds > MAX_ROUNDS:
            raise TooLargeError(f"rounds is {rounds:,}; the limit is {MAX_ROUNDS:,}")
        for name, fixed in _STAGE.items():
            if options.get(name, fixed) != fixed:
                raise InputError(f"a campaign has {name}={fixed!r}, not {options[name]!r}")

        stage = derive(case, **_STAGE) if isinstance(case, Game) else Game(grid, **options | _STAGE)
        size = rounds * (max(len(stage.attacks), len(stage.candidates)) + len(stage.pmus))
        if size > MAX_OBSERVATION:
            raise TooLargeError(
                f"{rounds} rounds of {len(stage.attacks):,} stealthy attacks need an observation "
                f"of {size:,} numbers; the limit is {MAX_OBSERVATION:,}"
            )
        self._rules = CampaignRules(rules_of(stage), rounds)

    @property
    def attacks(self) -> Attacks:
        """Attacker action i is `attacks[i]`; `attacks.index` goes the other way."""
        return self._rules.stage.payoff.attacks

    def decode(self, agent: str, observations: ArrayLike) -> tuple[Ints, Ints, Observation]:
        """The history in a player's observation, or in each row of a batch.

        Returns three arrays with an entry for each round, the first first: the player's action,
        the bus of the PMU that an alarm named, and the observation before that round. There is -1
        for no alarm, and for rounds that have not been played, whose observations are zero.

        >>> from pmu_env import parallel_env
        >>> env = parallel_env("ieee14-campaign3-v0")
        >>> _ = env.reset()
        >>> seen, *_ = env.step({"attacker": 1, "defender": 1})
        >>> actions, alarms, earlier = env.game.decode("attacker", seen["attacker"])
        >>> actions.tolist(), alarms.tolist(), earlier.shape
        ([1, -1, -1], [2, -1, -1], (3, 64))
        """
        layout = self._rules.layouts[one_of("agent", agent, AGENTS)]
        given = layout.read(agent, observations)
        actions, alarms, earlier = layout.decode(np.atleast_2d(given))
        buses = np.array([-1, *self.pmus])[alarms.clip(0)]
        return (actions, buses, earlier) if given.ndim == 2 else (actions[0], buses[0], earlier[0])

    def __getstate__(self) -> dict[str, Any]:
        return {"case": game_of(self._rules.stage), "rounds": self.rounds}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Campaign.__init__(self, **state)

    def __repr__(self) -> str:
        return (
            f"<Campaign on {self.grid.name}: {self.rounds} rounds, {len(self.pmus):,} PMUs, "
            f"{len(self.attacks):,} attacks, {len(self.candidates):,} candidates>"
        )


def campaign_of(rules: CampaignRules) -> Campaign:
    """The public face of rules that were made from something other than a case."""
    campaign = Campaign.__new__(Campaign)
    campaign._rules = rules  # noqa: SLF001 - the inverse of `rules_of`
    return campaign
