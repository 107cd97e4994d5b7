"""A power-grid security game for multi-agent RL, with an exact score against Nash play.

The public interface is the names in `__all__` and their members without a leading underscore.
"""

from importlib.metadata import version

from .envs.batch import BatchEnv
from .envs.pettingzoo_envs import env, parallel_env
from .envs.pictures import plot_strategies
from .envs.registration import register_all as _register_all
from .envs.scoring import Score, score
from .envs.tasks import TASKS, make_game
from .envs.vector import sb3_vec_env
from .errors import InputError, TooLargeError
from .game.attacks import Attack
from .game.game import Game
from .grid.grid import Grid
from .placement.observability import observed_buses
from .placement.optimal import Placement, place_pmus
from .readers.loading import load_grid

__version__ = version("pmu-env")
__all__ = [
    "TASKS",
    "Attack",
    "BatchEnv",
    "Game",
    "Grid",
    "InputError",
    "Placement",
    "Score",
    "TooLargeError",
    "env",
    "load_grid",
    "make_game",
    "observed_buses",
    "parallel_env",
    "place_pmus",
    "plot_strategies",
    "sb3_vec_env",
    "score",
]

_register_all()
del version
