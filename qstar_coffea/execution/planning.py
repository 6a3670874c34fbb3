"""Fixing each dataset's beams, and cutting the work into tasks."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from qstar_coffea.errors import InputError
from qstar_coffea.execution.identity import InputFile, retried
from qstar_coffea.execution.job import Dataset, Piece, Task
from qstar_coffea.processor.sidis import open_for
from qstar_coffea.processor.survey import SURVEYED, Survey, nominal_beams, survey
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import Sample

MOST_SURVEYED_FILES = 10

# A task shares one set of histograms, whose making and sending costs about as much as a few thousand
# events. These limits keep that cost small, and a task short enough to redo.
TASK_EVENTS, TASK_BYTES, TASK_PIECES, TASKS_PER_WORKER = 250_000, 200e6, 32, 4


def _survey_file(card: Card, file: str) -> Survey:
    with open_for(card, file) as source:
        return survey(source.events(0, SURVEYED), card, file)


def plan_dataset(
    files: Sequence[InputFile], sample: Sample, card: Card, skip_bad_files: bool
) -> tuple[Dataset | None, set[str], dict[str, InputError]]:
    """A dataset's beams from its first good files, if any; remarks; and the bad files met on the way."""
    surveys: list[Survey] = []
    bad = {}
    for file in files:
        if (
            sum(s.events_with_beams or SURVEYED for s in surveys) >= SURVEYED
            or len(surveys) == MOST_SURVEYED_FILES
        ):
            break
        try:
            surveys.append(retried(partial(_survey_file, card, file.name)))
        except InputError as error:
            if not skip_bad_files:
                raise
            bad[file.name] = error
    if not surveys:
        return None, set(), bad
    beams, notes = nominal_beams(surveys, card)
    return Dataset(sample, beams, next((s.beams for s in surveys if s.beams), None)), notes, bad


def _share(count: int, workers: int) -> int:
    """The most pieces that a task may take, if every worker is to get several tasks."""
    return min(TASK_PIECES, math.ceil(count / (TASKS_PER_WORKER * workers)))


def file_tasks(pieces: Sequence[Piece], files: Sequence[InputFile], workers: int) -> Iterator[Task]:
    """Unopened files, the small ones several to a task."""
    task: list[Piece] = []
    for piece in pieces:
        task.append(piece)
        if len(task) >= _share(len(pieces), workers) or sum(files[p.input].size for p in task) >= TASK_BYTES:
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
