"""A cluster of batch jobs that is kept at strength.

dask-jobqueue writes, submits and cancels the jobs. It neither replaces one that ends nor notices one that dies
before it connects, so they are watched here.
"""

import inspect
import logging
import os
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from qstar_coffea.errors import QstarError, UsageError, import_extra

log = logging.getLogger("qstar_coffea")

SYSTEMS = {"slurm": "SLURMCluster", "htcondor": "HTCondorCluster"}

GRACE = 5.0
"""Seconds for which a job's workers may be missing, as while one restarts."""
QUEUE_INTERVAL = 20.0
"""Seconds between questions to the batch system about jobs that have not connected."""
DEATHS_PER_JOB, LEAST_DEATHS = 3, 4
"""Jobs that may end while no events are read. All may reach their time limit together."""
_SLOWEST_START = 60.0
_LINES = 15


@dataclass(frozen=True)
class Batch:
    """So many jobs. `options` are the arguments of dask-jobqueue's cluster, over one core and 2 GB a job."""

    system: str
    jobs: int
    options: Mapping[str, Any]

    def _cluster_class(self) -> Any:
        return getattr(import_extra("dask_jobqueue", "batch"), SYSTEMS[self.system])

    def _settings(self) -> dict[str, Any]:
        defaults: dict[str, Any] = {"cores": 1, "memory": "2GB"}
        settings: dict[str, Any] = (
            defaults | ({"disk": "1GB"} if self.system == "htcondor" else {}) | dict(self.options)
        )
        # When a job ends, dask blames its tasks, and by default gives one up at the fourth time.
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 10}
        scheduler |= settings.get("scheduler_options", {})
        return {"processes": settings["cores"]} | settings | {"scheduler_options": scheduler}

    def script(self) -> str:
        """A job's script, without a scheduler being started."""
        cluster = self._cluster_class()
        with _wrong_options():
            settings = self._settings()
            scheduler = settings["scheduler_options"]
            host, port = scheduler.get("host") or "SCHEDULER", scheduler.get("port") or "PORT"
            address = f"tcp://{host}" + f":{port}" * (":" not in host)
            own = inspect.signature(cluster).parameters.keys() - {"interface", "protocol", "config_name"}
            options = {key: value for key, value in settings.items() if key not in own}
            return cluster.job_cls(address, name="qstar-0", **options).job_script()

    def check(self) -> None:
        """Refuse wrong options, and a machine that cannot submit, before any input is read."""
        self.script()
        program = self._cluster_class().job_cls.submit_command.split()[0]
        if shutil.which(program) is None:
            raise QstarError(
                f"{program} is not on the PATH: --batch must run on a machine that can submit jobs"
            )

    @contextmanager
    def started(self, folder: Path) -> Iterator["Farm"]:
        """The running cluster. The jobs' output gathers in `folder`."""
        with _wrong_options():
            cluster = self._cluster_class()(**self._settings() | {"n_workers": 0})
        with cluster:
            farm = Farm(self, cluster, folder)
            try:
                farm.fill()
                yield farm
            finally:
                farm.cancel()


@contextmanager
def _wrong_options() -> Iterator[None]:
    try:
        yield
    except (TypeError, ValueError) as error:
        raise UsageError(f"--batch-option: {error}") from None


@dataclass
class _Job:
    handle: Any
    output: Path
    seen: float | None = None
    """When it last had a worker."""
    began: float | None = None
    """When its output appeared."""
    unlisted: int = 0
    """How often in a row the queue has not shown it."""


