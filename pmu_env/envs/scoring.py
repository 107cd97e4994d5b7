"""The name under which release 0.1.0 pickled a `Score`, so that those still open."""

from ..game.score import Score

__all__ = ["Score"]
