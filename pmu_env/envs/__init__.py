"""Thin adapters for PettingZoo, Gymnasium and Stable-Baselines3, and the named tasks."""
