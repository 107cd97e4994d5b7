"""Players that learn from rewards alone. They use the public interface of pmu_env."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

Policy: TypeAlias = Any  # in any form that `pmu_env.score` takes
AGENTS = ("attacker", "defender")


def has_continuous_attacker(env: Any) -> bool:
    return bool(env.action_space("attacker").dtype.kind == "f")


def require_discrete_actions(env: Any) -> None:
    if has_continuous_attacker(env):
        raise NotImplementedError("it takes discrete actions; mixture is for continuous ones")


def require_one_choice(env: Any) -> None:
    require_discrete_actions(env)
    if env.action_space("defender").shape:
        raise NotImplementedError("it takes one extra PMU")


@contextmanager
def single_thread() -> Iterator[None]:
    """Small networks are fastest on one thread, and their results then do not depend on cores."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
