"""Attacks, defences, the payoff and exact measures. Knows no RL library."""