class Farm:
    """The jobs of one run."""

    def __init__(self, batch: Batch, cluster: Any, folder: Path) -> None:
        self.cluster, self._batch, self._folder = cluster, batch, folder.resolve()
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        self.slots = batch.jobs * cluster.new_spec["options"]["cores"]
        self._jobs: list[_Job] = []
        self._numbers, self._asked, self._has_queue = count(), time.monotonic(), False
        self._deaths, self._events, self._next_submission = 0, -1, 0.0

    def _new_job(self) -> _Job:
        name = f"qstar-{next(self._numbers)}"
        output, options = self._folder / f"{name}.log", dict(self.cluster.new_spec["options"])
        scheduler = self.cluster.scheduler
        address = getattr(scheduler, "contact_address", None) or scheduler.address
        plain = self.cluster.job_cls(address, name=name, **options)
        if self._batch.system == "htcondor":  # it sends the output back itself
            options["log_directory"] = plain.log_directory or str(self._folder)
        else:  # where the node shares the folder, the job leaves a copy of its output and a mark at its end
            copy, mark = (shlex.quote(str(output.with_suffix(kind))) for kind in (".log", ".ended"))
            note = f"if touch {copy} 2>/dev/null; then trap {shlex.quote(f'touch {mark} 2>/dev/null')} EXIT; "
            note += f"exec > >(tee -a {copy}) 2> >(tee -a {copy} >&2); " if "bash" in plain.shebang else ""
            options["job_script_prologue"] = [f"{note}fi", *(plain._job_script_prologue or ())]
        return _Job(self.cluster.job_cls(address, name=name, **options), output)

    def fill(self) -> None:
        while len(self._jobs) < self._batch.jobs:
            job = self._new_job()
            try:
                self.cluster.sync(job.handle.start)
            except (RuntimeError, ValueError, OSError) as error:
                raise QstarError(f"the batch system refused the job: {error}") from None
            self._jobs.append(job)

    def _cancel(self, job: _Job) -> None:
        self._jobs.remove(job)
        with suppress(OSError):
            self.cluster.sync(job.handle.close)

    def cancel(self) -> None:
        for job in list(self._jobs):
            self._cancel(job)

    def _ask_queue(self, waiting: list[_Job]) -> None:
        self._asked = time.monotonic()
        with suppress(OSError, subprocess.SubprocessError):
            slurm = self._batch.system == "slurm"
            command = (
                ["squeue", "-u", str(os.getuid()), "-h", "-o", "%i"]
                if slurm
                else ["condor_q", "-af", "ClusterId"]
            )
            answer = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
            listed, self._has_queue = set(re.findall(r"\d+", answer.stdout)), True
            for job in waiting:
                job.unlisted = 0 if job.handle.job_id.partition(".")[0] in listed else job.unlisted + 1

    def _has_ended(self, job: _Job, now: float) -> bool:
        if job.output.with_suffix(".ended").exists():
            return True
        if job.seen is not None:
            return now - job.seen > GRACE
        if job.began is None and job.output.exists():
            job.began = now
        return job.unlisted > 1 or (not self._has_queue and now - (job.began or now) > _SLOWEST_START)

    def _output(self, job: _Job) -> str:
        """The end of what the job printed, from the batch system's files or else our copy."""
        folder, number = Path(job.handle.log_directory or "."), job.handle.job_id
        for files in (sorted(folder.glob(f"*-{number}.[oe][ur][tr]"), reverse=True), [job.output]):
            with suppress(OSError):
                lines = [
                    line
                    for f in files
                    for line in f.read_bytes()[-20_000:].decode(errors="replace").splitlines()
                ]
                if lines:
                    return f"Job {number} ended with:\n" + "\n".join(
                        f"    {line}" for line in lines[-_LINES:]
                    )
        return (
            f"Job {number} left no output here; --batch-option log_directory=FOLDER says where it should go."
        )

    def watch(self, events: int) -> None:
        """Replace the jobs that have ended. Raise if they keep ending while no further events are read."""
        now, names = (
            time.monotonic(),
            {str(worker.name) for worker in list(self.cluster.scheduler.workers.values())},
        )
        names |= {name.rpartition("-")[0] for name in names}  # a job with several processes numbers them
        if events != self._events:
            self._deaths, self._events = 0, events
        for job in self._jobs:
            job.seen = now if job.handle.name in names else job.seen
        if (
            waiting := [job for job in self._jobs if job.seen is None]
        ) and now - self._asked > QUEUE_INTERVAL:
            self._ask_queue(waiting)
        for job in [job for job in self._jobs if self._has_ended(job, now)]:
            self._cancel(job)
            self._deaths += 1
            if self._deaths > max(DEATHS_PER_JOB * self._batch.jobs, LEAST_DEATHS):
                raise QstarError(
                    f"batch jobs keep dying: {self._deaths} have ended since events were last read. "
                    f"{self._output(job)}\nMend the cause, and repeat the command with --resume."
                )
            log.warning("Batch job %s has ended; submitting another.", job.handle.job_id)
        if now >= self._next_submission:
            try:
                self.fill()
            except QstarError as error:
                if not self._jobs:
                    raise
                log.warning("Warning: going on with %d jobs, since %s", len(self._jobs), error)
                self._next_submission = now + 300
