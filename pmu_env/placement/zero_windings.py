"""Where Kirchhoff's rule at a star point promises too much.

If a winding has no reactance, its terminal and the star point have the same angle, and the two
angles tell nothing of its current. So the rule is run again, with one angle for both, and with
that current as a further unknown unless a PMU at the terminal measures it.
"""

from __future__ import annotations

import warnings
from collections import defaultdict

import numpy as np

from ..arrays import Ints
from ..grid.topology import Topology
from .observability import Kirchhoff, solve_in_turn, unseen


def warn_of_zero_windings(topology: Topology, pmus: Ints, zibs: Ints, n_minus_1: bool) -> None:
    """Name the buses that these PMUs observe, or do after a failure, only by such a balance."""
    if not topology.zero_windings:
        return
    rule, balances = Kirchhoff(topology, zibs), _with_currents(topology, zibs)
    failures = [np.delete(pmus, at) for at in range(len(pmus))] if n_minus_1 else []
    weak: set[int] = set()
    for left in (pmus, *failures):
        weak.update(_weakly_revealed(topology, rule, balances, left))
    if weak:
        when = ", at least after a failure" if n_minus_1 else ""
        warnings.warn(
            f"bus {topology.listed(topology.numbered(sorted(weak)), 10)} is observed in name only"
            f"{when}: by a balance that needs the current of a "
            "transformer's winding without reactance, which no PMU reads. Give that bus a PMU",
            stacklevel=3,
        )


def _with_currents(topology: Topology, zibs: Ints) -> dict[int, list[int]]:
    """The balances that hold each variable. The current at star point s is the variable ~s."""
    terminals = topology.zero_windings
    passive: set[int] = set(zibs.tolist())
    holding: dict[int, set[int]] = defaultdict(set)
    for zib in passive:
        # The sum of the balances at a terminal and its star points holds none of these currents.
        terminal = terminals.get(zib, zib)
        total = [~terminal] if terminal in passive else []
        for bus in topology.neighbours[zib]:
            angle = terminals.get(bus, bus)
            holding[angle].update([zib, *total])
    for star, terminal in terminals.items():
        holding[~star] = {star, terminal} & passive
    return {variable: sorted(balances) for variable, balances in holding.items()}


def _weakly_revealed(
    topology: Topology, rule: Kirchhoff, balances: dict[int, list[int]], pmus: Ints
) -> list[int]:
    hidden, measured = unseen(topology, pmus), set(pmus.tolist())
    terminals = topology.zero_windings
    unknown = hidden - terminals.keys() - {terminals[star] for star in terminals.keys() - hidden}
    currents = {~star for star, terminal in terminals.items() if terminal not in measured}
    solved = solve_in_turn(balances, unknown | currents)
    weak = (unknown - solved.keys()).intersection(rule.reveal(hidden))
    return [bus for bus in weak if not topology.is_star[bus]]
