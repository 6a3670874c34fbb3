"""What a worker does with a task: a few pieces of files, added into one set of histograms."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

from coffea.processor import accumulate

import qstar_coffea
from qstar_coffea.errors import InputError, QstarError
from qstar_coffea.execution.opening import AHEAD, Access, Address, Opener, Wanted
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.io.memory import keeping_memory
from qstar_coffea.processor.analysis import Selected
from qstar_coffea.processor.chunk import Context
from qstar_coffea.processor.extras import Extras
from qstar_coffea.processor.survey import SURVEYED, Survey, stored_cross_section, survey
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams, Sample
from qstar_coffea.tallies.tally import Tally


@dataclass(frozen=True)
class Piece:
    """Entries of a file. A piece without a survey is the rest of a file that no one has opened yet."""

    input: int
    dataset: str
    file: str
    start: int = 0
    stop: int | None = None
    survey: Survey | None = None
    address: Address | None = None

    def wanted(self) -> Wanted:
        assert self.address is not None
        return Wanted(self.address, self.start, self.stop) if self.survey else Wanted(self.address)


Task = tuple[Piece, ...]


@dataclass
class Outcome:
    """What became of some pieces. Outcomes add, so that a cluster can reduce them."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    entries: list[tuple[int, int]] = field(default_factory=list)
    """Inputs, and their numbers of entries."""
    read: list[tuple[int, int, int, Any]] = field(default_factory=list)
    """Input, start, stop, and the skim's table or None."""
    opened: list[Piece] = field(default_factory=list)
    """Pieces that are surveyed, and too long for one chunk."""
    failed: list[tuple[Piece, QstarError]] = field(default_factory=list)
    untried: list[Task] = field(default_factory=list)
    """The ends of tasks that were handed back."""

    def __iadd__(self, other: "Outcome") -> "Outcome":
        accumulate([vars(other)], vars(self))
        return self

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(**accumulate([vars(self), vars(other)]))


@dataclass(frozen=True)
class Dataset:
    sample: Sample
    beams: MeanBeams
    """The nominal ones."""
    stored_beams: MeanBeams | None
    """The first file's, which every other file must share."""
    streamed: bool
    """Whether its first file is text, which only one worker can read."""


@dataclass(frozen=True)
class Job:
    """The settings of a run. Calling it runs a task."""

    card: Card
    datasets: dict[str, Dataset]
    splits: tuple[float, ...]
    chunk_size: int
    skim: bool
    access: Access
    version: str = field(default_factory=lambda: qstar_coffea.__version__)

    def __call__(self, task: Task) -> Outcome:
        if self.version != qstar_coffea.__version__:
            error = QstarError(
                f"a worker has qstar-coffea {qstar_coffea.__version__}, but this run needs {self.version}"
            )
            return Outcome(failed=[(task[0], error)])
        with keeping_memory(), closing(self.opener()) as opener:
            return self.run(task, opener)

    def opener(self) -> Opener:
        return Opener(self.access, self.card, self.chunk_size)

    def run(self, task: Task, opener: Opener, later: Sequence[Piece] | None = None) -> Outcome:
        """`later` are the pieces that this process will get next, if it is the only one."""
        worker, wanted = _Worker(self, opener), [piece.wanted() for piece in (*task, *(later or ()))]
        for i, piece in enumerate(task, 1):
            # After a passing error the rest would wait in vain too. Alone, we go on with a long file while it is open.
            if not worker.run(piece, wanted[i : i + AHEAD]) or (later is not None and worker.outcome.opened):
                worker.outcome.untried += [task[i:]] if task[i:] else []
                break
        return worker.outcome


class _Worker:
    def __init__(self, job: Job, opener: Opener) -> None:
        self.job, self.opener, self.booking, self.outcome = job, opener, Booking(job.card), Outcome()
        self.source: Any = None
        self.position = 0

    def run(self, piece: Piece, later: Sequence[Wanted]) -> bool:
        """What is neither read nor handed back is listed as failed; False after a passing error. A bug is not caught."""
        self.position = piece.start
        try:
            self.source = self.opener.source(piece.wanted(), later)
            if self.source.entries is None:
                self._stream(piece)
            else:
                self._read(piece)
        except QstarError as error:
            self.outcome.failed.append((replace(piece, start=self.position), error))
            if getattr(error, "transient", False):
                self.opener.close()
                return False
        return True

    def _survey(self, piece: Piece, events: Any) -> Survey:
        found, first = (
            survey(events, self.job.card, piece.file),
            self.job.datasets[piece.dataset].stored_beams,
        )
        if first and found.beams:
            first.check_same_as(found.beams)
        return found

    def _read(self, piece: Piece) -> None:
        entries = self.source.entries
        stop = entries if piece.stop is None else piece.stop
        if piece.survey is not None:
            self._add(piece, piece.survey, self.source.events(piece.start, stop), stop - piece.start)
            return
        whole = (piece.start, stop) == (0, entries) and entries <= self.job.chunk_size
        events = self.source.events(0, entries if whole else min(SURVEYED, entries))
        found = self._survey(piece, events)
        self._add_facts(piece, entries)
        self.outcome.entries.append((piece.input, entries))
        if whole:
            self._add(piece, found, events, entries)
        else:
            self.outcome.opened.append(replace(piece, stop=stop, survey=found))

    def _chunks(self, start: int) -> Iterator[Any]:
        """A text file's chunks from `start` on. It can only be read from its beginning."""
        for passed in range(0, start, self.job.chunk_size):
            self.source.events(passed, min(passed + self.job.chunk_size, start))
        while len(events := self.source.events(start, start + self.job.chunk_size)):
            yield events
            start += len(events)

    def _stream(self, piece: Piece) -> None:
        found = self._survey(piece, self.source.events(0, SURVEYED))
        try:
            for events in self._chunks(self.position):
                self._add(piece, found, events, len(events))
        finally:  # the events before any damage are kept, and need their cross section
            self._add_facts(piece, self.position)
        self.outcome.entries.append((piece.input, self.position))

    def _add_facts(self, piece: Piece, entries: int) -> None:
        """Record what is known of the file as a whole."""
        tally = self.outcome.tallies.setdefault(piece.dataset, Tally())
        tally += stored_cross_section(self.source, piece.file, entries)

    def _add(self, piece: Piece, found: Survey, events: Any, expected: int) -> None:
        job, dataset, start = self.job, self.job.datasets[piece.dataset], self.position
        if len(events) != expected:
            raise InputError(
                piece.file, f"{expected} events were planned from entry {start}, but {len(events)} came"
            )
        selected = Selected(events, job.card, Context(found, dataset.beams, start), Extras())
        tally = self.outcome.tallies.setdefault(piece.dataset, Tally())
        selected.add_to(tally, self.booking, dataset.sample, job.splits)
        self.position += expected
        self.outcome.read.append(
            (piece.input, start, self.position, selected.table(piece.dataset) if job.skim else None)
        )
