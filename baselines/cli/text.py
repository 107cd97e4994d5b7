"""Results as text for people."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from pmu_env import CAMPAIGNS, TASKS, Placement, make_game
from pmu_env.errors import listing
from pmu_env.game.case import engine_of
from pmu_env.grid.topology import Topology

from ..output import table
from ..solvers.campaigns import CampaignSolution
from ..solvers.noise_effect import NoiseEffect
from ..solvers.solution import Solution, assumptions_note, defended_buses, describe_noise

_ROWS = 20


def solution_text(solution: Solution | CampaignSolution, effect: NoiseEffect | None) -> str:
    if isinstance(solution, CampaignSolution):
        return _campaign_text(solution)
    game = solution.game
    attacks = ((str(game.attacks[a]), p) for a, p in solution.attacker.items())
    defences = ((listing(defended_buses(game, d)), p) for d, p in solution.defender.items())
    lines = [
        f"{game.grid.name}: {len(game.grid.buses):,} buses, {len(game.attacks):,} attacks, "
        f"{game.extra_pmus} extra PMU{'s' * (game.extra_pmus > 1)}, solved by {solution.method}",
        f"base PMUs:      {listing(game.pmus, 15)}",
        f"candidates:     {listing(game.candidates, 15)}",
        f"value:          {solution.value:.7f} degrees",
        f"nash_conv:      {solution.nash_conv:.2g}",
        f"detection rate: {solution.detection_rate:.2%}",
        *["This holds at the nominal loads."] * bool(game.load_variation),
        assumptions_note(game),
        *([_noise_table(solution, effect)] if effect else []),
        _mix_table("attack", attacks, len(solution.attacker)),
        _mix_table("extra PMU at bus", defences, len(solution.defender)),
    ]
    return "\n".join(lines)


def _noise_table(solution: Solution, effect: NoiseEffect) -> str:
    promise = f"the noise-free equilibrium's, which promises {effect.noise_free_value:.4f}"
    losses = {
        f"this one, by {solution.method}": solution.worst_case_loss,
        promise: effect.noise_free_defence_loss,
        "uniform": effect.uniform_defence_loss,
    }
    rows = [[name, f"{loss:.4f}"] for name, loss in losses.items()]
    return table("", ["defence", "worst-case loss under this noise"], rows)


def _campaign_text(solution: CampaignSolution) -> str:
    game, opening = solution.game, solution.to_dict()
    attacks = [(move["label"], move["probability"]) for move in opening["attacker"]]
    defences = [(_first_defence(move), move["probability"]) for move in opening["defender"]]
    lines = [
        f"{game.grid.name}: a campaign of {game.rounds} round{'s' * (game.rounds > 1)}, "
        f"{len(game.attacks):,} stealthy attacks, solved by {solution.method}",
        f"base PMUs:      {listing(game.pmus, 15)}",
        f"candidates:     {listing(game.candidates, 15)}",
        f"value:          {solution.value:.5f} degrees over all rounds",
        f"nash_conv:      {solution.nash_conv:.2g}",
        f"any alarm:      {solution.detection_rate:.2%} of campaigns",
        f"These figures assume perfect meters, and attacks of exactly "
        f"{100 * opening['magnitude']:+g} %.",
        _mix_table("the attacker opens with", attacks, len(attacks)),
        _mix_table("the defender opens with", defences, len(defences)),
    ]
    return "\n".join(lines)


def _first_defence(move: dict[str, Any]) -> str:
    words = f"bus {move['buses'][0]}"
    if "stays" in move:
        words += f"; without an alarm, stays for round 2 in {move['stays']:.0%}"
    return words


def _mix_table(heading: str, mix: Iterable[tuple[str, float]], count: int) -> str:
    shown = [(name, p) for _, (name, p) in zip(range(_ROWS), mix, strict=False) if p >= 0.0005]
    if count > len(shown):
        shown.append(
            (f"{count - len(shown):,} more (see --json)", max(1 - sum(p for _, p in shown), 0))
        )
    return table("", [heading, "probability"], [[name, f"{p:.4f}"] for name, p in shown])


def placement_text(grid: Topology, placement: Placement) -> str:
    proof = "proven optimal"
    if not placement.optimal:
        proof = f"not proven optimal: no placement costs less than {placement.lower_bound:,.15g}"
    return (
        f"{grid.name}: {len(placement.pmus):,} PMUs observe all {grid.size:,} buses\n"
        f"cost {placement.cost:,.15g}, redundancy {placement.redundancy:,}, {proof}\n"
        f"PMUs: {','.join(map(str, placement.pmus))}"
    )


def task_rows() -> list[dict[str, Any]]:
    games = {task: make_game(task) for task in TASKS}
    return [
        {
            "id": task,
            "case": game.grid.name,
            "buses": len(game.grid.buses),
            "pmus": len(game.pmus),
            "attacks": len(game.attacks),
            "candidates": len(game.candidates),
            "extra_pmus": game.extra_pmus,
            "load_variation": game.load_variation,
            "noise": describe_noise(game),
        }
        for task, game in games.items()
    ]


def campaign_rows() -> list[dict[str, str | float]]:
    rows = []
    for task in CAMPAIGNS:
        campaign = make_game(task)
        size = engine_of(campaign).model.size
        rows.append(
            {
                "id": task,
                "case": campaign.grid.name,
                "rounds": campaign.rounds,
                "pmus": len(campaign.pmus),
                "attacks": len(campaign.attacks),
                "candidates": len(campaign.candidates),
                "information_states": size.attacker_states + size.defender_states,
                "plays": size.plays,
            }
        )
    return rows


def rows_table(title: str, rows: list[dict[str, Any]]) -> str:
    header = [name.replace("_", " ").replace("pmus", "PMUs") for name in rows[0]]
    return table(title, header, [list(map(_cell, row.values())) for row in rows])


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return f"{value['angle']:g},{value['flow']:g}"
    return f"{value:,}" if isinstance(value, int) else str(value or "-")
