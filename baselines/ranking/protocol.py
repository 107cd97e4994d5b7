"""What the suite holds fixed, so that its rows differ by their update rules alone."""

from __future__ import annotations

STEPS = 500_000
SEEDS = [0, 1, 2, 3, 4]
FIRST_TUNING_SEED = 100
DECIMALS = 6  # of a published score

# Each task, and the ability that it tests.
ABILITIES = {
    "pmu_env/ieee14-v0": "mixing",
    "pmu_env/ieee57-v0": "many actions",
    "pmu_env/ieee14-loads-v0": "context",
    "pmu_env/ieee14-noise-v0": "random rewards",
    "pmu_env/ieee14-campaign4-v0": "memory",
    "pmu_env/ieee118-campaign3-v0": "many hidden states",
    "pmu_env/districts-v0": "new graphs",
    "pmu_env/districts-campaign3-v0": "all together",
}

# For tuning, districts are scored on the validation grid.
TUNING_ABILITIES = {
    task.replace("-v0", "-validation-v0") if "districts" in task else task: ability
    for task, ability in ABILITIES.items()
}
