"""A whole run, from inputs to a result."""

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from os import PathLike
from typing import Any

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.execution.checkpoint import Checkpoint
from qstar_coffea.execution.identity import InputFile, distinct_files
from qstar_coffea.execution.inputs import gather
from qstar_coffea.execution.job import Dataset, Job
from qstar_coffea.execution.ledger import Ledger
from qstar_coffea.execution.opening import Access, Opener
from qstar_coffea.execution.patience import Patience
from qstar_coffea.execution.planning import plan_dataset
from qstar_coffea.execution.processing import Processing, showing_compilation
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.io.progress import showing
from qstar_coffea.results import Result
from qstar_coffea.settings.card import Card, CardLike
from qstar_coffea.settings.samples import Sample
from qstar_coffea.settings.urls import expanded, is_remote
from qstar_coffea.tallies.folder import check_free, writing
from qstar_coffea.tallies.summary import Input
from qstar_coffea.tallies.tally import Tally

log = logging.getLogger("qstar_coffea")

CHUNK_SIZE = 25_000
MOST_LOCAL_WORKERS = 16


def _plan(
    ledger: Ledger,
    files: list[InputFile],
    samples: dict[str, Sample],
    opener: Opener,
    patience: Patience,
    skip_bad_files: bool,
) -> dict[str, Dataset]:
    """Fix each dataset's beams, and enter the files that are bad from the start in the ledger."""
    bad = {file.name: file.error for file in files if file.error}
    if bad and not skip_bad_files:
        raise next(iter(bad.values()))
    datasets = {}
    for name, sample in samples.items():
        own = [file for file in files if file.dataset == name and file.name not in bad]
        dataset, notes, found_bad = plan_dataset(own, sample, ledger.card, opener, patience, skip_bad_files)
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


def _process(work: Processing, workers: int | None, scheduler: Any) -> None:
    if not work.ledger.missing():
        return
    if scheduler is None and workers in (None, 1):
        workers = work.here(workers or min(os.cpu_count() or 1, MOST_LOCAL_WORKERS))
        if workers == 1:
            return
    from qstar_coffea.execution.clusters import crew  # dask.distributed loads only when it is needed

    remote = any(is_remote(file.name) for file in work.files)
    with crew(scheduler, workers or 1, remote, work.checkpoint.folder if work.checkpoint else None) as team:
        work.on(team)


@contextmanager
def _resumable(checkpoint: Checkpoint | None, ledger: Ledger) -> Iterator[None]:
    """Whatever ends the block early, keep what has been read."""
    try:
        yield
    except BaseException as error:
        if checkpoint is not None:
            with suppress(QstarError, MemoryError):  # on a full disk, the last checkpoint stands
                checkpoint.save(ledger)
            if checkpoint.file.exists():
                log.warning(
                    "The events read so far are kept in %s; --resume continues from there.", checkpoint.folder
                )
        if isinstance(error, MemoryError):
            raise QstarError("memory ran out; lower --chunk-size, or use fewer bins") from None
        raise


def run(
    inputs: str | PathLike[str] | Mapping[str, Any] | Iterable[Any],
    output: str | PathLike[str] | None = None,
    *,
    card: CardLike = None,
    skim: bool = False,
    workers: int | None = 1,
    scheduler: Any = None,
    chunk_size: int = CHUNK_SIZE,
    skip_bad_files: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
    progress: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> Result:
    """Analyse `inputs` by `card`, as `qstar run` does, and write the result folder `output` if one is named.

    `inputs` are paths, URLs, folders, globs, lists or filesets; a fileset may be a mapping. `workers=1` runs
    in this process, and more start a local dask cluster, for which a script needs its
    `if __name__ == "__main__":`; `None` starts one only if the input repays it. `scheduler` is the address of an
    existing cluster, or a `Client`. `storage_options` are fsspec's, for URLs.
    """
    card, folder = Card.load(card), None if output is None else expanded(output)
    if (workers is not None and workers < 1) or chunk_size < 1:
        raise UsageError("workers and chunk_size must be at least 1")
    if folder is None and (skim or resume):
        raise UsageError("skim and resume need an output folder")
    booking = Booking(card)
    booking.check_memory()
    if folder is not None:
        with writing(folder):
            check_free(folder, overwrite or resume)
    access = Access(dict(storage_options or {}))
    patience = Patience(access.options)
    with showing(progress), showing_compilation(), ExitStack() as stack:
        fileset = gather([inputs] if isinstance(inputs, str | PathLike | Mapping) else inputs, patience)
        ends = [end for sample in fileset.samples.values() for end in sample.Q2_range]
        splits = (*card.normalisation.Q2_splits, *ends)
        booking.check_memory(max(len(sample.slices(splits)) for sample in fileset.samples.values()))
        files = distinct_files(fileset, access, patience)
        for note in fileset.notes:
            log.warning("Warning: %s", note)

        checkpoint = None if folder is None else Checkpoint(folder)
        records = [
            Input(dataset=file.dataset, file=file.name, fingerprint=file.fingerprint) for file in files
        ]
        ledger, resumed = Ledger(card, records, checkpoint.skim if checkpoint and skim else None), False
        if checkpoint is not None:
            stack.enter_context(checkpoint.held())
            resumed = resume and checkpoint.restore(ledger, fileset.samples, splits)
        if resume:
            log.warning(
                f"Resuming after {ledger.events_read:,} events."
                if resumed
                else "Nothing to resume; starting afresh."
            )
        datasets = _plan(
            ledger, files, fileset.samples, Opener(access, card, chunk_size), patience, skip_bad_files
        )
        if checkpoint is not None and not resumed:
            if checkpoint.file.exists():
                log.warning("Starting afresh over an unfinished run, which --resume would have continued.")
            checkpoint.clear()
        with _resumable(checkpoint, ledger):
            job = Job(card, datasets, splits, chunk_size, skim, access)
            _process(Processing(job, ledger, files, patience, checkpoint, skip_bad_files), workers, scheduler)
            for file in files:
                file.check_unchanged()
            result = ledger.close()
            result._tallies[result.datasets[0]].notes.update(fileset.notes)
            return (
                result
                if folder is None
                else result.save(folder, overwrite=overwrite or resume, report=report)
            )
