"""`current_run`: what a training function can know of its run, and where it can write."""

from __future__ import annotations

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pmu_env.errors import InputError

from .output import make_folder

_under_way: list[ActiveRun] = []


class CurrentRun:
    """The run that a training function is in.

    Attributes:
        task: the task's id; None outside the benchmark.
    """

    def __init__(
        self,
        task: str | None = None,
        stem: Path | None = None,
        rounds: Callable[[], int] = lambda: 0,
    ) -> None:
        self.task, self._stem, self._rounds = task, stem, rounds
        self._folder: Path | None = None
        self._writer: _EventFile | None = None

    @property
    def folder(self) -> Path:
        """A folder of this run's own, empty at first. Without `out`, it is a temporary one."""
        if self._folder is None:
            self._folder = _new_folder(self._stem or self._temporary_stem())
        return self._folder

    def log(self, **values: float) -> None:
        """Write numbers to TensorBoard, at the rounds played so far, if the sweep asks for it."""
        for name, value in values.items():
            try:
                number = float(value)
            except (TypeError, ValueError):
                raise InputError(f"log: {name} must be one number, not {value!r:.60}") from None
            self._write(f"train/{name}", number, self._rounds())

    def _write(self, tag: str, number: float, step: int) -> None:
        if self._writer is not None:
            self._writer.write(tag, number, step)

    def _temporary_stem(self) -> Path:
        self._temporary = tempfile.TemporaryDirectory()  # it is removed along with this object
        return Path(self._temporary.name, "run")


class Reported(NamedTuple):
    """An update rule's latest report within the budget, whether or not it was yielded."""

    rounds: int
    pair: tuple[Any, Any]
    conclude: Callable[[], tuple[Any, Any]]  # saves and gives the pair as it was at the time


class ActiveRun(CurrentRun):
    """The harness's side of it."""

    def __init__(
        self, task: str, stem: Path | None, rounds: Callable[[], int], budget: int
    ) -> None:
        super().__init__(task, stem, rounds)
        self.rounds, self.budget = rounds, budget
        self.notes: dict[str, Any] = {}
        self.reported: Reported | None = None

    @contextmanager
    def entered(self, tensorboard: bool) -> Iterator[None]:
        if tensorboard:
            self._writer = _EventFile(self.folder)
        _under_way.append(self)
        try:
            yield
        finally:
            _under_way.remove(self)
            if self._writer is not None:
                self._writer.close()

    def write_point(self, point: dict[str, Any]) -> None:
        for name in point.keys() - {"steps"}:
            self._write(f"score/{name}", point[name], point["steps"])

    def record(self) -> dict[str, Any]:
        """Its notes, and where its files are within the sweep's folder, if it has any."""
        if self._stem is None or self._folder is None:
            return self.notes
        return self.notes | {"folder": f"{self._folder.parent.name}/{self._folder.name}"}


class _EventFile:
    """Writes numbers for TensorBoard at once.

    tensorboardX's own `SummaryWriter` has a queue and a thread, which Ctrl-C can leave locked.
    """

    def __init__(self, folder: Path) -> None:
        from tensorboardX import RecordWriter
        from tensorboardX.proto.event_pb2 import Event

        self._event = Event
        self._records = RecordWriter(str(folder / f"events.out.tfevents.{int(time.time())}"))
        self._add(file_version="brain.Event:2")

    def write(self, tag: str, number: float, step: int) -> None:
        self._add(step=step, summary={"value": [{"tag": tag, "simple_value": number}]})

    def close(self) -> None:
        self._records.close()

    def _add(self, **fields: Any) -> None:
        self._records.write(self._event(wall_time=time.time(), **fields).SerializeToString())
        self._records.flush()


def current_run() -> CurrentRun:
    """Inside a training function: its `task`, its own `folder`, and `log(name=value)`.

    Outside the benchmark it is a stand-in, so that the same function can be called directly.
    """
    return _under_way[-1] if _under_way else _stand_in()


def note_in_run(**facts: Any) -> None:
    """Add plain data to the record of the run under way, if there is one."""
    if _under_way:
        _under_way[-1].notes |= facts


def budget_of_run() -> int:
    """The rounds that the run under way may play; 0 outside the benchmark."""
    return _under_way[-1].budget if _under_way else 0


def report_to_run(pair: tuple[Any, Any], conclude: Callable[[], tuple[Any, Any]]) -> bool:
    """Make this the latest report of the run under way. False if its budget is spent."""
    for run in _under_way[-1:]:
        if run.rounds() > run.budget:
            return False
        run.reported = Reported(run.rounds(), pair, conclude)
    return True


@cache
def _stand_in() -> CurrentRun:
    return CurrentRun()


def _new_folder(stem: Path) -> Path:
    """Never that of an earlier run, whose files must stay, and must not help this one."""
    make_folder(stem.parent)
    numbers = itertools.count(1)
    while True:
        folder = stem.with_name(f"{stem.name}_{next(numbers)}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
