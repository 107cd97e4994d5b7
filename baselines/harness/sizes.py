"""How large a campaign is. What the harness can afford depends on this, and never on a clock."""

from __future__ import annotations

from pmu_env import Campaign
from pmu_env.game.case import engine_of


def count_sequences(campaign: Campaign, agent: str) -> int:
    """A player's information states times its actions: the entries of a table of its policy."""
    engine = engine_of(campaign)
    size = engine.model.size
    states = size.attacker_states if agent == "attacker" else size.defender_states
    return states * engine.play.actions(agent).choices
