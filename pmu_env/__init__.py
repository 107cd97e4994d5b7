"""A power-grid security game for multi-agent RL, with an exact score against Nash play.

The public interface is the names in `__all__` and their members without a leading underscore.
"""

from importlib.metadata import version

from .campaign.campaign import Campaign
from .continuous.game import ContinuousGame
from .core.score import Score
from .districts.game import Districts
from .drawing.pictures import plot_strategies
from .envs.aec import env
from .envs.batch import BatchEnv
from .envs.extras import openspiel_game, sb3_vec_env
from .envs.extras import register_all as _register_all
from .envs.parallel import parallel_env
from .errors import InputError, TooLargeError
from .estimation.control_room import ControlRoom
from .grid.grid import Grid
from .kinds import make_game
from .migration import load_pickle
from .noise import Noise
from .old_modules import register_old_modules as _register_old_modules
from .one_shot.attacks import Attack
from .one_shot.game import Game
from .placement.observability import observed_buses
from .placement.optimal import Placement, place_pmus
from .readers.loading import load_grid
from .scoring import best_response, score
from .tasks import CAMPAIGNS, CONTINUOUS, DISTRICTS, TASKS

__version__ = version("pmu-env")
__all__ = [
    "CAMPAIGNS",
    "CONTINUOUS",
    "DISTRICTS",
    "TASKS",
    "Attack",
    "BatchEnv",
    "Campaign",
    "ContinuousGame",
    "ControlRoom",
    "Districts",
    "Game",
    "Grid",
    "InputError",
    "Noise",
    "Placement",
    "Score",
    "TooLargeError",
    "best_response",
    "env",
    "load_grid",
    "load_pickle",
    "make_game",
    "observed_buses",
    "openspiel_game",
    "parallel_env",
    "place_pmus",
    "plot_strategies",
    "sb3_vec_env",
    "score",
]

_register_all()
_register_old_modules()
del version
