"""The cheapest trick for campaigns in districts: learn a model of one round, and plan in it.

Both players play at random. The network of `graph_fit.py` also sees the defender's last pick, and
learns each attack's impact, whether an alarm follows, and which bus that alarm names. In a new
district it stands in for the environment. There `lookup` plays the strongest attacks and the picks
that catch them in every order, and solves what it saw.

It is told no rule, but the form of its model suits this game. It assumes that:

- a round has no chance, and depends on no earlier move but the defender's last;
- an attack pays its impact unless an alarm follows;
- each alarm makes some attacks illegal for good. The action mask says which.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

import pmu_env
from pmu_env.arrays import Bools, Floats, Ints

from ..run_context import current_run
from . import AGENTS, graph_fit
from .common.saving import Arrays, pack, policy_file
from .graph_fit import Graph, Optimiser, Seen, as_floats, draw
from .lookup.affordable import strongest_actions
from .lookup.all_plays import Tree, play_all


@dataclass(frozen=True)
class Settings(graph_fit.Settings):
    plays: int = 200_000  # the most pairs of action sequences that it imagines in a district


def train(env: Any, steps: int, seed: int, **given: Any) -> Iterator[tuple[Policy, Policy]]:
    """Yields only the last policies, since planning in the scored districts takes minutes."""
    game, settings = env.game, Settings(**given)
    if not isinstance(env.observation_space("attacker"), Mapping) or game.rounds == 1:
        raise NotImplementedError("it takes only districts of several rounds")
    batch = pmu_env.BatchEnv(min(settings.batch, steps), game, copy=False)
    batch.reset(seed)
    rng = torch.Generator().manual_seed(seed)
    model = Model(settings.hidden, rng)
    updates = steps // batch.num_envs
    optimiser = Optimiser(model, settings.lr, updates)

    for update in range(updates):
        optimiser.step(loss_of_a_round(batch, model, rng), update)

    attacker, defender = (Policy(model, game, agent, settings.plays) for agent in AGENTS)
    yield attacker, defender

    arrays: dict[str, Any] = {"format_version": 2, "module": __name__, "plays": settings.plays}
    arrays |= model.state_dict()
    for agent in AGENTS:
        np.savez(policy_file(current_run().folder, agent), **arrays)


def load_saved_policy(arrays: Mapping[str, Any], game: Any, agent: str) -> Policy:
    """The policy of the arrays that `train` saved. `results.policies` calls this."""
    model = Model(len(arrays["outcome.embed.bias"]), torch.Generator())
    model.load_state_dict({name: torch.tensor(arrays[name]) for name in model.state_dict()})
    return Policy(model, game, agent, int(arrays["plays"]))


def loss_of_a_round(batch: Any, model: Model, rng: torch.Generator) -> Tensor:
    seen = batch.observe("defender")
    attacks, picks = (draw(batch.action_mask(agent), rng) for agent in AGENTS)
    graph = read(seen, np.arange(batch.num_envs), attacks, picks, seen["own"][:, 0])
    impact, alarm = model.outcome(graph)
    _, _, info = batch.step(attacks, picks)
    loss = functional.l1_loss(impact, as_floats(info["impact"]))
    loss += functional.binary_cross_entropy_with_logits(alarm, as_floats(info["detected"]))

    named = as_floats(batch.observe("defender")["alarms"][:, 0])  # empty once an episode has ended
    if (is_named := named.any(1)).any():
        logits = model.name(graph.features[is_named])[:, :, 0]
        loss += functional.cross_entropy(logits, named[is_named])
    return loss


def read(seen: Seen, rows: Ints, attacks: Ints, picks: Ints, last_picks: Any) -> Graph:
    """As in `graph_fit`, with the last pick marked too, or the first round on every bus."""
    features, lines = graph_fit.read(seen, rows, attacks, picks)
    last = as_floats(last_picks)[:, :, None]
    is_first_round = (1 - last.sum(1, keepdim=True)).expand_as(last)
    return Graph(torch.cat([features, last, is_first_round], 2), lines)


class Model(nn.Module):
    """`outcome` gives the impact and the logit of an alarm; `name` each bus's logit in that."""

    def __init__(self, hidden: int, rng: torch.Generator) -> None:
        super().__init__()
        features = 13
        self.outcome = graph_fit.Network(hidden, rng, features)
        layers = graph_fit.linear(features, hidden, rng), graph_fit.linear(hidden, 1, rng)
        self.name = nn.Sequential(layers[0], nn.ReLU(), layers[1])

    def predict(self, seen: Seen, attacks: Any, picks: Any, last: Any) -> tuple[Any, Any, Any]:
        """Impacts, alarms and named buses in one district, by attack, pick and last pick.

        The last pick -1 stands for the first round.
        """
        moves, size = np.meshgrid(attacks, picks, last, indexing="ij"), seen["pmus"].shape[1]
        attacks, picks, last = (one.ravel() for one in moves)
        graph = read(seen, np.zeros(len(last), int), attacks, picks, np.eye(size + 1, size)[last])
        impact, alarm = self.outcome(graph)
        named = self.name(graph.features)[:, :, 0].argmax(1)
        shape = moves[0].shape
        return tuple(one.numpy().reshape(shape) for one in (impact.double(), alarm > 0, named))


