import numpy as np
import pytest
from scipy.spatial.distance import pdist

import pmu_env
from pmu_baselines import solve
from pmu_env.drawing.layout import positions
from pmu_env.readers.loading import load_topology

ATTACK_COLOUR, EXTRA_COLOUR = (0xD5, 0x5E, 0x00), (0xF0, 0xE4, 0x42)


def played(mode, defence, case="case14", attack=0):
    env = pmu_env.parallel_env(case, render_mode=mode)
    env.reset()
    if defence is not None:
        env.step({"attacker": attack, "defender": defence})
    return env


def pixels(image, colour):
    return (image == colour).all(2).sum()


def test_text_shows_the_round():
    text = played("ansi", 1).render()
    assert "missed, error 0.5012" in text
    assert "[2]  =x=1  ---<3>" in text
    assert "caught by an extra PMU" in played("ansi", 0).render()
    assert "caught by the base PMUs" in played("ansi", 0, attack=3).render()
    assert len(played("ansi", 0, "polish2383").render().splitlines()) < 10


def test_pictures_are_stable_and_show_the_round():
    bare, caught, missed = (played("rgb_array", d).render() for d in (None, 0, 1))
    positions.cache_clear()
    assert (missed == played("rgb_array", 1).render()).all()
    assert (
        pixels(bare, ATTACK_COLOUR) < pixels(caught, ATTACK_COLOUR) < pixels(missed, ATTACK_COLOUR)
    )
    assert pixels(bare, EXTRA_COLOUR) < pixels(missed, EXTRA_COLOUR)


def test_frames_of_a_large_grid_keep_their_size():
    assert len({played("rgb_array", d, "ieee300", 900).render().shape for d in (None, 5)}) == 1


def test_human_without_a_display_prints_the_text(capsys):
    played("human", 1).close()
    assert "missed" in capsys.readouterr().out


def test_the_118_buses_keep_apart():
    assert pdist(positions(load_topology("case118"), tuple(range(118)))).min() > 0.045


@pytest.mark.parametrize(("task", "panels"), [("ieee14", 1), ("polish2383", 4)])
def test_an_equilibrium_is_drawn_with_its_probabilities(task, panels):
    solution = solve(task)
    figure = pmu_env.plot_strategies(solution.game, solution.attacker, solution.defender)
    written = {text.get_text() for axes in figure.axes for text in axes.texts}
    assert len(figure.axes) == panels
    assert f"{max(solution.attacker.values()):.0%}" in written
    assert "extra PMU" in [text.get_text() for text in figure.legends[0].texts]
    assert np.asarray(figure.canvas.print_to_buffer()[1]).min() >= 700


def test_a_campaign_shows_the_round_the_moving_pmu_and_the_secured_ones():
    texts, images = [], []
    for mode, frames in (("ansi", texts), ("rgb_array", images)):
        env = pmu_env.parallel_env("ieee14-campaign3", render_mode=mode)
        env.reset()
        for attack, defence in ((3, 0), (0, 0), (0, 1)):
            env.step({"attacker": attack, "defender": defence})
            frames.append(env.render())
    assert "round 1 of 3, missed" in texts[0]
    assert "round 2 of 3, caught, alarm; secured: PMU 2" in texts[1]
    assert "the attacker waits; extra PMU on its way to bus 3" in texts[2]
    assert "{2}  ---1  ---(3)" in texts[2]
    secured, moving = ([pixels(i, c) for i in images] for c in ((0, 0x9E, 0x73), (0xE6, 0x9F, 0)))
    assert 2 * secured[0] < min(secured[1:])
    assert max(moving[:2]) < moving[2]
