"""Trains the standard network of districts on their true payoff matrices, for the leaderboard.

    python -m pmu_baselines.leaderboard.exact_training PAGE FOLDER

No update rule may do this. It shows how far the network and the suite's number of updates can get.
The runs are kept in the folder, and resume from it.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from pmu_env import InputError, make_game, score
from pmu_env.core.game import rules_of

from .. import networks
from ..harness.report import cell
from ..harness.summary import estimate
from ..learners import mmd, single_thread
from ..networks.episodes import AGENTS, Memo, Tensors, as_tensors, ask, legal_actions
from ..networks.policies import Policy
from ..output import make_folder, write_bytes, write_json
from ..ranking.protocol import GRIDS
from .markdown import read_page, read_table, with_table

METHODS = {"mmd": "`mmd` with exact gradients", "descent": "straight down a smoothed `nash_conv`"}


def train_and_score(method: str, task: object, steps: int, seed: int) -> float:
    game, rng = make_game(task), np.random.default_rng(seed)
    rules, settings = rules_of(game), mmd.Settings.for_game(game)
    network = networks.standard_network(game, torch.Generator().manual_seed(seed))
    magnet = networks.frozen_copy(network)
    momentum = 0.0 if method == "mmd" else 0.9  # plain descent does not circle
    optimiser = torch.optim.Adam(network.parameters(), betas=(momentum, 0.99), fused=True)
    impacts = rules.train.impacts / rules.train.impacts.max()

    def log_probs_of(player: torch.nn.Module, state: object) -> Tensors:
        memo, found = Memo(needs_values=False), {}
        for agent in AGENTS:
            seen = as_tensors(rules.observe(state, agent))
            is_legal = legal_actions(game, agent, rules.mask(state, agent))
            found[agent] = ask(player, agent, seen, is_legal, memo).logits.log_softmax(-1)
        return found

    updates = steps // settings.batch
    for update in range(updates):
        progress, state = update / updates, rules.init(settings.batch, rng)
        passes = ~rules.train.caught[state.districts]  # (districts, attacks, buses)
        payoffs = torch.tensor(impacts[state.districts, :, None] * passes, dtype=torch.float32)
        log_probs = log_probs_of(network, state)
        x, y = (log_probs[agent].exp() for agent in AGENTS)
        values = {  # of each action, against the other player's policy
            "attacker": torch.einsum("dab,db->da", payoffs, y),
            "defender": -torch.einsum("dab,da->db", payoffs, x),
        }
        entropy = -sum((one.exp() * one).sum(-1).mean() for one in log_probs.values())

        if method == "mmd":
            loss = _mmd_loss(log_probs, values, log_probs_of(magnet, state), settings.kl)
            lr, first, last = settings.lr, settings.first_entropy, settings.last_entropy
        else:
            masks = {agent: torch.tensor(rules.mask(state, agent) == 1) for agent in AGENTS}
            loss = _smoothed_nash_conv(values, masks, temperature=0.05 * 0.2**progress)
            lr, first, last = 0.006, 0.02, 0.001
        entropy_weight = first * (last / first) ** progress
        fading = min((update + 1) / settings.warm_up, 1 - progress * (1 - settings.last_lr_share))
        networks.descend(optimiser, loss - entropy_weight * entropy, lr * fading)
        networks.move_towards(magnet, network, settings.magnet_rate)
    attacker, defender = (Policy(magnet, game, agent).__call__ for agent in AGENTS)
    return score(game, attacker, defender).relative_nash_conv


def _mmd_loss(log_probs: Tensors, values: Tensors, magnet: Tensors, kl_weight: float) -> Tensor:
    loss = torch.zeros(())
    for agent, own in log_probs.items():
        policy_loss = -(own.exp() * values[agent].detach()).sum(-1).mean()
        kl = (own.exp() * (own - magnet[agent])).sum(-1).mean()
        loss += policy_loss + kl_weight * kl
    return loss


def _smoothed_nash_conv(values: Tensors, masks: Tensors, temperature: float) -> Tensor:
    """The sum of both players' best legal values, with a soft maximum."""
    legal = (values[agent].where(masks[agent], -torch.inf) for agent in AGENTS)
    attacker, defender = (temperature * (one / temperature).logsumexp(-1).mean() for one in legal)
    return attacker + defender


def main(arguments: Sequence[str] | None = None, task: object = "districts-v0") -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("page", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--steps", type=int, default=GRIDS.steps)
    given = parser.parse_args(arguments)
    table = [["training [exact model]", "new graphs"]]
    try:
        read_table(read_page(given.page), "exact")  # before the long work
        make_folder(given.folder)
        for method, words in METHODS.items():
            paths = [given.folder / f"{method}-{given.steps}-{seed}.json" for seed in range(3)]
            for seed, path in enumerate(paths):
                if not path.exists():
                    with single_thread():
                        share = train_and_score(method, task, given.steps, seed)
                    write_json(path, {"share": share})
            shares = [json.loads(path.read_bytes())["share"] for path in paths]
            table.append([words, cell(estimate("share", shares), "share", 1, 100)])
        write_bytes(given.page, with_table(read_page(given.page), "exact", table).encode())
    except InputError as error:
        parser.exit(2, f"error: {error}\n")


if __name__ == "__main__":
    main()
