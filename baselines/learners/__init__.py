"""Players that learn from rewards alone. They use the public interface of pmu_env."""

from typing import Any, TypeAlias

Policy: TypeAlias = Any  # in any form that `pmu_env.score` takes
AGENTS = ("attacker", "defender")
