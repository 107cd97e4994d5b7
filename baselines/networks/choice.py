"""The settings that all update rules share, and the network that those choose."""

from __future__ import annotations

import importlib
import os
import pkgutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import nn

import pmu_env
from pmu_env.errors import InputError, located, whole_number

from ..openspiel.game import SpielGame, game_of
from ..run_context import budget_of_run
from ..settings import check_names, check_values, make_settings
from .graph import GraphNetwork
from .mlp import MLP

_NETWORKS = ("standard", "flat", "without-gaps")
_LONG_BUDGET = 1_000_000


@dataclass(frozen=True)
class Settings:
    """The base of a rule's frozen dataclass of settings. Numbers are checked by their defaults.

    The fields' defaults are for one round on one grid. A subclass can replace some in the class
    attributes `CAMPAIGNS` and `DISTRICTS`, and name in `SHARES` the fields that are at most 1.
    `LONG_CAMPAIGNS` goes on top of `CAMPAIGNS` on a budget of over a million rounds, and
    `OPENSPIEL` on top of those in OpenSpiel's games.

    Two more go into the rule's row in the suite: `TRIALS`, how many chose each family's settings,
    and `LEARNT_MODEL`, whether it learns a model of the rewards or a critic of both players' moves.

    Attributes:
        batch: rounds between two updates; 192 on districts. A small budget gets a smaller batch.
        warm_up: the updates over which `SelfPlay.fading` rises to 1; 30 on districts.
        network: `"standard"`, or your own class, also as `"module:Class"`. On districts, `"flat"`
            is the MLP, and `"without-gaps"` the graph network without its angle gaps.
        hidden: units in a layer. The standard is 64, and on districts 32 for each bus.
        district_layers: of the graph network, those that see only the district.
        player_layers: and those that also see a player's past.
    """

    batch: int = 2048
    warm_up: int = 1
    network: Any = "standard"
    hidden: int | None = None
    district_layers: int = 2
    player_layers: int = 1

    CAMPAIGNS: ClassVar[Mapping[str, Any]] = {}
    LONG_CAMPAIGNS: ClassVar[Mapping[str, Any]] = {}
    DISTRICTS: ClassVar[Mapping[str, Any]] = {}
    OPENSPIEL: ClassVar[Mapping[str, Any]] = {}
    SHARES: ClassVar[tuple[str, ...]] = ()
    TRIALS: ClassVar[int | None] = None
    LEARNT_MODEL: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_values(self, self.SHARES)
        if self.hidden is not None:
            whole_number("hidden", self.hidden, 1)
        if self.TRIALS is not None:
            whole_number("TRIALS", self.TRIALS, 1)
        own_network(self)

    @classmethod
    def for_game(cls, game: Any, steps: int = 0, **given: Any) -> Self:
        """The given settings, and otherwise the defaults of the game's family.

        `steps` is the budget. In the benchmark it defaults to that of the run.
        """
        if "__dataclass_fields__" not in vars(cls) and vars(cls).get("__annotations__"):
            raise InputError(f"put @dataclass(frozen=True) before the class {cls.__name__}")
        for family in ("CAMPAIGNS", "LONG_CAMPAIGNS", "DISTRICTS", "OPENSPIEL"):
            with located(f"{cls.__name__}.{family}"):
                check_names(cls, getattr(cls, family))
        defaults = dict(cls.CAMPAIGNS) if game.rounds > 1 else {}
        if game.rounds > 1 and (steps or budget_of_run()) > _LONG_BUDGET:
            defaults |= cls.LONG_CAMPAIGNS
        if isinstance(game, SpielGame):
            defaults |= cls.OPENSPIEL
        if _has_graphs(game) and given.get("network", cls.network) != "flat":
            defaults = {"batch": 192, "warm_up": 30, **cls.DISTRICTS}
        return make_settings(cls, {**defaults, **given})


def standard_network(case: Any, rng: torch.Generator) -> nn.Module:
    """A game's standard network, untrained: the graph network on districts, and else the MLP."""
    return make_network(pmu_env.parallel_env(game_of(case)), rng, Settings())


def make_network(env: Any, rng: torch.Generator, settings: Settings) -> nn.Module:
    if own := own_network(settings):
        return own(env, rng)
    sizes: dict[str, Any] = {} if settings.hidden is None else {"hidden": settings.hidden}
    if settings.network == "flat" or not _has_graphs(env.game):
        return MLP(env, rng, **sizes)
    sizes |= {"district_layers": settings.district_layers, "player_layers": settings.player_layers}
    return GraphNetwork(env.game.rounds, rng, **sizes, gaps=settings.network == "standard")


def own_network(settings: Settings) -> type[nn.Module] | None:
    """The user's class, if the settings name one."""
    network = settings.network
    if network in _NETWORKS:
        return None
    if isinstance(network, str) and ":" in network:
        if os.getcwd() not in sys.path:  # as for an algorithm
            sys.path.insert(0, os.getcwd())
        importlib.invalidate_caches()
        try:
            network = pkgutil.resolve_name(network)
        except Exception as error:  # the user's module can raise anything
            raise InputError(f"cannot load the network {network}: {error!r}") from None
    if not isinstance(network, type) or not issubclass(network, nn.Module):
        raise InputError(
            f"network must be one of {', '.join(map(repr, _NETWORKS))}, or a subclass of nn.Module "
            f"that takes (env, rng), also as 'module:Class'; not {network!r}"
        )
    return network


def _has_graphs(game: Any) -> bool:
    return isinstance(pmu_env.parallel_env(game).observation_space("attacker"), Mapping)
