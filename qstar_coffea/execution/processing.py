"""Seeing a run's tasks through: here, or on a cluster once that repays its start."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from numba.core import event

from qstar_coffea.errors import InputError
from qstar_coffea.execution.checkpoint import Checkpoint
from qstar_coffea.execution.dispatch import Backlog, outcomes, outcomes_here
from qstar_coffea.execution.identity import InputFile
from qstar_coffea.execution.job import Job, Outcome
from qstar_coffea.execution.ledger import Ledger
from qstar_coffea.execution.patience import Patience
from qstar_coffea.execution.planning import chunk_tasks, file_tasks
from qstar_coffea.io.progress import stage

CLUSTER_START = 6.0
"""Seconds that a local cluster must save, since it takes nearly as long to start and stop."""
_TEXT_RATE = 20e6  # bytes of HepMC text a second, which is too slow to be timed by trying a file first


class _Compiling(event.Listener):
    """Shows a stage while numba compiles one of our loops, which it does not if they are on disk."""

    def __init__(self) -> None:
        self._stages: list[ExitStack] = []

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("qstar_coffea")
        self._stages.append(ExitStack())
        if ours and len(self._stages) == 1:
            self._stages[0].enter_context(stage("compiling"))

    def on_end(self, ended: Any) -> None:
        self._stages.pop().close()


@contextmanager
def showing_compilation() -> Iterator[None]:
    with event.install_listener("numba:compile", _Compiling()):
        yield


def workers_for(seconds: float, most: int) -> int:
    """How many processes so much work deserves; 1 means no cluster."""
    workers = max(1, min(most, math.ceil(seconds / CLUSTER_START)))
    if workers > 1:
        from dask.system import CPU_COUNT  # it knows a container's or batch job's limits, but is slow to load

        workers = min(workers, CPU_COUNT)
    return workers if seconds * (1 - 1 / workers) > CLUSTER_START else 1


@dataclass
class Processing:
    """The tasks that are left, and what becomes of each outcome."""

    job: Job
    ledger: Ledger
    files: list[InputFile]
    patience: Patience
    checkpoint: Checkpoint | None
    skip_bad_files: bool
    _backlog: Backlog | None = None
    _done: dict[int, float] = field(default_factory=dict)
    """Each file's bytes, times the part of it that is read."""

    def _weigh(self, i: int) -> None:
        record = self.ledger.inputs[i]
        read = sum(stop - start for start, stop in record.read)
        self._done[i] = self.files[i].size * (
            1 if i in self.ledger.skipped else read / (record.entries or math.inf)
        )

    def _left(self) -> float:
        return sum(file.size for file in self.files) - sum(self._done.values())

    def _tasks(self, workers: int) -> Backlog:
        if self._backlog is None:
            pieces = [
                replace(piece, address=self.files[piece.input].address) for piece in self.ledger.missing()
            ]
            self._backlog = Backlog()
            self._backlog.add(file_tasks(pieces, self.files, self.job.datasets, workers))
            for i in range(len(self.files)):
                self._weigh(i)
        return self._backlog

    def _settle(self, outcome: Outcome, workers: int) -> None:
        backlog, pause = self._tasks(workers), 0.0
        touched = {i for i, *_ in outcome.read} | {piece.input for piece, _ in outcome.failed}
        for i in touched:
            self.files[i].check_unchanged()
        self.ledger.add(outcome)
        backlog.add(iter(outcome.untried))
        for piece in outcome.opened:
            backlog.add(chunk_tasks(piece, self.job.chunk_size, workers))
        for piece, error in outcome.failed:
            if not isinstance(error, InputError):
                raise error
            try:
                pause = max(
                    pause, self.patience.pause(self.files[piece.input].address.url, error, piece.start)
                )
                backlog.add(iter([(piece,)]))
            except InputError:
                if not self.skip_bad_files:
                    raise
                self.ledger.skip(piece, error)
        for i in touched:
            self._weigh(i)
        if self.checkpoint is not None and self._left() > 0:
            self.checkpoint.save(self.ledger, only_if_due=True)
        time.sleep(pause)

    def _follow(self, coming: Any, workers: int, enough: Callable[[], bool] = lambda: False) -> None:
        total = sum(file.size for file in self.files)
        with closing(coming), stage("analysing", total) as report:
            for outcome in coming:
                self._settle(outcome, workers)
                report(total - self._left(), f"{self.ledger.events_read:,} events")
                if enough():
                    return

    def on(self, crew: Any) -> None:
        """Finish on the workers of a `clusters.Crew`."""
        workers = crew.expected()
        coming = outcomes(
            self.job, self._tasks(workers), crew.client, lambda: crew.watch(self.ledger.events_read)
        )
        self._follow(coming, workers)

    def here(self, most: int) -> int:
        """Work in this process, until it is done or would go faster in several, up to `most`. Gives their number."""
        text = [
            self.files[p.input].size for p in self.ledger.missing() if self.job.datasets[p.dataset].streamed
        ]
        workers = workers_for(sum(text) / _TEXT_RATE, min(most, len(text)))
        if workers > 1:
            return workers
        backlog = self._tasks(most)
        at_start, first = self._left(), list[tuple[float, float]]()

        def repays_a_cluster() -> bool:
            """By the pace after the first events, which include loading or compiling the loops."""
            nonlocal workers
            now, left = time.process_time(), self._left()
            if not first and left < at_start:
                first.append((now, left))
            elif first and left < first[0][1]:
                seconds = (now - first[0][0]) / (first[0][1] - left) * left
                workers = workers_for(seconds, most) if now - first[0][0] > 0.3 else 1
            return workers > 1

        self._follow(outcomes_here(self.job, backlog), most, repays_a_cluster)
        return workers
