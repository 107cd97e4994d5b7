"""Samples of what users pickle, and what they can see of each.

Run as a module with a release installed, it writes that release's file for tests/data.
"""

import gzip
import pickle
import sys
from dataclasses import asdict

import gymnasium
import numpy as np

import pmu_baselines
import pmu_env

from .cases import branch, bus, case, gen


def own_grid():
    """Two reference buses, of which the higher is first, parallel branches and a tap."""
    buses = [bus(50, 3, va=4), bus(10, 3, va=7), bus(20, 2, 20), bus(30, 1, 90, 30, 1.5), bus(40)]
    lines = [(10, 20, 0.06), (20, 30, 0.19, 0.97), (30, 20, 0.3), (40, 30, 0.17), (40, 50, 0.25)]
    return case(buses, [gen(50), gen(10), gen(20, 60)], [branch(*line) for line in lines])


def named_grid():
    """With a name for a bus, and a star point."""
    graph = pmu_env.load_grid("case9").to_networkx()
    graph.nodes[5]["bus_name"] = "Mill"
    graph.nodes[4]["star_point"] = "the transformer 1-5-9"
    return pmu_env.load_grid(graph)


def environments(task, name=None):
    """Each form, in the middle of seeded play."""
    both, turns = pmu_env.parallel_env(task, 3, "ansi"), pmu_env.env(task, 3)
    both.reset(seed=1)
    both.action_space("attacker").seed(7)
    both.step({"attacker": 0, "defender": 0})
    turns.reset(seed=2)
    for action in (0, 0, 1):
        turns.step(action)
    batch = pmu_env.BatchEnv(3, task)
    batch.reset(seed=3)
    batch.step([0, 1, 2], [0, 0, 1])
    single = gymnasium.make("pmu_env/Attacker-v0", case=task, opponent={0: 0.3, 1: 0.7})
    single.reset(seed=4)
    vector = gymnasium.make_vec("pmu_env/Defender-v0", 3, case=task, opponent={0: 0.5, 1: 0.5})
    vector.reset(seed=5)
    vector.step(np.zeros(3, int))
    sb3 = pmu_env.sb3_vec_env("attacker", 2, task)
    sb3.seed(6)
    sb3.reset()
    forms = {"parallel": both, "aec": turns, "batch": batch, "single": single, "vector": vector}
    return {f"{form} {name or task}": env for form, env in {**forms, "sb3": sb3}.items()}


def samples():
    options = {"magnitude": 0.2, "norm": 2, "affected": "both-ends", "extra_pmus": 2}
    loads = pmu_env.make_game("ieee14-loads")
    learner = pmu_baselines.Exp3(3, seed=0)
    learner.act()
    learner.update(1.0)
    found = {
        "grid": pmu_env.load_grid(own_grid()),
        "game": pmu_env.Game("case14", [2, 6, 9], True, [13, 1, 4], **options),
        "game own": pmu_env.Game(own_grid(), [20], [30, 40]),
        "game zibs": pmu_env.make_game("case57", zero_injection=True, attacks="stealthy"),
        "game stealthy": pmu_env.Game("case14", attacks="stealthy"),
        "game at": loads.at(pmu_env.BatchEnv(1, loads).reset(seed=3)[0]),
        "attack": pmu_env.Attack(6, [11, 12], True),
        "attacks": pmu_env.Game("case14", attacks="stealthy").attacks,
        "placement": pmu_env.place_pmus("case14"),
        "score": pmu_env.score("ieee14", None, None),
        "solution": pmu_baselines.solve("ieee14-k2"),
        "plan": pmu_baselines.plan("case14", 1),
        "exp3": learner,
        "results": pmu_baselines.benchmark("ieee14", "exp3", seeds=1, steps=10, jobs=1),
        "reproduction": pmu_baselines.reproduce(rounds=100),
        "fresh": pmu_env.parallel_env("ieee14-k2"),
        **environments("ieee14"),
        **environments("ieee14-loads"),
    }
    if hasattr(pmu_env, "Campaign"):
        spiel = pmu_env.openspiel_game("ieee14-campaign3")
        found |= {
            "game noise": pmu_env.Game("case14", noise=pmu_env.Noise(0.2, 0.02, 0.05)),
            "campaign": pmu_env.Campaign("case14", 2, zero_injection=True),
            "policies": pmu_baselines.solve(pmu_env.Campaign("case14", 2)),
            "openspiel": spiel.new_initial_state().child(1).child(0),
            **environments("ieee14-noise"),
            **environments("ieee14-campaign3"),
        }
    if hasattr(pmu_env, "ContinuousGame"):
        continuous = pmu_env.ContinuousGame("case9", limits=(0.5, 0.05))
        found |= {
            "continuous": continuous,
            "attacker": pmu_baselines.solve(continuous),
            "audit": pmu_baselines.audit("case9", budget=1),
            "diagnosis": pmu_baselines.diagnose(pmu_env.Campaign("case14", 2), None, None),
        }
    if hasattr(pmu_env, "Districts"):
        districts = pmu_env.Districts(["case14"], ["case9"], size=6, rounds=3, num_train=3)
        found |= {
            "names": named_grid(),
            "districts": districts,
            "policies districts": pmu_baselines.solve(districts),
            "diagnosis districts": pmu_baselines.diagnose(districts, None, None),
            **environments(districts, "districts"),
        }
    if hasattr(pmu_env, "ControlRoom"):
        room = pmu_env.ControlRoom("case9", meters=[(4, 5, 3), (7, None)], loads=[0.5, 1])
        found |= {
            "room": room,
            "samples": room.sample(3, "random", seed=0),
            "groups": pmu_baselines.audit("case9", meters=[(4, 5)], holds=2, budget=1),
            "detectors": pmu_baselines.score_detectors(room, {}, rows=600_000, progress=False),
            "ranking": pmu_baselines.suite(labels={"mmd": "MMD"}),
        }
    return found


