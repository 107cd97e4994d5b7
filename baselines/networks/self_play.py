"""One run of self-play, and the small steps that update rules share."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakSet

import torch
from torch import Tensor, nn

import pmu_env

from ..run_context import note_in_run, report_to_run
from .choice import Settings, make_network
from .episodes import (
    DISTRICT,
    Episodes,
    Memo,
    Output,
    Tensors,
    as_tensors,
    ask,
    layout_of,
    legal_actions,
    stack_outputs,
    stack_rounds,
)
from .graph import GraphNetwork
from .mlp import MLP
from .policies import Policy, save

_REPORTS = 20
_LEAST_UPDATES = 400
_MOST_LOGITS = 2**23  # of the attacker in one batch, which bounds the memory


@dataclass
class _Moves:
    """One player's buffers in a batch. Each list has an entry for each round."""

    observations: list[Any] = field(default_factory=list)
    is_legal: list[Tensor] = field(default_factory=list)
    outputs: list[Output] = field(default_factory=list)
    actions: list[Tensor] = field(default_factory=list)

    def stack_observations(self) -> Tensors:
        """The parts that change from round to round."""
        if not isinstance(self.observations[0], dict):
            return {"vector": stack_rounds(self.observations)}
        keys = [key for key in self.observations[0] if key not in DISTRICT]
        return {key: stack_rounds([seen[key] for seen in self.observations]) for key in keys}


class SelfPlay:
    """One run of an update rule. It keeps the budget, if each update calls `play` once.

    Args:
        env, steps, seed: as `train` got them.
        several_pmus: whether the rule can take several extra PMUs. The defender's actions, masks
            and logits then have an axis of PMUs after that of the rounds.

    Attributes:
        rng: the run's torch generator.
        episodes: how many a batch has.
        rounds: how many an episode has.
        updates: how many the budget allows.

    Raises:
        NotImplementedError: for a task that the rule cannot take, which is then "unsupported".
    """

    def __init__(
        self, env: Any, steps: int, seed: int, settings: Settings, several_pmus: bool = False
    ) -> None:
        if env.action_space("attacker").shape:
            raise NotImplementedError("it takes discrete actions; mixture is for continuous ones")
        if env.action_space("defender").shape and not several_pmus:
            raise NotImplementedError("it takes one extra PMU")
        self._env, self._settings, self.rounds = env, settings, int(env.game.rounds)
        affordable = min(steps // _LEAST_UPDATES, _MOST_LOGITS // env.action_space("attacker").n)
        self.episodes = max(int(min(settings.batch, affordable)) // self.rounds, 1)
        self.updates = steps // (self.episodes * self.rounds)
        self.rng = torch.Generator().manual_seed(seed)
        self._batch = pmu_env.BatchEnv(self.episodes, env.game)
        self._batch.reset(seed)
        self._played, self._largest_reward = 0, 1e-12
        self._yields, self._is_standard = 0, True
        self._seen: WeakSet[nn.Module] = WeakSet()

    @property
    def progress(self) -> float:
        """The share of the budget that was spent before the latest `play`."""
        return max(self._played - 1, 0) / self.updates

    @property
    def reward_scale(self) -> float:
        """What the latest batch's rewards were divided by: the largest size of one so far."""
        return self._largest_reward

    def anneal(self, first: float, last: float) -> float:
        """A weight that moves geometrically over the run; in a straight line if an end is 0."""
        if first > 0 and last > 0:
            return float(first ** (1 - self.progress) * last**self.progress)
        return first + (last - first) * self.progress

    def fading(self, last_share: float) -> float:
        """A factor for a learning rate: after the warm-up it falls in a line, from 1 to this."""
        return min(self._played / self._settings.warm_up, 1 - self.progress * (1 - last_share))

    def new_network(self) -> nn.Module:
        """The network that the settings ask for, untrained."""
        return make_network(self._env, self.rng, self._settings)

    def play(
        self, network: nn.Module, *others: nn.Module, behaviour: Callable[..., Tensor] | None = None
    ) -> tuple[Episodes, dict[str, Output]]:
        """Play a batch of episodes by the softmax of the network's logits.

        Args:
            behaviour: to play otherwise, a function of `(agent, turn, is_legal, logits, ...)` that
                gives a weight for each action. It gets the logits of `others` too.

        Returns:
            The episodes, and what `evaluate(network, episodes)` would give, gradients included.
        """
        self._look_at(network, *others)
        memo = Memo(needs_values=True)
        other_memos = [Memo(needs_values=False) for _ in others]
        attacker, defender, rewards = _Moves(), _Moves(), []
        players = {"attacker": attacker, "defender": defender}
        for turn in range(self.rounds):
            for agent, moves in players.items():
                seen = as_tensors(self._batch.observe(agent))
                is_legal = legal_actions(self._env.game, agent, self._batch.action_mask(agent))
                output = ask(network, agent, seen, is_legal, memo)
                if behaviour is None:
                    weights = output.logits.detach().softmax(-1)
                else:
                    logits = [output.logits.detach()]
                    for other, other_memo in zip(others, other_memos, strict=True):
                        logits.append(ask(other, agent, seen, is_legal, other_memo).logits.detach())
                    weights = _checked(agent, behaviour(agent, turn, is_legal, *logits), is_legal)
                moves.observations.append(seen)
                moves.is_legal.append(is_legal)
                moves.outputs.append(output)
                moves.actions.append(self._draw(weights))
            _, paid, _ = self._batch.step(
                attacker.actions[-1].numpy(), defender.actions[-1].numpy()
            )
            rewards.append(torch.as_tensor(paid, dtype=torch.float32))
        self._played += 1
        outputs = {agent: stack_outputs(moves.outputs) for agent, moves in players.items()}
        return self._episodes(players, stack_rounds(rewards)), outputs

    def report(self, network: nn.Module) -> Iterator[tuple[Policy, Policy]]:
        """Call it after every update, as `yield from run.report(network)`.

        Twenty times in a run it yields the network's policies, which go on learning with it. The
        benchmark scores and saves the last report within the budget, whether yielded or not.
        """
        self._look_at(network)
        settings = self._settings
        note_in_run(rule_settings=vars(settings), trials=settings.TRIALS)
        if settings.LEARNT_MODEL:
            note_in_run(learnt_model=True)
        pair = self._policies(network)
        state = network.state_dict().items()
        weights = {name: one.clone() for name, one in state if isinstance(one, Tensor)}
        is_within_budget = report_to_run(pair, partial(self._conclude, pair, weights))
        if self._played == self.updates and is_within_budget:
            save(network, self._env.game)
        due = self._played * _REPORTS // self.updates
        if due > self._yields or self._played == self.updates:
            self._yields = due
            yield pair

    def _policies(self, network: nn.Module) -> tuple[Policy, Policy]:
        game = self._env.game
        return Policy(network, game, "attacker"), Policy(network, game, "defender")

    def _conclude(self, pair: tuple[Policy, Policy], weights: Tensors) -> tuple[Policy, Policy]:
        """Save and give a reported pair with the weights that it had then."""
        network = pair[0].network
        now = network.state_dict()
        if not all(torch.equal(now[name], weights[name]) for name in weights):
            network = frozen_copy(network)
            network.load_state_dict(now | weights)
            pair = self._policies(network)
        save(network, self._env.game)
        note_in_run(standard_network=self._is_standard and all(map(_is_standard, self._seen)))
        return pair

    def _look_at(self, *networks: nn.Module) -> None:
        """The suite marks a run in which any other network than the standard one plays."""
        for network in networks:
            if network not in self._seen:
                self._seen.add(network)
                self._is_standard &= _is_standard(network)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_seen"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_yields": 0, "_seen": WeakSet()} | state)

    def _draw(self, weights: Tensor) -> Tensor:
        """An action for each row, in proportion to its weight."""
        totals = weights.cumsum(-1)
        if not (totals[..., -1] > 0).all():
            raise pmu_env.InputError(
                "the network's logits are NaN: check the loss, or lower the learning rate"
            )
        drawn = (1 - torch.rand((*totals.shape[:-1], 1), generator=self.rng)) * totals[..., -1:]
        return torch.searchsorted(totals, drawn).squeeze(-1)

    def _episodes(self, players: dict[str, _Moves], rewards: Tensor) -> Episodes:
        self._largest_reward = max(self._largest_reward, float(rewards.abs().max()))
        rewards = rewards / self._largest_reward
        first = players["attacker"].observations[0]
        return Episodes(
            actions={agent: stack_rounds(moves.actions) for agent, moves in players.items()},
            is_legal={agent: stack_rounds(moves.is_legal) for agent, moves in players.items()},
            rewards={"attacker": rewards, "defender": -rewards},
            _district={key: first[key] for key in DISTRICT} if isinstance(first, dict) else {},
            _attacker=players["attacker"].stack_observations(),
            _defender=players["defender"].stack_observations(),
        )


