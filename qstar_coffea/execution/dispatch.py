"""Handing tasks to coffea's dask executor, or running them here, as they become known."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import closing
from itertools import islice
from typing import Any

from coffea.processor import DaskExecutor

from qstar_coffea.errors import QstarError
from qstar_coffea.execution.job import Job, Outcome, Task
from qstar_coffea.execution.opening import AHEAD
from qstar_coffea.io.memory import keeping_memory, return_freed_memory
from qstar_coffea.io.remote.link import background

_CALLS = 8
"""Calls of the executor in flight. With several, no worker waits for the slowest task of a batch."""


class Backlog:
    """Tasks that are made only when they are needed, so that memory does not grow with their number."""

    def __init__(self) -> None:
        self._sources: deque[Iterator[Task]] = deque()

    def add(self, tasks: Iterator[Task]) -> None:
        self._sources.appendleft(tasks)  # finish an open file before the next

    def take(self, count: int) -> list[Task]:
        tasks: list[Task] = []
        while self._sources and len(tasks) < count:
            tasks += islice(self._sources[0], count - len(tasks))
            if len(tasks) < count:
                self._sources.popleft()
        return tasks

    def peek(self, count: int) -> list[Task]:
        self.add(iter(tasks := self.take(count)))
        return tasks


def outcomes_here(job: Job, backlog: Backlog) -> Iterator[Outcome]:
    """Run the backlog in this process. It may grow between outcomes."""
    with keeping_memory(), closing(job.opener()) as opener:
        while tasks := backlog.take(1):
            yield job.run(tasks[0], opener, [piece for task in backlog.peek(AHEAD) for piece in task])


def _execute(client: Any, job: Job, tasks: list[Task]) -> Outcome:
    # The run retries what another try can cure. Dask itself redoes the tasks of a worker that dies.
    executor = DaskExecutor(client=client, status=False, retries=0, function_name="qstar")
    try:
        outcome: Outcome = executor(tasks, job, None)[0]
    except (Exception, CancelledError) as error:
        if isinstance(error, CancelledError) or client.status != "running":
            raise QstarError("the connection to the dask scheduler was lost") from None
        if "KilledWorker" not in f"{type(error)} {error}":
            raise
        files = sorted({piece.file for task in tasks for piece in task})
        raise QstarError(
            f"workers died again and again on {', '.join(files[:3])}{' ...' * (len(files) > 3)}; "
            "if memory ran out, lower --chunk-size, and go on with --resume"
        ) from None
    return outcome


def outcomes(job: Job, backlog: Backlog, client: Any, watch: Callable[[], int]) -> Iterator[Outcome]:
    """Run the backlog on a cluster. `watch` gives its slots. A large one adds up each batch before it sends it."""
    running = set[Future[Outcome]]()
    while True:
        batch = -(-2 * max(watch(), 1) // _CALLS)
        while len(running) < _CALLS and (tasks := backlog.take(batch)):
            running.add(background(_execute, client, job, tasks))
        if not running:
            return
        done, running = wait(running, timeout=1, return_when=FIRST_COMPLETED)
        while done:
            yield done.pop().result()
        return_freed_memory()
