"""Starting or joining a dask cluster."""

import logging
import os
import shutil
import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask
from distributed import Client, LocalCluster, Status

from qstar_coffea import __version__
from qstar_coffea.errors import QstarError, UsageError, import_extra

BATCH_SYSTEMS = {"slurm": "SLURMCluster", "htcondor": "HTCondorCluster"}

# The nanny's default makes malloc hand memory back after every array, which slows reading severalfold.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": 256 << 20, "MALLOC_MMAP_THRESHOLD_": 32 << 20}


# On a small machine, dask's watching of itself takes time from the workers.
_LESS_MONITORING = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
}


def check_versions(client: Client) -> None:
    """Refuse workers that lack this package or have another version. Those that join later check themselves."""

    def installed() -> str:  # nested, so that it travels by value to a worker without the package
        try:
            return f"qstar-coffea {__import__('qstar_coffea').__version__}"
        except ImportError:
            return "no qstar-coffea"

    for worker, found in client.run(installed).items():
        if found != f"qstar-coffea {__version__}":
            raise QstarError(
                f"the worker {worker} has {found}, but this run needs version {__version__} everywhere"
            )


def _ignore_ctrl_c() -> None:
    """It reaches the whole process group. The client stops the workers, without their tracebacks."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def local_cluster(workers: int) -> Iterator[Client]:
    """Worker processes on this machine, which listen on loopback only."""
    environment = dict(os.environ)  # the nanny writes into ours
    settings = {f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in _KEEP_MEMORY.items()}
    try:
        with (
            dask.config.set(settings | _LESS_MONITORING),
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


def batch_cluster(system: str, options: Mapping[str, Any]) -> Any:
    """A dask-jobqueue cluster with no jobs yet. `options` are its arguments, over one core and 2 GB a job."""
    jobqueue = import_extra("dask_jobqueue", "batch")
    defaults: dict[str, Any] = {"cores": 1, "memory": "2GB", "scheduler_options": {"dashboard": False}}
    defaults |= {"disk": "1GB"} if system == "htcondor" else {}
    settings = defaults | dict(options)
    try:
        return getattr(jobqueue, BATCH_SYSTEMS[system])(**{"processes": settings["cores"]} | settings)
    except (TypeError, ValueError) as error:
        raise UsageError(f"--batch-option: {error}") from None


def submit(cluster: Any, jobs: int) -> Client:
    """Submit a batch cluster's jobs, and connect to it."""
    program = cluster.job_cls.submit_command.split()[0]
    if shutil.which(program) is None:
        raise QstarError(f"{program} is not on the PATH: --batch must run on a machine that can submit jobs")
    for _ in range(jobs):  # `scale` would only log a refused submission, and leave the run waiting
        cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        cluster.sync(cluster._correct_state)
    except RuntimeError as error:
        for job in cluster.workers.values():
            if job.job_id is None:
                job.status = Status.failed
        raise QstarError(f"the batch system refused the job: {error}") from None
    return Client(cluster, set_as_default=False)
