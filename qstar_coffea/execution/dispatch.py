"""Handing tasks to coffea's dask executor, or running them here, as they become known."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from coffea.processor import DaskExecutor

from qstar_coffea.errors import QstarError
from qstar_coffea.execution.job import Job, Outcome, Task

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


def slots(client: Any) -> int:
    """How many tasks can run at once."""
    return 1 if client is None else max(1, sum(client.nthreads().values()))


def _execute(client: Any, job: Job, tasks: list[Task]) -> Outcome:
    # The job retries what another try can cure. Dask itself redoes the tasks of a worker that dies.
    executor = DaskExecutor(client=client, status=False, retries=0, function_name="qstar")
    try:
        outcome: Outcome = executor(tasks, job, None)[0]
    except RuntimeError as error:
        if "KilledWorker" not in str(error):
            raise
        files = ", ".join(sorted({piece.file for task in tasks for piece in task}))
        raise QstarError(
            f"workers died again and again on {files}; if memory ran out, lower --chunk-size"
        ) from None
    return outcome


def outcomes(job: Job, backlog: Backlog, client: Any) -> Iterator[Outcome]:
    """Run the backlog, which may grow between outcomes. A large cluster adds up each batch before it sends it."""
    if client is None:
        while tasks := backlog.take(1):
            yield job(tasks[0])
        return
    pool, running = ThreadPoolExecutor(_CALLS), set[Future[Outcome]]()
    try:
        while True:
            batch = -(-2 * slots(client) // _CALLS)
            while len(running) < _CALLS and (tasks := backlog.take(batch)):
                running.add(pool.submit(_execute, client, job, tasks))
            if not running:
                return
            done, running = wait(running, return_when=FIRST_COMPLETED)
            while done:
                yield done.pop().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
