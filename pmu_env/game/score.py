"""The name under which release 0.2.0 pickled a `Score`, so that `pickle.load` opens those."""

from ..core.score import Score

__all__ = ["Score"]
