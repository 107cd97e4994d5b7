"""The exact model: the interface between a game's rules and its scores and solvers."""

from __future__ import annotations

from typing import Any, Protocol


class Matchup(Protocol):
    """Two policies in one game. The figures are expectations, and losses are in degrees."""

    @property
    def payoff(self) -> float:
        """The attacker's reward."""

    @property
    def detection_rate(self) -> float:
        """The probability that an episode has a detection."""

    @property
    def worst_case_loss(self) -> float:
        """What a best response to the defender gains."""

    @property
    def least_loss(self) -> float:
        """What a best response to the attacker loses."""


class ExactModel(Protocol):
    """A game at one operating point, computed in full and never by sampling."""

    def matchup(self, attacker: Any, defender: Any) -> Matchup:
        """Set two policies, as users give them, against each other. None is uniform play."""


def nash_conv(matchup: Matchup) -> float:
    """What the two players together could gain by responding best."""
    return max(matchup.worst_case_loss - matchup.least_loss, 0.0)
