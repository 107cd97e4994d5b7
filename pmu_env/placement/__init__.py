"""Observability rules and optimal PMU placement."""
