"""The standard network of each task, and all that an update rule needs besides. It needs torch."""

from pmu_env.errors import require_extra

require_extra("torch", "torch")

from .choice import Settings, standard_network  # noqa: E402
from .episodes import AGENTS, Episodes, Output, evaluate, logits_of, sum_onwards  # noqa: E402
from .self_play import SelfPlay, descend, frozen_copy, move_towards  # noqa: E402

__all__ = [
    "AGENTS",
    "Episodes",
    "Output",
    "SelfPlay",
    "Settings",
    "descend",
    "evaluate",
    "frozen_copy",
    "logits_of",
    "move_towards",
    "standard_network",
    "sum_onwards",
]
