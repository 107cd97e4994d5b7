"""Draws the manual's pictures of the games: `make pictures`."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import chdir
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from PIL import Image

import pmu_env
from pmu_baselines import audit, solve, suite

IMAGES = Path(__file__).parent / "images"
FRAME_MILLISECONDS = 2500

# Each round's attack, and the bus that the defender picks.
CAMPAIGN = [
    ("PMU 2: line 2-3", 1),
    ("PMU 2: line 2-3", 3),
    ("PMU 2: line 2-3", 3),
    ("PMU 6: lines 6-11, 6-12, 6-13", 3),
]


def frames(task: str, moves: Iterable[tuple[str, int]]) -> list[Image.Image]:
    """The grid after each round."""
    env = pmu_env.parallel_env(task, render_mode="rgb_array")
    env.reset(seed=0)
    drawn = []
    for attack, bus in moves:
        attacker, defender = env.game.attacks.index(attack), env.game.candidates.index(bus)
        env.step({"attacker": attacker, "defender": defender})
        drawn.append(env.render())
    return [Image.fromarray(frame) for frame in drawn]


def draw_equilibrium(task: str, name: str) -> None:
    solution = solve(task)
    figure = pmu_env.plot_strategies(solution.game, solution.attacker, solution.defender)
    figure.savefig(IMAGES / name)


def draw_districts() -> None:
    """Four districts of the test grids with their equilibria, two by two."""
    task = pmu_env.make_game("districts-v0")
    env = pmu_env.parallel_env(pmu_env.Districts(task.test, None))
    tiles = []
    for seed in range(4):
        observations, _ = env.reset(seed=seed)
        solution = solve(env.game.at(observations["attacker"]))
        figure = pmu_env.plot_strategies(solution.game, solution.attacker, solution.defender)
        figure.canvas.draw()
        tiles.append(np.asarray(figure.canvas.buffer_rgba()))
    sheet = np.vstack([np.hstack(tiles[:2]), np.hstack(tiles[2:])])
    Image.fromarray(sheet).convert("RGB").quantize(128).save(IMAGES / "districts.png")


def draw_detectors() -> None:
    """The start page's own code draws this."""
    page = (IMAGES.parent / "start-detecting.md").read_text("utf-8")
    with chdir(IMAGES), rc_context({"savefig.dpi": 120}):
        exec("".join(re.findall("```python\n(.*?)```", page, re.S)), {})


def main() -> None:
    for name, bus in (("missed.png", 1), ("caught.png", 3)):
        frames("ieee14-v0", [("PMU 2: line 2-3", bus)])[0].save(IMAGES / name)

    first, *later = frames("ieee14-campaign4-v0", CAMPAIGN)
    animation = {"save_all": True, "duration": FRAME_MILLISECONDS, "loop": 0}
    first.save(IMAGES / "campaign.gif", append_images=later, **animation)

    draw_equilibrium("ieee14-v0", "equilibrium.png")
    draw_equilibrium("ieee14-noise-v0", "noise.png")
    draw_equilibrium("ieee14-continuous-v0", "continuous.png")
    draw_districts()
    suite().plot().savefig(IMAGES / "abilities.png", dpi=130)
    suite().plot_curves().savefig(IMAGES / "learning.png", dpi=130)
    audit("case14", [2, 6, 7, 9], budget=3).plot().savefig(IMAGES / "audit.png")
    draw_detectors()


if __name__ == "__main__":
    main()
