"""Where a score's rows come from: a user's own, or fresh ones from a control room."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from pmu_env import ControlRoom
from pmu_env.arrays import Bools, Floats, from_torch
from pmu_env.errors import InputError, counted
from pmu_env.estimation.columns import as_readings
from pmu_env.estimation.control_room import equipment_of
from pmu_env.estimation.sampling import ATTACKS
from pmu_env.proofs.exposure import Installation

from .space import AttackSpace
from .threat import ThreatModel, check_room

MORE_DISPATCH = 0.05

_OUTLIER = 12  # standard deviations
_BLOCKS = 20
_CHUNK = 10_000  # rows that are sampled at once
_CHUNK_ENTRIES = 2**22  # and the most numbers of a user's rows
# Each use has a random stream of its own, and at most so many chunks of rows.
_CHUNKS = {"threshold": 10, "false alarms": 5, "loss": 5, "search": 1, "fit": 4, "checks": 1}
_CHUNKS |= dict.fromkeys((*ATTACKS, "own attacks", "attacker", "scale"), 1) | {"dispatch": 2}


class Experiment:
    """The rows of a threat model, which every detector gets alike.

    Attributes:
        attacks: the user's errors by name, each in the shape of some rows.
        pmus: the bus of each group, if those are PMUs.
    """

    pmus: tuple[int, ...] = ()

    def __init__(self, threat: ThreatModel, seed: int, attacks: Any) -> None:
        self.threat, self.seed = threat, seed
        self.space = AttackSpace(threat, self.rows("fit"))
        self._warn_of_odd_rows()
        attacks = {} if attacks is None else attacks
        if not isinstance(attacks, Mapping):
            raise InputError("attacks must be a dict by name, as in {'mine': errors}")
        self.attacks = {str(name): self._checked(name, attacks[name]) for name in attacks}

    def seeds(self, use: str) -> np.random.SeedSequence:
        # The key keeps these streams apart from those of a user's training data.
        return np.random.SeedSequence(self.seed, spawn_key=(2**31, list(_CHUNKS).index(use)))

    def rows(self, use: str) -> Floats:
        """Evenly spaced rows of the third that has this use. The thirds follow each other."""
        return self._third(use)[:: self._stride(use)]

    def count(self, use: str) -> int:
        return len(self.rows(use))

    def chunks(self, use: str, errors: Floats | None = None) -> Iterator[Floats]:
        """Those rows in batches that may be written to. They get these errors in turn."""
        start = 0
        for rows in self._honest_chunks(use):
            if errors is not None:
                added = errors[np.arange(start, start + len(rows)) % len(errors)]
                if errors.ndim == rows.ndim == 3:
                    rows += added
                else:
                    self.space.attacked_part(rows)[...] += added[:, None]
            start += len(rows)
            yield rows

    def standard_error(self, passes: Bools) -> float:
        """Of their share. Neighbouring rows can be alike, so the means of blocks count too."""
        blocks = [block.mean() for block in np.array_split(passes, _BLOCKS)]
        return float(max(passes.std() / len(passes) ** 0.5, np.std(blocks, ddof=1) / _BLOCKS**0.5))

    def sampled_attacks(self) -> dict[str, Iterator[Floats]]:
        """Attacked rows for each column of AUC. Of more attacks than rows, some are left out."""
        count = self.count("own attacks")
        spread = {
            name: errors[:: math.ceil(len(errors) / count)] for name, errors in self.attacks.items()
        }
        return {name: self.chunks("own attacks", errors) for name, errors in spread.items()}

    def probes(self) -> tuple[Floats, Floats]:
        """A few honest rows and a few attacked ones, to check a detector on."""
        rng, rows = np.random.default_rng(self.seeds("checks")), self.rows("checks")
        honest, attacked = np.split(
            rows[rng.choice(len(rows), min(256, len(rows) // 2 * 2), False)], 2
        )
        for row, group in zip(
            attacked, rng.integers(len(self.space.groups), size=len(attacked)), strict=True
        ):
            columns = self.space.groups[group]
            errors = self.threat.limits[columns] * rng.uniform(-1, 1, len(columns))
            self.space.attacked_part(row)[..., columns] += errors
        return honest, attacked

    def constant_attacks(self) -> Iterator[tuple[str, Floats]]:
        """The user's attacks, but those that do not add the same errors from the onset on."""
        for name, errors in self.attacks.items():
            if errors.ndim == 3:
                is_early = errors[:, : self.threat.onset].any((1, 2))
                changes = np.ptp(self.space.attacked_part(errors), 1).any(1)
                errors = errors[~is_early & ~changes, -1]
            yield name, errors

    def references(self) -> dict[str, Callable[[Floats], Any]]:
        """Detectors that only this source has."""
        return {}

    def shifted_rows(self) -> Iterator[Floats] | None:
        """Honest rows of another distribution, if this source can make some."""
        return None

    def proven(self) -> tuple[float, float] | None:
        return None

    def settings(self) -> dict[str, Any]:
        threat = self.threat
        *steps, readings = threat.honest.shape[1:]
        form = (
            f"windows of {steps[0]} steps, attacked from step {threat.onset}," if steps else "rows"
        )
        words = f"{len(threat.honest):,} {form} with {readings:,} readings"
        return {
            "description": f"{words} in {counted(len(threat.groups), 'group')}",
            "shape": list(threat.honest.shape),
            "onset": threat.onset,
            "groups": {name: columns.tolist() for name, columns in threat.groups.items()},
            "limits": threat.limits.tolist(),
        }

    def _honest_chunks(self, use: str) -> Iterator[Floats]:
        rows = self.rows(use)
        parts = math.ceil(rows.size / _CHUNK_ENTRIES)
        return (part.copy() for part in np.array_split(rows, parts))

    def _warn_of_odd_rows(self) -> None:
        """Either would mislead the references and the floor."""
        space, rows = self.space, self.space.levels(self.rows("fit"))
        if len(columns := (space.is_constant & (np.ptp(rows, 0) > 0)).nonzero()[0]):
            warnings.warn(
                f"the column {self.threat.names[columns[0]]!r} varies by under a millionth of its "
                "limit, so it counts as constant. If that is no rounding, give a smaller limit",
                stacklevel=4,
            )
        distances = np.linalg.norm((rows - space.mean) @ space.whitening, axis=1)
        if distances.max() > _OUTLIER + rows.shape[1] ** 0.5:
            row = distances.argmax() * self._stride("fit")
            warnings.warn(
                f"honest: row {row} lies {distances.max():.0f} standard deviations out, which "
                "weakens the references and lifts the floor. If it is a glitch, drop it",
                stacklevel=4,
            )

    def _third(self, use: str) -> Floats:
        first, second, third = np.array_split(self.threat.honest, 3)
        return {"fit": first, "search": first, "checks": first, "threshold": second}.get(use, third)

    def _stride(self, use: str) -> int:
        return math.ceil(len(self._third(use)) / (_CHUNKS[use] * _CHUNK))

    def _checked(self, name: str, given: Any) -> Floats:
        place, names, window = f"attacks {name!r}", self.threat.names, self.threat.honest.shape[1:]
        if self.threat.has_windows and np.ndim(given) == 3:
            given = np.asarray(from_torch(given))
            if given.shape[1:] != window:
                raise InputError(f"{place}: a window's errors must have the shape {window}")
            errors = as_readings(place, given.reshape(-1, len(names)), names).reshape(given.shape)
        else:
            errors = np.atleast_2d(as_readings(place, given, names))
        if not len(errors):
            raise InputError(f"{place} has no row")
        return errors