def _is_standard(network: Any) -> bool:
    if type(network) not in (MLP, GraphNetwork) or not network.is_standard:
        return False
    return layout_of(network) == getattr(network, "layout", None)


def _checked(agent: str, weights: Tensor, is_legal: Tensor) -> Tensor:
    """A behaviour's weights, with none on illegal actions."""
    if weights.shape == is_legal.shape:
        weights = weights.where(is_legal, 0).float()
        if (weights >= 0).all() and (weights.sum(-1) > 0).all():
            return weights
    raise pmu_env.InputError(
        f"behaviour must give the {agent} weights of shape {tuple(is_legal.shape)}: none negative "
        "or NaN, and in each row one above 0 for a legal action"
    )


def frozen_copy(network: nn.Module) -> nn.Module:
    """A copy that takes no gradients, as for a target or an average."""
    # Torch refuses to copy a computed tensor, such as an output that a layer has kept.
    attributes = [value for layer in network.modules() for value in vars(layer).values()]
    computed = [value for value in attributes if isinstance(value, Tensor) and not value.is_leaf]
    detached: dict[int, Any] = {id(tensor): tensor.detach() for tensor in computed}
    return copy.deepcopy(network, detached).requires_grad_(False).eval()


@torch.no_grad()
def move_towards(follower: nn.Module, network: nn.Module, rate: float) -> None:
    """Move a frozen copy's weights by this share of the way to the network's."""
    for weights, goal in zip(follower.parameters(), network.parameters(), strict=True):
        weights.lerp_(goal, rate)
    for buffer, goal_buffer in zip(follower.buffers(), network.buffers(), strict=True):
        buffer.copy_(goal_buffer)


def descend(optimiser: torch.optim.Optimizer, loss: Tensor, lr: float) -> None:
    """One step down the gradient of the loss, at this learning rate."""
    optimiser.zero_grad()
    torch.autograd.backward(loss)
    for group in optimiser.param_groups:
        group["lr"] = lr
    optimiser.step()
