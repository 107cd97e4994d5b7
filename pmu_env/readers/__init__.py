"""Readers: users' files and objects into a grid, costs or lists of buses."""
