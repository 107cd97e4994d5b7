"""How public objects pickle: under a fixed name, as their public arguments and plain state.

No inner module or class is named in a pickle, so those can change. `blank` is named in every one,
and must stay here. To change what a class stores, raise `FORMAT_VERSION` and go on reading the old.
"""

from __future__ import annotations

import pkgutil
from typing import Any

from .errors import InputError

# Version 1 had no star points and no names of buses, and 2 no dispatch, floor or searches.
FORMAT_VERSION = 3

# Where to find the stored classes that neither package exports, by the name that pickles use.
HOMES = {
    "Attacks": "pmu_env.one_shot.attacks",
    "Mistake": "pmu_env.core.explanation",
    "Part": "pmu_env.core.explanation",
    "BestResponse": "pmu_env.districts.responses",
    "TablePolicy": "pmu_env.campaign.policies",
    "PMUParallelEnv": "pmu_env.envs.parallel",
    "PMUAECEnv": "pmu_env.envs.aec",
    "PlayerEnv": "pmu_env.envs.gymnasium_env",
    "PlayerVectorEnv": "pmu_env.envs.vector",
    "SB3VecEnv": "pmu_env.envs.sb3",
    "Addition": "pmu_baselines.advice.findings",
    "Group": "pmu_baselines.advice.findings",
    "Samples": "pmu_env.estimation.sampling",
    "DetectorScore": "pmu_baselines.detectors.report",
    "Exposure": "pmu_baselines.advice.findings",
    "Equilibrium": "pmu_baselines.solvers.districts.methods",
    "DistrictsSolution": "pmu_baselines.solvers.districts.methods",
    "ScoredPolicy": "pmu_baselines.kinds.districts",
    "PointPolicy": "pmu_baselines.kinds.one_shot",
    "SavedPolicy": "pmu_baselines.learners.common.saving",
    "SpielGame": "pmu_baselines.openspiel.game",
    "SpielPolicy": "pmu_baselines.kinds.openspiel",
    "PlanRow": "pmu_baselines.advice.planning",
}


class Stored:
    """A public object. By default its state is its attributes, which suits a dataclass."""

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __reduce__(self) -> tuple[Any, ...]:
        return blank, (stored_name(type(self)), FORMAT_VERSION), self.__getstate__()


def stored_name(cls: type) -> str | type:
    """Such as "pmu_env:Game". A user's subclass is pickled as usual."""
    package = cls.__module__.partition(".")[0]
    return f"{package}:{cls.__name__}" if package in ("pmu_env", "pmu_baselines") else cls


def blank(name: str | type, version: int) -> Any:
    """An object that is still without its state."""
    if version > FORMAT_VERSION:
        raise InputError(
            f"this was stored in format version {version}, and this pmu-env reads up to "
            f"{FORMAT_VERSION}: upgrade pmu-env"
        )
    if isinstance(name, type):
        return object.__new__(name)
    package, _, cls = name.partition(":")
    return object.__new__(pkgutil.resolve_name(f"{HOMES.get(cls, package)}:{cls}"))


def attributes_of(value: object, *without: str) -> dict[str, Any]:
    """An object's attributes, a user's own included, but not these inner ones."""
    return {name: held for name, held in vars(value).items() if name not in without}
