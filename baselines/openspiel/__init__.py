"""OpenSpiel's small zero-sum games as tasks: their trees as arrays, and their scores."""
