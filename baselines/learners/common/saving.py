"""Policies as plain arrays in a run's folder, and back as functions.

A file `AGENT.policy.npz` holds a network, a table, a mixture of those, or the name of a module that
can read it. The manual's page "Saved files" defines each form and format version. A file cannot
make us import a module, unless that is one of this package.
"""

from __future__ import annotations

import sys
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from pmu_env import InputError, parallel_env
from pmu_env.arrays import Floats, Observation
from pmu_env.errors import located, require_extra
from pmu_env.pickling import Stored

from ...run_context import current_run
from .populations import mix_by_reach, uniform_over_legal

FORMAT_VERSION = 3
_OURS = "pmu_baselines.learners.", "pmu_baselines.networks."
_GRAPH_NETWORK = "pmu_baselines.networks.graph", "pmu_baselines.learners.graph_mmd"  # and in 0.4.0
_TORCH_NETWORKS = "pmu_baselines.networks.policies"
_DAMAGE = OSError, EOFError, ValueError, LookupError, RuntimeError, zipfile.BadZipFile

Arrays = Mapping[str, Any]
Function = Callable[[Any], Floats]


def policy_file(folder: Path, agent: str) -> Path:
    return folder / f"{agent}.policy.npz"


def save_policy(agent: str, arrays: Arrays) -> None:
    path = policy_file(current_run().folder, agent)
    np.savez_compressed(path, format_version=1, **arrays)


def mixture_arrays(members: Sequence[Arrays], weights: Floats) -> Arrays:
    used = [member for member, weight in zip(members, weights, strict=True) if weight]
    arrays = {f"{k}/{name}": one for k, member in enumerate(used) for name, one in member.items()}
    return arrays | {"weights": weights[weights != 0]}


def load_policy(path: Path, game: Any, agent: str) -> SavedPolicy:
    """The policy in a file. It takes one observation or a batch."""
    arrays: Arrays = {}
    with located(path):
        try:
            arrays = _read(path)
            policy = SavedPolicy(arrays, game, agent)
            policy(parallel_env(game).reset(seed=0)[0][agent])  # wrong shapes show here
        except InputError:
            raise
        except _DAMAGE as error:
            if _needs_users_code(arrays):  # its author needs the traceback
                error.add_note(f"{_users_code(arrays)} must fit what {path} holds.")
                raise
            raise InputError(f"it is damaged, or no policy for this task ({error!r})") from None
    return policy


def _read(path: Path) -> Arrays:
    with np.load(path) as file:
        arrays = dict(file)
    if (version := arrays.pop("format_version")) not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"it has format version {version}, and this pmu-env reads up to "
            f"{FORMAT_VERSION}: upgrade pmu-env"
        )
    return arrays


def _needs_users_code(arrays: Arrays) -> bool:
    return "module" in arrays and not str(arrays["module"]).startswith(_OURS)


def _users_code(arrays: Arrays) -> str:
    return f"{arrays['module']}.{arrays.get('class', 'load_saved_policy')}"


class SavedPolicy(Stored):
    """The policy that some arrays stand for. It takes one observation or a batch."""

    def __init__(self, arrays: Arrays, game: Any, agent: str) -> None:
        self._arguments = {"arrays": dict(arrays), "game": game, "agent": agent}
        self._of_batch = _of_batch(arrays, game, agent)
        self.needs_users_code = _needs_users_code(arrays)

    def __call__(self, observations: Any) -> Floats:
        if isinstance(observations, Mapping):
            return self._of_batch(observations)  # these forms take a single one too
        rows = self._of_batch(np.atleast_2d(observations))
        return np.asarray(rows if np.ndim(observations) == 2 else rows[0])

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments

    def __setstate__(self, state: dict[str, Any]) -> None:
        SavedPolicy.__init__(self, **state)


def pack(observations: Observation) -> Any:
    """Each observation's zeros and ones, as one value that can be sorted and compared."""
    bits = np.packbits(observations != 0, axis=1)
    return bits.view(f"V{bits.shape[1]}").ravel()