class RoomExperiment(Experiment):
    """A control room draws fresh rows for each use. It adds its χ² test and sampled attacks."""

    def __init__(self, room: ControlRoom, seed: int, attacks: Any) -> None:
        check_room(room)
        self.room, self.seed, self.pmus = room, seed, room.pmus
        honest = np.vstack([*self._honest_chunks("fit")])
        super().__init__(ThreatModel.from_room(room, honest), seed, attacks)
        if taken := self.attacks.keys() & set(ATTACKS):
            raise InputError(f"attacks: {min(taken)!r} is one of the room's; give another name")

    def rows(self, use: str) -> Floats:
        return self.threat.honest if use == "fit" else np.vstack([*self._honest_chunks(use)])

    def count(self, use: str) -> int:
        return _CHUNKS[use] * _CHUNK

    def sampled_attacks(self) -> dict[str, Iterator[Floats]]:
        own = {kind: self._sample(self.room, kind, kind) for kind in ATTACKS}
        return own | super().sampled_attacks()

    def standard_error(self, passes: Bools) -> float:
        return float(passes.std() / len(passes) ** 0.5)

    def references(self) -> dict[str, Callable[[Floats], Any]]:
        return {"chi-square": self.room.chi_square}

    def shifted_rows(self) -> Iterator[Floats]:
        arguments = self.room.__getstate__()
        arguments["dispatch_variation"] = min(arguments["dispatch_variation"] + MORE_DISPATCH, 1)
        with warnings.catch_warnings(action="ignore"):  # the room has given them already
            chunks = list(self._sample(ControlRoom(**arguments), "dispatch"))
        return iter(chunks)

    def proven(self) -> tuple[float, float]:
        """For the χ² test against one PMU: the audit's loss, and its bound."""
        findings = Installation(equipment_of(self.room)).survey(ranked=1).findings.values()
        return max(one.loss for one in findings), max(one.upper for one in findings)

    def settings(self) -> dict[str, Any]:
        given, base = self.room.__getstate__(), equipment_of(self.room).flow.base_mva
        noise, (angle, flow), hours = given["noise"], given["limits"], given["loads"]
        words = [
            f"{counted(len(given['pmus']), 'PMU')} and {counted(len(given['meters']), 'meter')}",
            f"noise {noise.angle:g} deg and {noise.flow * base:g} MW",
            f"limits {angle:g} deg and {flow * base:g} MW",
            f"loads ±{100 * given['load_variation']:g} %"
            + ("" if hours is None else f" around {counted(len(hours), 'hour')}"),
            f"dispatch ±{100 * given['dispatch_variation']:g} %",
        ]
        return {
            "description": "; ".join(words),
            "meters": [list(meter) for meter in given["meters"]],
            "zero_injection": list(given["zero_injection"]),
            "noise": {"degrees": noise.angle, "mw": noise.flow * base},
            "limits": {"degrees": angle, "mw": flow * base},
            "hours": 0 if hours is None else len(hours),
        } | {name: given[name] for name in ("load_variation", "dispatch_variation")}

    def _warn_of_odd_rows(self) -> None:
        """Its rows are as its arguments say."""

    def _honest_chunks(self, use: str) -> Iterator[Floats]:
        return self._sample(self.room, use)

    def _sample(self, room: ControlRoom, use: str, attacks: str | None = None) -> Iterator[Floats]:
        seeds = self.seeds(use)  # each sample spawns new streams from them
        for _ in range(_CHUNKS[use]):
            yield room.sample(_CHUNK, attacks, 1, seeds).readings
