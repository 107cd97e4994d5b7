"""The package's shape: what imports what, what loads when, and what is public."""

import ast
import importlib.util
import re
import subprocess
import sys
import tomllib

import networkx as nx
import pytest

import pmu_env
from support import ROOT

# Each package's parts, from the bottom. Its other modules, such as errors, lie below them all.
# Parts in one string stand side by side, and import nothing of each other.
LAYERS = {
    "pmu_env": [
        *("grid", "readers", "placement", "estimation", "proofs", "core", "one_shot"),
        *("campaign continuous", "districts"),
        *("kinds", "drawing", "envs", "scoring", "migration", "old_modules"),
    ],
    "baselines": [
        *("openspiel", "solvers", "networks", "learners", "kinds"),
        *("paper advice harness certificates", "ranking detectors", "leaderboard", "cli"),
    ],
}
TO_COPY = ("pg", "self_play_ppo", "mmd", "rnad", "nfsp", "mixture", "graph_fit")
ADAPTED = ("gymnasium", "pettingzoo", "stable_baselines3")


def imports(source, package):
    """Every dotted name that the source of a module in `package` imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(
            ("import_module", "__import__")
        ):
            name = [*node.args, *(k.value for k in node.keywords if k.arg == "name")][0]
            known, top = isinstance(name, ast.Constant), package.partition(".")[0]
            yield importlib.util.resolve_name(name.value, package) if known else f"{top}.?"


def upward_imports(source, package, layer=None):
    """A module may import its own layer, lower ones, and the plain modules at the package's top.

    The top itself counts as upward, since it imports every layer. The baselines may import all of
    pmu_env.
    """
    own, _, inner = package.partition(".")
    layer, levels = layer or inner.partition(".")[0], [level.split() for level in LAYERS[own]]
    allowed = {path.stem for path in (ROOT / own).glob("[!_]*.py")}.difference(*levels)
    if layer:
        height = next(at for at, level in enumerate(levels) if layer in level)
        allowed = allowed.union([layer], *levels[:height])
    banned = ("baselines", *(() if layer == "envs" else ADAPTED)) if own == "pmu_env" else ()
    found = []
    for name in imports(source, package):
        top, part, *_ = [*name.replace("pmu_baselines", "baselines").split("."), ""]
        if top in banned or (top == own and part not in allowed):
            found.append(name)
    return found


@pytest.mark.parametrize("top", LAYERS)
def test_imports_point_one_way(top):
    """But mmd.py and its like import as the user's copy of them must."""
    paths = set((ROOT / top).rglob("*.py")) - {ROOT / top / "__init__.py"}
    found = {}
    for path in paths:
        package = ".".join(path.relative_to(ROOT).parts[:-1])
        layer = path.stem if package == top and path.stem in " ".join(LAYERS[top]).split() else None
        upward = upward_imports(path.read_text("utf-8"), package, layer)
        if path.stem in TO_COPY:
            upward = [name for name in upward if name != "pmu_baselines"]
        if path.name in ("algorithms.py", "saving.py"):  # these import a learner by its name
            upward.remove("baselines.?")
        if upward:
            found[path] = upward
    assert len(paths) > 50
    assert found == {}


@pytest.mark.parametrize(
    ("source", "package"),
    [
        ("from ..learners import exp3", "baselines.solvers"),
        ("from ..advice.planning import plan", "baselines.harness"),
        ("from pmu_baselines import solve", "baselines.learners"),
        ("from .harness import run", "baselines"),
    ],
)
def test_an_upward_or_sideways_import_in_the_baselines_is_caught(source, package):
    assert len(upward_imports(source, package)) == 1


def test_no_learner_imports_a_file_that_users_copy():
    """Such a file is no library. But graph_plan.py extends graph_fit.py, and shares its network."""
    importers = {
        path.name
        for path in (ROOT / "baselines/learners").rglob("*.py")
        for name in imports(path.read_text("utf-8"), ".".join(path.relative_to(ROOT).parts[:-1]))
        if set(name.split(".")) & set(TO_COPY)
    }
    assert importers == {"table.py", "graph_plan.py"}


@pytest.mark.parametrize(
    "source",
    [
        "from .. import envs",
        "from .. import errors, one_shot as rules",
        "from .. import Game",
        "from .. import *",
        "from ..envs import batch",
        "from ..envs.batch import BatchEnv",
        "from pmu_env import envs",
        "import pmu_env",
        "import numpy, pmu_env.placement.optimal as optimal",
        "def later():\n    from .. import envs",
        "if TYPE_CHECKING:\n    from pmu_baselines import Solution",
        "from gymnasium import spaces",
        "importlib.import_module('..envs', __package__)",
        "import_module(name=chosen)",
        "__import__('pmu_env.one_shot')",
    ],
)
def test_every_form_of_upward_import_is_caught(source):
    assert len(upward_imports(source, "pmu_env.grid")) == 1


def test_no_files_import_each_other():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for top in ("pmu_env", "baselines")
        for path in (ROOT / top).rglob("[!_]*.py")
    }
    graph = nx.DiGraph()
    for module, path in files.items():
        for name in imports(path.read_text("utf-8"), module.rpartition(".")[0]):
            targets = files.keys() & {name, name.rpartition(".")[0]}
            graph.add_edges_from((module, target) for target in targets)
    assert graph.has_edge("pmu_env.one_shot.game", "pmu_env.core.board")
    assert list(nx.simple_cycles(graph)) == []


def test_downward_imports_pass():
    source = "import numpy\nfrom .. import errors, grid\nfrom . import payoff"
    assert upward_imports(source, "pmu_env.one_shot") == []


def test_only_a_kinds_own_folder_and_the_two_tables_name_it():
    """Planning is for the paper's game alone, and the other kinds can be made from one."""
    naming = {
        str(path.relative_to(ROOT))
        for top in ("pmu_env", "baselines")
        for path in (ROOT / top).rglob("*.py")
        if re.search(
            r"isinstance\([^)]*(?<!pyspiel\.)\b(Game|Campaign|ContinuousGame|Districts)\b",
            path.read_text("utf-8"),
        )
    }
    assert naming == {
        "pmu_env/kinds.py",
        "pmu_env/campaign/campaign.py",
        "pmu_env/continuous/game.py",
        "baselines/advice/planning.py",
    }


def test_learners_use_the_public_interface():
    """Besides it they have type aliases, argument checks, and the base of what is pickled."""
    allowed = {*pmu_env.__all__, "", "arrays", "errors", "pickling"}
    used = {
        [*name.split("."), ""][1]
        for path in (ROOT / "baselines/learners").rglob("*.py")
        for name in imports(path.read_text("utf-8"), ".".join(path.relative_to(ROOT).parts[:-1]))
        if name.startswith("pmu_env")
    }
    assert "BatchEnv" in used
    assert used - allowed == set()


def test_importing_and_help_load_nothing_heavy():
    code = """
import sys
from pmu_baselines.cli.app import app
app(["--help"], standalone_mode=False)
print({"numba", "quantecon", "matplotlib", "pandas", "torch", "pyspiel"} & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "reproduce" in output
    assert output.endswith("set()\n")


def test_it_works_with_a_pettingzoo_that_has_no_registry():
    code = "import pettingzoo; vars(pettingzoo).pop('register', 0); import pmu_env; pmu_env.env()"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        path.parent for top in ("pmu_env", "baselines") for path in (ROOT / top).rglob("*.py")
    }
    names = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert {name.replace("pmu_baselines", "baselines") for name in listed} == names