def _parallel(env):
    drawn, picture = env.action_space("attacker").sample(), env.render()
    return [
        drawn,
        picture,
        env.step({"attacker": 0, "defender": 0}),
        env.step({"attacker": 1, "defender": 0}),
        env.reset(),
    ]


def _aec(env):
    return [env.agent_selection, env.step(0), env.last(), env.reset() and None, env.last()]


def _single(env):
    return [env.step(0), env.reset(), env.step(0), env.reset(), env.step(1)]


def _measures(game):
    return [repr(game), game.pmus, game.candidates, _fields(pmu_env.score(game, None, None))]


def _fields(value):
    names = "nash_conv", "relative_nash_conv", "worst_case_loss", "detection_rate", "payoff"
    return [getattr(value, name) for name in names if hasattr(value, name)]


def _audit(audit):
    """What release 0.3.0 had of it."""
    data = audit.to_dict()
    for key in ("needed", "meters", "holds", "groups"):
        data.pop(key, None)
    for addition in data["added"]:
        addition.pop("held_with", None)
    for exposure in data["exposed"]:
        exposure.pop("unchecked", None)
    return data


def _detectors(report):
    """What release 0.5.0 had of it."""
    data = report.to_dict()
    for key in ("floor", "ceiling", "settings"):
        data.pop(key, None)
    for row in data["rows"]:
        for key in ("held", "found_by", "losses", "shifted_false_alarm"):
            row.pop(key, None)
    return data


_SEEN = {
    "grid": lambda grid: [grid.name, grid.lines, grid.angles, grid.zero_injection_buses],
    "game": lambda game: [*_measures(game), game.payoff_matrix()],
    "campaign": _measures,
    "names": lambda grid: [grid.names[5], *grid.star_points, grid.angles],
    "districts": lambda game: [repr(game), _fields(pmu_env.score(game, None, None))],
    "continuous": lambda game: [repr(game), game.pmus, game.candidates, *map(str, game.readings)],
    "attacker": lambda s: [s.value, *s.attacker, s.to_dict()["defender"]],
    "audit": _audit,
    "groups": lambda audit: audit.to_dict(),
    "room": lambda room: [room.readings, room.matrix, vars(room.sample(3, "scaled", seed=1))],
    "samples": vars,
    "detectors": lambda report: [_detectors(report), report["chi-square"].attacks],
    "ranking": lambda ranking: [
        [row["label"], row["iqm"]] for row in sorted(ranking.rows, key=lambda row: row["iqm"])
    ],
    "diagnosis": str,
    "attack": str,
    "attacks": lambda attacks: [*map(str, attacks), attacks.index("PMU 2: line 2-3")],
    "placement": asdict,
    "score": _fields,
    "solution": lambda s: [
        s.value,
        s.to_dict()["attacker"],
        s.game.nash_conv(s.attacker, s.defender),
    ],
    "policies": lambda s: [s.value, _fields(pmu_env.score(s.game, s.attacker, s.defender))],
    "plan": lambda plan: [plan.game.pmus, plan.exposed, [row.fixed_loss for row in plan.rows]],
    "exp3": lambda learner: [learner.average, [learner.act() for _ in range(9)], learner.update(1)],
    "results": lambda r: [
        r.summary[0]["nash_conv"],
        r.policies("ieee14", "exp3"),
        "exp3" in str(r),
    ],
    "reproduction": lambda r: ["0.3774" in str(r), len(r.to_dict()["comparisons"])],
    "openspiel": lambda state: state.child(1).child(0).child(2).child(1).returns(),
    "fresh": lambda env: env.reset(seed=0),
    "parallel": _parallel,
    "aec": _aec,
    "batch": lambda env: [env.step([0, 1, 1], [0, 0, 1]) for _ in range(4)],
    "single": _single,
    "vector": lambda env: [env.step(np.array([0, 1, 1]))[:3] for _ in range(4)],
    "sb3": lambda env: [env.step(np.array([0, 1]))[:3] for _ in range(4)],
}


def seen(name, sample):
    """What a user gets from going on with a sample, as a flat list of numbers and text."""
    return list(_flat(_SEEN[name.split()[0]](sample)))


def _flat(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for part in value:
            yield from _flat(part)
    else:
        yield value


if __name__ == "__main__":
    stored = {name: pickle.dumps(sample) for name, sample in samples().items()}
    expected = {name: seen(name, pickle.loads(data)) for name, data in stored.items()}
    with gzip.GzipFile(sys.argv[1], "wb", mtime=0) as file:
        pickle.dump({name: (stored[name], expected[name]) for name in stored}, file)
