"""What the suite holds fixed, so that its rows differ by their update rules alone."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from pmu_env.tasks import is_of_openspiel

SEEDS = [0, 1, 2, 3, 4]
FIRST_TUNING_SEED = 100
DECIMALS = 6  # of a published score


class Terms(NamedTuple):
    """One of the two tables.

    Attributes:
        name: of its table on the leaderboard, and of its folder of published runs.
        families: the tasks that share their settings, each with the ability that it tests.
    """

    name: str
    steps: int
    families: dict[str, dict[str, str]]

    @property
    def abilities(self) -> dict[str, str]:
        return {task: own[task] for own in self.families.values() for task in own}

    def for_tuning(self) -> Terms:
        """Districts are then scored on the validation grid."""
        families = dict(self.families)
        if districts := families.get("districts"):
            families["districts"] = {
                task.replace("-v0", "-validation-v0"): districts[task] for task in districts
            }
        return self._replace(families=families)


GRIDS = Terms(
    "suite",
    500_000,
    {
        "one round": {
            "pmu_env/ieee14-v0": "mixing",
            "pmu_env/ieee57-v0": "many actions",
            "pmu_env/ieee14-loads-v0": "context",
            "pmu_env/ieee14-noise-v0": "random rewards",
        },
        "campaigns": {
            "pmu_env/ieee14-campaign4-v0": "memory",
            "pmu_env/ieee118-campaign3-v0": "many hidden states",
        },
        "districts": {
            "pmu_env/districts-v0": "new graphs",
            "pmu_env/districts-campaign3-v0": "all together",
        },
    },
)
OPENSPIEL = Terms(
    "openspiel",
    1_000_000,
    {
        "openspiel": {
            "openspiel:kuhn_poker": "Kuhn",
            "openspiel:leduc_poker": "Leduc",
            "openspiel:goofspiel(num_cards=4,imp_info=True,points_order=descending)": "Goofspiel",
            "openspiel:liars_dice": "Liar's Dice",
        }
    },
)


class _Default(int):
    """A default that can be told from the same number when a caller gives it."""


STEPS = _Default(GRIDS.steps)


def terms_of(tasks: Iterable[str]) -> Terms:
    return OPENSPIEL if any(map(is_of_openspiel, tasks)) else GRIDS
