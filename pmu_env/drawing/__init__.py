"""Layouts, pictures and text of a grid, a round or a strategy."""
