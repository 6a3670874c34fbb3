"""Fixing each dataset's beams, and cutting the work into tasks."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from qstar_coffea.errors import InputError
from qstar_coffea.execution.identity import InputFile
from qstar_coffea.execution.job import Dataset, Piece, Task
from qstar_coffea.execution.opening import Opener, Wanted
from qstar_coffea.execution.patience import Patience
from qstar_coffea.processor.survey import SURVEYED, Survey, nominal_beams, survey
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import Sample
from qstar_coffea.settings.urls import is_remote

MOST_SURVEYED_FILES = 10

# A task shares one set of histograms, whose making and sending costs about as much as a few thousand
# events. These limits keep that cost small, and a task short enough to redo.
TASK_EVENTS, TASK_BYTES, TASK_PIECES, TASKS_PER_WORKER = 250_000, 200e6, 32, 4


# A task's remote files are fetched side by side, but its first one is waited for. So it gets more of them.
REMOTE_TASK_BYTES, REMOTE_TASKS_PER_WORKER = 4e9, 2


def _survey_file(card: Card, opener: Opener, files: Sequence[InputFile], needed: int) -> tuple[Survey, bool]:
    """The survey of the first of these files, and whether it is text. Enough others for `needed` events are opened."""
    first, *later = (Wanted(file.address, 0, SURVEYED) for file in files)
    try:
        source = opener.source(first, [], again=True)
        opener.look_ahead(later[: math.ceil(needed / (source.entries or needed)) - 1])
        return survey(source.events(0, SURVEYED), card, files[0].name), source.entries is None
    except InputError:
        opener.close()
        raise


def plan_dataset(
    files: Sequence[InputFile],
    sample: Sample,
    card: Card,
    opener: Opener,
    patience: Patience,
    skip_bad_files: bool,
) -> tuple[Dataset | None, set[str], dict[str, InputError]]:
    """A dataset's beams from its first good files, if any; remarks; and the bad files met on the way."""
    surveys: list[Survey] = []
    bad, streamed = {}, False
    with closing(opener):
        for i, file in enumerate(files):
            needed = SURVEYED - sum(s.events_with_beams or SURVEYED for s in surveys)
            if needed <= 0 or len(surveys) == MOST_SURVEYED_FILES:
                break
            next_files = files[i : i + MOST_SURVEYED_FILES - len(surveys)]
            try:
                found, streamed = patience.retried(
                    file.address.url, partial(_survey_file, card, opener, next_files, needed)
                )
                surveys.append(found)
            except InputError as error:
                file.check_unchanged()
                if not skip_bad_files:
                    raise
                bad[file.name] = error
    if not surveys:
        return None, set(), bad
    beams, notes = nominal_beams(surveys, card)
    return Dataset(sample, beams, next((s.beams for s in surveys if s.beams), None), streamed), notes, bad


def _share(count: int, workers: int, each: int = TASKS_PER_WORKER) -> int:
    """The most pieces that a task may take, if every worker is to get several tasks."""
    return min(TASK_PIECES, math.ceil(count / (each * workers)))


def file_tasks(
    pieces: Sequence[Piece], files: Sequence[InputFile], datasets: Mapping[str, Dataset], workers: int
) -> Iterator[Task]:
    """Unopened files, the small ones several to a task."""
    task: list[Piece] = []
    for piece in pieces:
        task.append(piece)
        remote = is_remote(piece.file) and not datasets[piece.dataset].streamed
        most, each = (
            (REMOTE_TASK_BYTES, REMOTE_TASKS_PER_WORKER) if remote else (TASK_BYTES, TASKS_PER_WORKER)
        )
        if len(task) >= _share(len(pieces), workers, each) or sum(files[p.input].size for p in task) >= most:
            yield tuple(task)
            task = []
    if task:
        yield tuple(task)


def chunk_tasks(piece: Piece, chunk_size: int, workers: int) -> Iterator[Task]:
    """A surveyed piece's chunks, a few consecutive ones to a task."""
    assert piece.stop is not None
    starts = range(piece.start, piece.stop, chunk_size)
    step = max(1, min(_share(len(starts), workers), TASK_EVENTS // chunk_size))
    for i in range(0, len(starts), step):
        yield tuple(
            replace(piece, start=start, stop=min(start + chunk_size, piece.stop))
            for start in starts[i : i + step]
        )
