"""PettingZoo, Gymnasium and SB3 adapters, named tasks and rendering. No rule of the game."""
