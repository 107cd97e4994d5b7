"""The named tasks, as data. New behaviour for a task gets a new version in its id."""

from __future__ import annotations

import difflib
import json
import re
import sys
from importlib.resources import files
from typing import Any

from .errors import InputError, listing
from .noise import Noise

_NOISE = Noise(angle=0.1, flow=0.01, false_alarm=0.01)
_Table = dict[str, tuple[Any, dict[str, Any]]]  # id -> MATPOWER case or cases, options

# Each task's PMUs are pinned in tasks.json, so that a solver update cannot renumber its actions.
_ONE_SHOT: _Table = {
    "pmu_env/ieee14-v0": ("case14", {}),
    "pmu_env/ieee14-zib-v0": ("case14", {"zero_injection": True}),
    "pmu_env/ieee30-v0": ("case_ieee30", {}),
    "pmu_env/ieee57-v0": ("case57", {}),
    "pmu_env/ieee118-v0": ("case118", {}),
    "pmu_env/ieee300-v0": ("case300", {}),
    "pmu_env/ieee14-k2-v0": ("case14", {"extra_pmus": 2}),
    "pmu_env/ieee118-k3-v0": ("case118", {"extra_pmus": 3}),
    "pmu_env/ieee14-loads-v0": ("case14", {"load_variation": 0.8}),
    "pmu_env/ieee30-loads-v0": ("case_ieee30", {"load_variation": 0.8}),
    "pmu_env/polish2383-v0": ("case2383wp", {}),
    "pmu_env/ieee14-noise-v0": ("case14", {"noise": _NOISE}),
    "pmu_env/ieee30-noise-v0": ("case_ieee30", {"noise": _NOISE}),
    "pmu_env/ieee118-noise-v0": ("case118", {"noise": _NOISE}),
}
_CAMPAIGNS: _Table = {
    "pmu_env/ieee14-campaign3-v0": ("case14", {"rounds": 3}),
    "pmu_env/ieee14-campaign4-v0": ("case14", {"rounds": 4}),
    "pmu_env/ieee30-campaign4-v0": ("case_ieee30", {"rounds": 4}),
    "pmu_env/ieee118-campaign3-v0": ("case118", {"rounds": 3}),
    "pmu_env/ieee14-campaign6-v0": ("case14", {"rounds": 6}),
}
_CONTINUOUS: _Table = {
    "pmu_env/ieee14-continuous-v0": ("case14", {"continuous": True}),
    "pmu_env/ieee30-continuous-v0": ("case_ieee30", {"continuous": True}),
    "pmu_env/ieee118-continuous-v0": ("case118", {"continuous": True}),
}
_TRAIN, _TEST = ("case_ACTIVSg10k", "case2383wp"), ("case_ACTIVSg2000", "case2848rte")
_DISTRICTS: _Table = {
    "pmu_env/districts-v0": (_TRAIN, {"districts": True, "test": _TEST}),
    "pmu_env/districts-campaign3-v0": (_TRAIN, {"districts": True, "test": _TEST, "rounds": 3}),
}
# For tuning: the same training, scored on another grid than the tasks'.
_VALIDATION: _Table = {
    task.replace("-v0", "-validation-v0"): (train, options | {"test": ("case1888rte",)})
    for task, (train, options) in _DISTRICTS.items()
}
_ALL = _ONE_SHOT | _CAMPAIGNS | _CONTINUOUS | _DISTRICTS | _VALIDATION

TASKS = tuple(_ONE_SHOT)
CAMPAIGNS = tuple(_CAMPAIGNS)
CONTINUOUS = tuple(_CONTINUOUS)
DISTRICTS = tuple(_DISTRICTS)
ALL_TASKS = tuple(_ALL)

OPENSPIEL = "openspiel:"  # how the name of such a task starts
ONLY_IN_BENCHMARK = (
    "OpenSpiel's games are tasks of benchmark and suite alone, and score takes such a task's "
    "env.game. They have no pictures, play, solve or diagnose: use OpenSpiel's own tools for those"
)


def is_of_openspiel(case: Any) -> bool:
    """Whether it is the name of such a task, or a `pyspiel.Game`."""
    if isinstance(case, str):
        return case.startswith(OPENSPIEL)
    pyspiel = sys.modules.get("pyspiel")
    return pyspiel is not None and isinstance(case, pyspiel.Game)


def task_id(name: str) -> str:
    """The full id for a name that may lack "pmu_env/", or the version (then the latest)."""
    if task := _find(name):
        return task
    short = [task.removeprefix("pmu_env/") for task in _ALL]
    close = difflib.get_close_matches(name.removeprefix("pmu_env/"), short)
    hint = f"did you mean {listing(close)}?" if close else f"the tasks are {listing(short)}"
    raise InputError(f"unknown task {name!r}; {hint}")


def expand_task(case: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """A task's grid and options, with these options over its own. Any other case stays as it is."""
    if is_of_openspiel(case):
        raise InputError(ONLY_IN_BENCHMARK)
    if not isinstance(case, str):
        return case, options
    if not _find(case) and not re.fullmatch(r"pmu_env/[\w-]*|\w[\w-]*-v\d+", case):
        return case, options
    grid, own = _ALL[task_id(case)]
    if "districts" in own:  # their placement needs no solver
        return grid, own | options
    pinned = json.loads(files(__package__).joinpath("tasks.json").read_text("utf-8"))
    pmus = pinned[f"{grid}-zib" if "zero_injection" in own else grid]
    return grid, {"pmus": pmus, **own, **options}


def _find(name: str) -> str | None:
    stem = "pmu_env/" + name.removeprefix("pmu_env/")
    matches = [task for task in _ALL if stem in (task, re.sub(r"-v\d+$", "", task))]
    return matches[-1] if matches else None
