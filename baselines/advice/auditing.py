"""`audit`: how exposed the PMUs are that a grid has, and where the next ones should go."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np

from pmu_env import Noise, usage
from pmu_env.errors import whole_number
from pmu_env.estimation.equipment import find_equipment
from pmu_env.estimation.limits import Limits
from pmu_env.placement.observability import ZeroInjection
from pmu_env.placement.optimal import complete_placement
from pmu_env.proofs import exposure
from pmu_env.proofs.exposure import TOLERANCE, Finding, Installation
from pmu_env.proofs.groups import check_holds, worst_groups
from pmu_env.readers.loading import load_network
from pmu_env.readers.tables.named import Columns

from .audit_report import RANKED, Audit
from .findings import Addition, Exposure, Group

_log = logging.getLogger(__name__)

Findings = dict[exposure.Group, Finding]


def audit(
    grid: Any,
    pmus: Iterable[int] | None = None,
    *,
    zero_injection: ZeroInjection = False,
    noise: Noise | None = None,
    limits: Limits | None = None,
    budget: int = 0,
    meters: Any = None,
    holds: int = 1,
    forbidden: Iterable[int] = (),
    columns: Columns | None = None,
) -> Audit:
    """How far someone who controls some of these PMUs can move the estimate unnoticed.

    Args:
        grid: anything that `load_grid` takes. Lines and reactances are enough.
        pmus: the installed PMUs, which need not observe the grid. Default: those of `place_pmus`.
        zero_injection: use the balances of the grid's zero-injection buses, or of these buses.
        noise: of the PMUs, and the rate of false alarms. Default: 0.1°, 1 MW and 1 %.
        limits: the largest error of an angle in degrees, and of a flow in per unit or as text such
            as `"10MW"`. Default: 1° and 10 MW, whatever the case's base is.
        budget: add up to so many PMUs, one at a time.
        meters: SCADA meters, which the attacker cannot reach, as for `ControlRoom`.
        holds: how many PMUs the attacker controls together.
        forbidden: buses that cannot take an added PMU.
        columns: of a table, as for `load_grid`.

    >>> result = audit("case14", [2, 6, 7, 9], budget=1)
    >>> result, result.added[0].bus
    (<Audit of case14: PMU 6 loses 7.581>, 5)
    """
    budget = whole_number("budget", budget, 0)
    grid = load_network(grid, columns)
    equipment = find_equipment(grid, pmus, meters, zero_injection, noise, limits)
    topology = equipment.flow.topology
    holds = check_holds(holds, len(equipment.pmus))
    barred = set(topology.find("forbidden", forbidden).tolist())
    installation = Installation(equipment)

    _log.info("auditing")
    usage.report_exact_model()
    survey = installation.survey(RANKED)
    singles = survey.findings
    findings, bound = _against(installation, singles, holds)
    exposed = (
        _exposure(_group(installation, alone, singles[alone]), alone[0] in survey.unchecked)
        for alone in _worst_first(singles)
    )
    groups = (
        _group(installation, held, findings[held]) for held in _worst_first(findings)[:RANKED]
    )
    return Audit(
        grid=equipment.grid,
        pmus=topology.numbered(equipment.pmus),
        zero_injection=topology.numbered(equipment.zibs),
        noise=equipment.noise,
        limits=equipment.limits,
        exposed=tuple(exposed),
        unobserved=tuple(np.delete(topology.numbers, installation.estimator.observed).tolist()),
        error_without_attack=installation.error_without_attack(survey),
        budget=budget,
        added=_add_greedily(installation, findings, budget, barred),
        needed=_needed_to_observe(installation),
        meters=equipment.listed_meters(),
        holds=holds,
        several=tuple(groups) if holds > 1 else (),
        several_bound=bound if holds > 1 else None,
    )


def _against(
    installation: Installation, singles: Findings, holds: int
) -> tuple[Findings, float | None]:
    """The findings on groups of this size, and the bound over all such groups, if there is one."""
    findings, is_complete = singles, True
    if holds > 1:
        findings, is_complete = worst_groups(installation, singles, holds)
    return findings, max(one.upper for one in findings.values()) if is_complete else None


def _needed_to_observe(installation: Installation) -> tuple[int, ...]:
    topology = installation.flow.topology
    if len(installation.estimator.observed) == topology.size:
        return ()
    _log.info("placing the PMUs that would observe the rest")
    complete = complete_placement(topology, installation.equipment.zibs, installation.pmus)
    return tuple(sorted(set(complete.pmus).difference(topology.numbered(installation.pmus))))


def _worst_first(findings: Findings) -> list[exposure.Group]:
    return sorted(findings, key=lambda group: -findings[group].loss)


def _group(installation: Installation, held: exposure.Group, finding: Finding) -> Group:
    numbers, estimator = installation.flow.topology.numbers.tolist(), installation.estimator
    rows = installation.readings_of(*held)
    angle_errors: dict[int, float] = {}
    flow_errors: dict[int, dict[int, float]] = {numbers[pmu]: {} for pmu in held}
    for row, error in zip(rows, (finding.attack * installation.limits[rows]).tolist(), strict=True):
        near, far = numbers[estimator.readings.near[row]], numbers[estimator.readings.far[row]]
        if near == far:
            angle_errors[far] = error
        else:
            flow_errors[near][far] = error
    return Group(
        pmus=tuple(flow_errors),
        loss=finding.loss,
        upper_bound=finding.upper,
        angle_errors=angle_errors,
        flow_errors=flow_errors,
        alarm_probability=finding.alarm,
        most_moved_bus=numbers[estimator.observed[finding.moved]],
        most_moved_by=finding.moved_by,
    )


def _exposure(alone: Group, unchecked: bool) -> Exposure:
    (pmu,) = alone.pmus
    return Exposure(
        pmu=pmu,
        loss=alone.loss,
        upper_bound=alone.upper_bound,
        angle_error=alone.angle_errors[pmu],
        flow_errors=alone.flow_errors[pmu],
        alarm_probability=alone.alarm_probability,
        most_moved_bus=alone.most_moved_bus,
        most_moved_by=alone.most_moved_by,
        unchecked=unchecked,
    )


def _add_greedily(
    installation: Installation, findings: Findings, budget: int, barred: set[int]
) -> tuple[Addition, ...]:
    topology = installation.flow.topology
    added: list[Addition] = []
    while len(added) < budget:
        _log.info("adding PMU %d of %d", len(added) + 1, budget)
        ranking = _worst_first(findings)[:RANKED]
        loss_before = findings[ranking[0]].loss
        bus = _best_bus(installation, ranking, barred)
        if bus is None:
            break
        installation = installation.with_pmu(bus)
        singles = installation.survey(ranked=1).findings
        findings, bound = _against(installation, singles, holds=len(ranking[0]))
        worst = _worst_first(findings)[0]
        if findings[worst].loss >= loss_before * (1 - 1e-4):
            break
        addition = Addition(
            bus=int(topology.numbers[bus]),
            loss=findings[worst].loss,
            upper_bound=bound,
            worst_pmu=int(topology.numbers[worst[0]]),
            unobserved=topology.size - len(installation.estimator.observed),
            held_with=topology.numbered(list(worst[1:])),
        )
        added.append(addition)
    return tuple(added)


def _best_bus(
    installation: Installation, ranking: list[exposure.Group], barred: set[int]
) -> int | None:
    """The free bus within two lines of the worst group that leaves the least worst loss.

    A bus is judged by a search of the ranked groups, and of the worst with the new PMU in place of
    each member. Where another group becomes the worst, many buses leave nearly the same loss: of
    those it takes the one that does most for the group that is the worst now.
    """
    topology, worst = installation.flow.topology, ranking[0]
    neighbours = topology.neighbours
    nearby = {far for pmu in worst for near in neighbours[pmu] for far in neighbours[near]} - barred
    worst_loss: dict[int, float] = {}
    local_loss: dict[int, float] = {}
    for bus in sorted(nearby.intersection(topology.free_buses(installation.pmus).tolist())):
        _log.debug("trying bus %d", topology.numbers[bus])
        trial = installation.with_pmu(bus)
        local = combinations(sorted([*worst, bus]), len(worst))
        local_loss[bus] = worst_loss[bus] = max(map(trial.search, local))
        for group in ranking[1:]:
            if worst_loss[bus] > min(worst_loss.values()) * (1 + TOLERANCE):
                break
            worst_loss[bus] = max(worst_loss[bus], trial.search(group))
    least = min(worst_loss.values(), default=math.inf)
    as_good = [bus for bus, loss in worst_loss.items() if loss <= least * (1 + TOLERANCE / 10)]
    return min(as_good, key=local_loss.__getitem__, default=None)
