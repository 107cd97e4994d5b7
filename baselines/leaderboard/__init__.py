"""The tools that write the leaderboard's page."""

from .page import main

__all__ = ["main"]
