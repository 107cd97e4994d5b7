"""The game over several rounds with hidden moves: its rules and its exact score."""
