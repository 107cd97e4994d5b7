"""What the single and the vector form of one player's view share."""

from __future__ import annotations

from typing import Any

from ..game.case import Policy, engine_of
from ..game.opponents import Opponent


class OnePlayer:
    """An environment in which `agent` plays `game` against an opponent that can be changed."""

    agent: str
    game: Any

    def set_opponent(self, opponent: Policy) -> None:
        """Play against this opponent, in every copy, from the next step on."""
        self._opponent = Opponent(engine_of(self.game).play, self.agent, opponent)

    @property
    def opponent(self) -> Policy:
        """The opponent, as it was given. Assigning to it is `set_opponent`."""
        return self._opponent.policy

    @opponent.setter
    def opponent(self, opponent: Policy) -> None:
        self.set_opponent(opponent)
