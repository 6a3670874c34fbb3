"""A whole run, from inputs to a result."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from qstar_coffea.errors import InputError, UsageError
from qstar_coffea.execution.checkpoint import Checkpoint
from qstar_coffea.execution.dispatch import Backlog, outcomes, slots
from qstar_coffea.execution.identity import InputFile, distinct_files
from qstar_coffea.execution.inputs import gather
from qstar_coffea.execution.job import Dataset, Job
from qstar_coffea.execution.ledger import Ledger
from qstar_coffea.execution.planning import chunk_tasks, file_tasks, plan_dataset
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.results import Result
from qstar_coffea.settings.card import Card, CardLike
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies.folder import check_free, writing
from qstar_coffea.tallies.summary import Input
from qstar_coffea.tallies.tally import Tally

log = logging.getLogger("qstar_coffea")

CHUNK_SIZE = 25_000


@contextmanager
def _client(workers: int, scheduler: Any) -> Iterator[Any]:
    if scheduler is None and workers == 1:
        yield None
        return
    from qstar_coffea.execution import clusters  # dask.distributed loads only when it is needed

    with ExitStack() as stack:
        if scheduler is None:
            client = stack.enter_context(clusters.local_cluster(workers))
        else:
            client = (
                stack.enter_context(clusters.existing_cluster(scheduler))
                if isinstance(scheduler, str)
                else scheduler
            )
            clusters.check_versions(client)
            if not client.nthreads():
                log.warning("The cluster has no workers yet; waiting for them.")
                client.wait_for_workers(1)
        yield client


def _plan(
    ledger: Ledger, files: list[InputFile], samples: dict[str, Sample], skip_bad_files: bool
) -> dict[str, Dataset]:
    """Fix each dataset's beams, and enter the files that are bad from the start in the ledger."""
    bad = {file.name: file.error for file in files if file.error}
    if bad and not skip_bad_files:
        raise next(iter(bad.values()))
    datasets = {}
    for name, sample in samples.items():
        own = [file for file in files if file.dataset == name and file.name not in bad]
        dataset, notes, found_bad = plan_dataset(own, sample, ledger.card, skip_bad_files)
        bad |= found_bad
        if dataset is not None:
            tally = ledger.tallies.setdefault(name, Tally())
            tally.notes |= notes
            beams = min(tally.beams or [dataset.beams])  # a resumed run keeps those that it began with
            datasets[name] = replace(dataset, beams=beams)
    for piece in ledger.missing():
        if piece.file in bad:
            ledger.skip(piece, bad[piece.file])
    return datasets


def _process(
    job: Job,
    ledger: Ledger,
    files: list[InputFile],
    client: Any,
    checkpoint: Checkpoint | None,
    skip_bad_files: bool,
    progress: bool,
) -> None:
    def weight(i: int) -> float:
        """The file's bytes, times the part of it that is read."""
        record = ledger.inputs[i]
        return (
            files[i].size * sum(stop - start for start, stop in record.read) / record.entries
            if record.entries
            else 0
        )

    workers, backlog = slots(client), Backlog()
    backlog.add(file_tasks(ledger.missing(), files, workers))
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar:
        done = [weight(i) for i in range(len(files))]
        line = bar.add_task("starting", total=sum(file.size for file in files))
        for outcome in outcomes(job, backlog, client):
            ledger.add(outcome)
            for piece in outcome.opened:
                backlog.add(chunk_tasks(piece, job.chunk_size, workers))
            for piece, error in outcome.failed:
                if not (skip_bad_files and isinstance(error, InputError)):
                    raise error
                ledger.skip(piece, error)
            for i, *_ in outcome.read:
                done[i] = weight(i)
            bar.update(line, description=f"{ledger.events_read:,} events", completed=sum(done))
            if checkpoint is not None:
                checkpoint.save(ledger, only_if_due=True)


def run(
    inputs: str | PathLike[str] | Mapping[str, Any] | Iterable[Any],
    output: str | PathLike[str] | None = None,
    *,
    card: CardLike = None,
    skim: bool = False,
    workers: int = 1,
    scheduler: Any = None,
    chunk_size: int = CHUNK_SIZE,
    skip_bad_files: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
) -> Result:
    """Analyse `inputs` by `card`, as `qstar run` does, and write the result folder `output` if one is named.

    `inputs` are paths, URLs, folders, globs, lists or filesets; a fileset may be a mapping. `workers=1` runs
    in this process, and more start a local dask cluster, for which a script needs its
    `if __name__ == "__main__":`. `scheduler` is the address of an existing cluster, or a `Client`.
    """
    card = Card.load(card)
    if workers < 1 or chunk_size < 1:
        raise UsageError("workers and chunk_size must be at least 1")
    if output is None and (skim or resume):
        raise UsageError("skim and resume need an output folder")
    booking = Booking(card)
    booking.check_memory()
    if output is not None:
        with writing(Path(output)):
            check_free(Path(output), overwrite or resume)
    fileset = gather([inputs] if isinstance(inputs, str | PathLike | Mapping) else inputs)
    ends = [end for sample in fileset.samples.values() for end in sample.Q2_range]
    splits = (*card.normalisation.Q2_splits, *ends)
    booking.check_memory(max(len(sample.slices(splits)) for sample in fileset.samples.values()))
    files = distinct_files(fileset)
    for note in fileset.notes:
        log.warning("Warning: %s", note)

    checkpoint = None if output is None else Checkpoint(Path(output))
    records = [Input(dataset=file.dataset, file=file.name, fingerprint=file.fingerprint) for file in files]
    ledger = Ledger(card, records, checkpoint.skim if checkpoint and skim else None)
    with ExitStack() as stack:
        resumed = False
        if checkpoint is not None:
            stack.enter_context(checkpoint.held())
            resumed = resume and checkpoint.restore(ledger, fileset.samples, splits)
        if resume:
            log.warning(
                f"Resuming after {ledger.events_read:,} events."
                if resumed
                else "Nothing to resume; starting afresh."
            )
        job = Job(card, _plan(ledger, files, fileset.samples, skip_bad_files), splits, chunk_size, skim)
        if checkpoint is not None and not resumed:
            if checkpoint.file.exists():
                log.warning("Starting afresh over an unfinished run, which --resume would have continued.")
            checkpoint.clear()
        try:
            with _client(workers if ledger.missing() else 1, scheduler) as client:
                _process(job, ledger, files, client, checkpoint, skip_bad_files, progress)
            result = ledger.close()
            result._tallies[result.datasets[0]].notes.update(fileset.notes)
            return (
                result
                if output is None
                else result.save(output, overwrite=overwrite or resume, report=report)
            )
        except BaseException:
            if checkpoint is not None:
                checkpoint.save(ledger)
                if checkpoint.file.exists():
                    log.warning(
                        "The events read so far are kept in %s; --resume continues from there.",
                        checkpoint.folder,
                    )
            raise
