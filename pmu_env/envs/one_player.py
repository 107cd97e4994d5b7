"""What the single and the vector form of one player's view share."""

from __future__ import annotations

from typing import Any

from ..core.game import rules_of
from ..core.opponents import Opponent
from ..core.strategies import Policy
from ..pickling import Stored


class OnePlayer(Stored):
    """An environment in which `agent` plays `game` against an opponent that can be changed."""

    agent: str
    game: Any

    def set_opponent(self, opponent: Policy) -> None:
        """Play against this opponent, in every environment, from the next step on."""
        other = "defender" if self.agent == "attacker" else "attacker"
        self._opponent: Opponent = rules_of(self.game).opponent(other, opponent)

    @property
    def opponent(self) -> Policy:
        """The opponent, as it was given. Assigning to it is `set_opponent`."""
        return self._opponent.policy

    @opponent.setter
    def opponent(self, opponent: Policy) -> None:
        self.set_opponent(opponent)
