"""The benchmark: runs, sweeps and their results."""
