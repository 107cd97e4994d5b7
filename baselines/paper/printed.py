"""What the paper prints.

Maleki, Lakshminarayana, Belmega and Maple, "A Game-Theoretic Approach for PMU Deployment Against
False Data Injection Attacks". Only comparisons use these numbers; no computed result does.
"""

from __future__ import annotations

from typing import NamedTuple

from pmu_env import Attack

LINE_1_2, LINE_2_3, LINES_AT_6 = Attack(2, [1]), Attack(2, [3]), Attack(6, [11, 12, 13])

PMUS, PMUS_WITH_ZIB = (2, 6, 7, 9), (2, 6, 9)
CANDIDATES = (1, 3, 8, 10, 13)  # the paper uses them with and without zero-injection buses
GAIN_WITH_ZIB = 36.69  # points of detection rate, in the text


class Column(NamedTuple):
    """One method's column of a table. None stands for "<0.01"."""

    attacks: dict[Attack, float]
    buses: dict[int, float | None]
    others: float | None


TABLE_I = {
    "lemke-howson": Column(
        {LINE_1_2: 0.3113, LINE_2_3: 0.4923, LINES_AT_6: 0.1965},
        {1: 0.3774, 3: 0.6071, 10: 0.0155},
        0,
    ),
    "exp3": Column(
        {LINE_1_2: 0.3220, LINE_2_3: 0.4726, LINES_AT_6: 0.2044},
        {1: 0.3758, 3: 0.6062, 10: None},
        0,
    ),
}
TABLE_II = {
    "lemke-howson": Column(
        {LINE_2_3: 0.7685, LINES_AT_6: 0.2315}, {3: 0.7685, 10: 0.2032, 13: 0.0283}, 0
    ),
    "exp3": Column(
        {LINE_2_3: 0.7401, LINES_AT_6: 0.2254}, {3: 0.7769, 10: 0.1584, 13: 0.0630}, None
    ),
}
# Detection rates in per cent.
TABLE_III = {"naive": 25.90, "equilibrium": 40.75}
TABLE_III_WITH_ZIB = {"naive": 23.81, "equilibrium": 62.50}
