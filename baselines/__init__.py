"""Players and experiments for `pmu_env`: exact solvers, learners, the paper and the benchmark.

The public interface is the names in `__all__` and their members without a leading underscore,
and the module `networks`, which loads torch when it is first used.
"""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from pmu_env.errors import SolverError

from .advice.audit_report import Audit
from .advice.auditing import audit
from .advice.planning import Plan, plan
from .detectors.report import DetectorReport
from .detectors.scoring import score_detectors
from .detectors.threat import ThreatModel
from .harness.results import Results, load_results
from .harness.sweep import benchmark
from .kinds.diagnosis import Diagnosis, diagnose
from .kinds.solving import solve
from .learners.sb3.policy import sb3_policy
from .paper.report import Reproduction, reproduce
from .ranking.ranking import Ranking
from .ranking.running import suite
from .run_context import current_run
from .solvers.campaign.methods import CampaignSolution
from .solvers.continuous.double_oracle import ContinuousSolution
from .solvers.matrix import lemke_howson, linear_program
from .solvers.one_shot.exp3 import Exp3, self_play
from .solvers.solution import Solution

__all__ = [
    "Audit",
    "CampaignSolution",
    "ContinuousSolution",
    "DetectorReport",
    "Diagnosis",
    "Exp3",
    "Plan",
    "Ranking",
    "Reproduction",
    "Results",
    "Solution",
    "SolverError",
    "ThreatModel",
    "audit",
    "benchmark",
    "current_run",
    "diagnose",
    "lemke_howson",
    "linear_program",
    "load_results",
    "plan",
    "reproduce",
    "sb3_policy",
    "score_detectors",
    "self_play",
    "solve",
    "suite",
]


def __getattr__(name: str) -> _ModuleType:
    if name != "networks":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _import_module(f"{__name__}.networks")
