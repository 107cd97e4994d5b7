"""The earlier name of the command `python -m pmu_baselines.leaderboard`."""

from ..leaderboard import main

if __name__ == "__main__":
    main()