def plan(model: Model, game: Any, agent: str, seen: Seen, plays: int) -> Arrays:
    """A player's table for the district of a batch of one, before its first round."""
    (_, wait, size), rounds = seen["attacks"].shape, seen["played"].shape[1]
    attacks, picks = (game.action_mask(one, seen)[0].nonzero()[0] for one in AGENTS)
    impacts, caught, named = model.predict(seen, attacks[:-1], picks, [-1])

    # An action that is left out costs most if it is the opponent's. So the defender plans against
    # many attacks, and the attacker against many picks.
    choose = strongest_actions if agent == "defender" else with_all_useful_picks
    strongest, catchers = choose(
        impacts.mean((1, 2)), caught[:, :, 0], named[:, 0, 0], lambda pairs: pairs**rounds <= plays
    )
    attacks, picks = np.append(attacks[strongest], wait), picks[catchers]

    # These tables have room for all actions, and are filled for those that it plays.
    last = np.append(picks, -1)
    impacts, caught, named = model.predict(seen, attacks, picks, last)
    rewards, alarms = np.zeros((wait + 1, size, size + 1)), np.full((wait + 1, size, size + 1), -1)
    rewards[np.ix_(attacks, picks, last)] = impacts * ~caught
    alarms[np.ix_(attacks, picks, last)] = np.where(caught, named, -1)

    after_each_alarm = {key: array.repeat(size + 1, 0) for key, array in seen.items()}
    after_each_alarm["alarms"][:, 0] = np.eye(size + 1, size)
    is_legal = game.action_mask("attacker", after_each_alarm) == 1
    attacker, defender = Tree(attacks, wait + 1), Tree(picks, size)
    payoff = play_all(
        partial(Imagined, seen, rewards, alarms, is_legal), rounds, attacker, defender
    )
    if agent == "attacker":
        return attacker.equilibrium(payoff, defender)
    return defender.equilibrium(-payoff.T, attacker)


def with_all_useful_picks(
    impacts: Floats, catches: Bools, targets: Ints, fits: Callable[[int], bool]
) -> tuple[list[int], list[int]]:
    """Like `strongest_actions`, but it leaves a pick out only if another catches all that it does.

    An attack is left out if a stronger one on its PMU is caught by no further pick.
    """
    attacks, picks = np.zeros(0, int), np.zeros(1, int)
    for attack in np.argsort(-impacts, kind="stable"):
        stronger = attacks[targets[attacks] == targets[attack]]
        if (catches[stronger] <= catches[attack]).all(1).any():
            continue
        more_attacks = np.append(attacks, attack)
        patterns, first = np.unique(catches[more_attacks].T, axis=0, return_index=True)
        is_within = (patterns[:, None] <= patterns).all(2)
        more_picks = first[is_within.sum(1) == 1]  # each is within itself
        if not fits((len(more_attacks) + 1) * len(more_picks)):
            break
        attacks, picks = more_attacks, more_picks
    return sorted(attacks), sorted(picks)


class Imagined:
    """A batch of environments that plays by the model's tables. It shows only the `history`.

    Args:
        rewards, alarms: by attack, pick and last pick. An alarm is the named bus, or -1 for none.
        is_legal: the attacker's mask after each such alarm.
    """

    def __init__(
        self, seen: Seen, rewards: Floats, alarms: Ints, is_legal: Bools, count: int
    ) -> None:
        self._rewards, self._alarms, self._is_legal = rewards, alarms, is_legal
        self._attacks = np.pad(seen["attacks"][0], ((0, 1), (0, 0)))  # a wait flags no bus
        self._shape = count, *seen["own"].shape[1:]

    def reset(self, seed: int) -> None:
        count, rounds, _ = self._shape
        self._past = {key: np.zeros(self._shape, np.int8) for key in (*AGENTS, "alarms")}
        self._past["played"] = np.zeros((count, rounds), np.int8)
        self._last_picks, self._mask = np.full(count, -1), self._is_legal[[-1] * count]

    def observe(self, agent: str) -> Any:
        return history(self._past | {"own": self._past[agent]})

    def action_mask(self, agent: str) -> Bools:
        return self._mask

    def step(self, attacks: Ints, picks: Ints) -> tuple[None, Floats]:
        count, _, size = self._shape
        attacks = np.where(self._mask[np.arange(count), attacks], attacks, -1)  # or else the wait
        move = attacks, picks, self._last_picks
        alarms, flag = self._alarms[move], np.eye(size + 1, size, dtype=np.int8)
        latest = self._attacks[attacks], flag[picks], flag[alarms], 1
        for past, row in zip(self._past.values(), latest, strict=True):
            past[:, 1:] = past[:, :-1]
            past[:, 0] = row
        self._last_picks, self._mask = picks, self._mask & self._is_legal[alarms]
        return None, self._rewards[move]


def history(seen: Seen) -> Any:
    """What tells a player's states in one district apart, as a row of flags for each."""
    count = len(seen["played"])
    return np.hstack([seen[key].reshape(count, -1) for key in ("own", "alarms", "played")])


@dataclass
class Policy:
    """One player's side of each district's plan. In a state that the plan lacks, it is uniform."""

    model: Model
    game: Any
    agent: str
    plays: int
    plans: dict[bytes, Arrays] = field(default_factory=dict)  # of the districts so far

    @torch.no_grad()
    def __call__(self, seen: Seen) -> Any:
        mask = self.game.action_mask(self.agent, seen)
        if mask.ndim == 1:
            return self({key: np.asarray(array)[None] for key, array in seen.items()})[0]
        probabilities = mask / mask.sum(1, keepdims=True)
        for row, state in enumerate(pack(history(seen))):
            table = self.plan_for(seen, row)
            for found in (table["states"] == state).nonzero()[0]:
                probabilities[row] = table["probabilities"][found]
        return probabilities

    def plan_for(self, seen: Seen, row: int) -> Arrays:
        district = b"".join(seen[key][row].tobytes() for key in ("lines", "angles"))
        if district not in self.plans:
            start = {key: array[[row]] for key, array in seen.items()}
            start |= {key: 0 * start[key] for key in ("own", "alarms", "played")}
            self.plans[district] = plan(self.model, self.game, self.agent, start, self.plays)
        return self.plans[district]
