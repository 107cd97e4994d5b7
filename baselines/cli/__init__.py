"""The pmu-env command."""
