"""Starting or joining a dask cluster."""

import logging
import os
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from qstar_coffea import __version__
from qstar_coffea.errors import QstarError
from qstar_coffea.execution.batch import Batch, Farm
from qstar_coffea.io.progress import stage

log = logging.getLogger("qstar_coffea")

DESERTED = 3.0
"""Seconds without a worker after which the user is told."""

# On a small machine, dask's watching of itself takes time from the workers.
_LESS_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}


def check_versions(client: Client) -> None:
    """Refuse a scheduler or worker without this very version. Workers that join later check themselves."""

    def installed() -> str:  # nested, so that it travels by value to a worker without the package
        try:
            return f"qstar-coffea {__import__('qstar_coffea').__version__}"
        except ImportError:
            return "no qstar-coffea"

    found = {f"the worker {worker}": version for worker, version in client.run(installed).items()}
    for who, version in ({"the scheduler": client.run_on_scheduler(installed)} | found).items():
        if version != f"qstar-coffea {__version__}":
            raise QstarError(f"{who} has {version}, but this run needs version {__version__} everywhere")


def _ignore_ctrl_c() -> None:
    """It reaches the whole process group. The client stops the workers, without their tracebacks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Worker processes on this machine, which listen on loopback only."""
    environment = dict(os.environ)  # the nanny writes into ours
    try:
        with (
            dask.config.set(_LESS_MONITORING),
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            ) as cluster,
            Client(cluster, set_as_default=False) as client,
        ):
            client.run(_ignore_ctrl_c)
            yield client
    finally:
        os.environ.clear()
        os.environ.update(environment)


@contextmanager
def existing_cluster(address: str) -> Iterator[Client]:
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QstarError(f"cannot reach a dask scheduler at {address}: {error}") from None
    with client:
        yield client


@dataclass
class Crew:
    """A cluster's workers, as they come and go."""

    client: Client
    farm: Farm | None = None
    _slots: int = 0
    _looked: float = -1.0
    _manned: float | None = None
    _told: bool = False

    def _count(self) -> int:
        try:
            return sum(self.client.nthreads().values())
        except Exception:  # distributed has many errors for a connection that is gone
            raise QstarError("the connection to the dask scheduler was lost") from None

    def watch(self, events: int) -> int:
        """How many tasks can run at once. It replaces batch jobs, and says when no worker is left."""
        if (now := time.monotonic()) - self._looked < 0.5:
            return self._slots
        self._looked, self._slots = now, self._count()
        if self._slots:
            self._manned, self._told = now, False
        elif not self._told and self._manned is None:
            self._told = True
            log.warning("The cluster has no workers yet; waiting for them.")
        elif not self._told and now - (self._manned or now) > DESERTED:
            self._told = True
            log.warning(
                "No worker is left; waiting for new ones. After Ctrl-C, --resume continues from here."
            )
        if self.farm is not None:
            self.farm.watch(events)
        return self._slots

    def expected(self) -> int:
        """Wait for the first worker and check it. Gives the number of workers for which to cut the tasks."""
        while not self.watch(0):
            time.sleep(0.1)
        with suppress(OSError):  # it has died already
            check_versions(self.client)
        return self.farm.slots if self.farm else self._slots


@contextmanager
def _forwarded_warnings(client: Client) -> Iterator[None]:
    """A worker's word of a silent server reaches the user, once for all of them."""
    said: dict[str, float] = {}

    def is_new(record: logging.LogRecord) -> bool:
        if record.created - said.get(record.getMessage(), 0) < 30:
            return False
        said[record.getMessage()] = record.created
        return True

    log.addFilter(is_new)
    client.forward_logging(log.name, logging.WARNING)
    try:
        yield
    finally:
        log.removeFilter(is_new)
        if client.status == "running":
            with suppress(Exception):  # the run's own error matters more
                client.unforward_logging(log.name)


@contextmanager
def crew(scheduler: Any, workers: int, remote: bool, scratch: Path | None) -> Iterator[Crew]:
    """The cluster of a `Batch`, an address or a `Client`; with none of these, so many local processes."""
    with ExitStack() as stack:
        farm = None
        if scheduler is None:
            with stage(f"starting {workers} workers"):
                client = stack.enter_context(local_cluster(workers))
        elif isinstance(scheduler, Batch):
            scratch = scratch or Path(stack.enter_context(tempfile.TemporaryDirectory()))
            farm = stack.enter_context(scheduler.started(scratch / "jobs"))
            client = stack.enter_context(Client(farm.cluster, set_as_default=False))
        else:
            client = (
                stack.enter_context(existing_cluster(scheduler)) if isinstance(scheduler, str) else scheduler
            )
            if not client.nthreads():  # a wrong scheduler is refused before workers are waited for
                check_versions(client)
        if remote:
            stack.enter_context(_forwarded_warnings(client))
        yield Crew(client, farm)
