"""Sphinx's settings. The navigation is here, so that the pages stay plain Markdown."""

from __future__ import annotations

from importlib import metadata
from typing import Any

NAVIGATION = {
    "Start": [
        "start-training",
        "start-benchmarking",
        "start-defending",
        "start-detecting",
        "glossary",
    ],
    "Games": ["one-shot", "noise", "campaigns", "continuous", "districts", "model"],
    "Training": ["environments", "policies", "training", "libraries"],
    "Benchmarking": [
        "suite",
        "rules",
        "openspiel",
        "benchmark",
        "baselines",
        "diagnosis",
        "sweeps",
        "saved-files",
        "leaderboard",
        "comparison",
    ],
    "Your grid": ["grids", "audit", "planning", "control-room", "detectors"],
    "Reference": ["api", "reproduction", "speed", "architecture"],
}

project = "pmu-env"
release = metadata.version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
myst_heading_anchors = 3

default_role = "literal"  # docstrings put code in single backticks
napoleon_use_ivar = True
autodoc_typehints = "none"
# A class's docstring describes its fields, so members without one of their own are left out.
autodoc_default_options = {"members": True, "inherited-members": "BaseException, tuple"}


def add_navigation(app: Any, name: str, source: list[str]) -> None:
    if name == "index":
        for caption, pages in NAVIGATION.items():
            lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```", ""]
            source[0] += "\n".join(lines)


def setup(app: Any) -> None:
    app.connect("source-read", add_navigation)