def _of_batch(arrays: Arrays, game: Any, agent: str) -> Function:
    if "module" in arrays:
        return _loader(arrays)(arrays, game, agent)
    if "weights" in arrays:
        members = [_member(arrays, f"{k}/", game, agent) for k in range(len(arrays["weights"]))]
        mixture: Function = mix_by_reach(game, agent, members, arrays["weights"])
        return mixture
    if "states" in arrays:
        order = arrays["states"].argsort()
        states, probabilities = arrays["states"][order], arrays["probabilities"][order]
        return partial(_table, states, probabilities, game, agent)
    return partial(_network, arrays, game, agent)


def _loader(arrays: Arrays) -> Callable[..., Function]:
    module = str(arrays["module"])
    if _needs_users_code(arrays) and module not in sys.modules:
        raise InputError(f"first import the module {module!r}, which saved it, under that name")
    if module in _GRAPH_NETWORK or ("class" in arrays and any("state/" in name for name in arrays)):
        module = _TORCH_NETWORKS
    if module.startswith(_OURS):
        require_extra("torch", "torch")
        with suppress(ModuleNotFoundError):
            import_module(module)
    if not hasattr(sys.modules.get(module), "load_saved_policy"):
        raise InputError(f"the module {module!r} has no load_saved_policy(arrays, game, agent)")
    loader: Callable[..., Function] = sys.modules[module].load_saved_policy
    return loader


def _member(arrays: Arrays, prefix: str, game: Any, agent: str) -> Function:
    own = {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
    return _of_batch(own, game, agent) if own else partial(uniform_over_legal, game, agent)


def _table(states: Any, probabilities: Floats, game: Any, agent: str, seen: Observation) -> Floats:
    wanted = pack(seen)
    row = states.searchsorted(wanted) % len(states)
    rows = probabilities[row]
    is_unknown = states[row] != wanted
    rows[is_unknown] = uniform_over_legal(game, agent, seen[is_unknown])
    return np.asarray(rows)


def _flatten(district: Any) -> Any:
    arrays = {**district, "angles": np.arcsinh(district["angles"])}
    rows = arrays["angles"].shape[:-1]
    return np.concatenate([np.reshape(arrays[key], (*rows, -1)) for key in sorted(arrays)], -1)


def _network(arrays: Arrays, game: Any, agent: str, seen: Any) -> Floats:
    is_q_network = "epsilon" in arrays
    is_district = isinstance(seen, Mapping)
    values = np.asarray(_flatten(seen) if is_district else seen, np.float32)
    if is_district and values.shape[-1] != arrays["weight0"].shape[1]:
        raise InputError(
            "this network reads a district as one flat vector, so it takes only the size and the "
            f"rounds that it learnt on, and not {seen['pmus'].shape[-1]} buses and "
            f"{seen['played'].shape[-1]} rounds. A graph network takes any size"
        )
    if "centre" in arrays:
        values = (values - arrays["centre"]) @ arrays["projection"]
    values = values @ arrays["weight0"].T + arrays["bias0"]
    for layer in range(1, sum(name.startswith("weight") for name in arrays)):
        values = np.maximum(values, 0) if is_q_network else np.tanh(values)
        values = values @ arrays[f"weight{layer}"].T + arrays[f"bias{layer}"]

    if is_q_network:
        epsilon = float(arrays["epsilon"])
        rows = np.full(values.shape, epsilon / values.shape[1])
        rows[np.arange(len(rows)), values.argmax(1)] += 1 - epsilon
        return rows
    if game.rounds > 1 or is_district:
        if "unmasked" not in arrays:
            values = np.where(game.action_mask(agent, seen) == 1, values, -np.inf)
    elif agent == "defender" and game.extra_pmus > 1:
        values = values.reshape(len(values), game.extra_pmus, -1)
    weights = np.exp(values - values.max(-1, keepdims=True)).astype(float)
    return np.asarray(weights / weights.sum(-1, keepdims=True))
