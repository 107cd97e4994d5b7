"""The package's shape: what imports what, what loads when, and what is public."""

import ast
import subprocess
import sys
import tomllib

import pmu_baselines
import pmu_env
from support import ROOT

LAYERS = ["pmu_env.grid", "pmu_env.placement", "pmu_env.game", "pmu_env.envs", "baselines"]


def imports(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield ".".join([*base, node.module or ""])


def test_imports_point_one_way():
    for height, layer in enumerate(LAYERS[:-1]):
        banned = (*LAYERS[height + 1 :], "pmu_baselines")
        if layer != "pmu_env.envs":
            banned += ("gymnasium", "pettingzoo", "stable_baselines3")
        found = [
            name
            for path in (ROOT / layer.replace(".", "/")).rglob("*.py")
            for name in imports(path)
        ]
        assert "pmu_env.errors" in found
        assert [name for name in found if name.startswith(banned)] == []


def test_importing_and_help_load_nothing_heavy():
    code = """
import sys
from pmu_baselines.cli.app import app
app(["--help"], standalone_mode=False)
print({"numba", "quantecon", "matplotlib", "pandas", "torch"} & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "reproduce" in output
    assert output.endswith("set()\n")


def test_every_folder_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {
        path.parent for top in ("pmu_env", "baselines") for path in (ROOT / top).rglob("*.py")
    }
    names = {".".join(folder.relative_to(ROOT).parts) for folder in folders}
    assert {name.replace("pmu_baselines", "baselines") for name in listed} == names


def test_released_names_stay():
    released = {
        pmu_env: "TASKS Attack BatchEnv Game Grid InputError Placement Score TooLargeError env "
        "load_grid make_game observed_buses parallel_env place_pmus "
        "plot_strategies sb3_vec_env score",
        pmu_baselines: "Exp3 Plan Reproduction Results Solution SolverError benchmark lemke_howson "
        "linear_program load_results plan reproduce sb3_policy self_play solve",
    }
    for package, names in released.items():
        assert set(names.split()) <= set(package.__all__) <= set(vars(package))
