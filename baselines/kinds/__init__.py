"""What the solvers' entry, the benchmark and the commands must know of each kind of game."""
