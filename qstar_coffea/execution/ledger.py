"""The account of a run: every entry of every file ends as read once, or as skipped."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from qstar_coffea.errors import InputError, QstarError
from qstar_coffea.execution.job import Outcome, Piece
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.results import Result
from qstar_coffea.settings.card import Card
from qstar_coffea.tallies.folder import writing
from qstar_coffea.tallies.summary import Input, Skipped
from qstar_coffea.tallies.tally import Tally

Range = tuple[int, int]


def joined(ranges: Iterable[Range]) -> list[Range]:
    """The ranges in order, with adjoining ones made one. An overlap is a bug of ours."""
    out: list[Range] = []
    for start, stop in sorted(ranges):
        if out and start < out[-1][1]:
            raise RuntimeError(f"entry {start} was accounted for twice")
        if out and start == out[-1][1]:
            start = out.pop()[0]
        out.append((start, stop))
    return out


def gaps(read: list[Range], entries: int | None) -> Iterator[tuple[int, int | None]]:
    """What `read` leaves of a file with so many entries, or of one whose end is not known."""
    position = 0
    for start, stop in read:
        if start > position:
            yield position, start
        position = stop
    if entries is None or position < entries:
        yield position, entries


def part_name(input_index: int, start: int) -> str:
    return f"{input_index:07d}-{start:012d}.parquet"


@dataclass
class Ledger:
    card: Card
    inputs: list[Input]
    skim: Path | None
    """The folder in which the skim's parts gather."""
    tallies: dict[str, Tally] = field(default_factory=dict)
    skipped: dict[int, list[Skipped]] = field(default_factory=dict)
    consistent: bool = True
    """False while an outcome is half added: such a ledger must not be saved."""

    @cached_property
    def _booking(self) -> Booking:
        return Booking(self.card)

    def add(self, outcome: Outcome) -> None:
        if self.skim is not None:  # first, so that a full disk leaves an account that can be resumed
            import pyarrow.parquet as pq

            with writing(self.skim):
                for i, start, _, table in outcome.read:
                    pq.write_table(table, self.skim / part_name(i, start))
        self.consistent = False
        for name, tally in outcome.tallies.items():
            own = self.tallies.setdefault(name, Tally())
            if not own.histograms:  # the first are taken over, which spares a copy
                own.histograms, tally = tally.histograms, replace(tally, histograms={})
            own += tally
        for i, entries in outcome.entries:
            self.inputs[i].entries = entries
        for i, start, stop, _ in outcome.read:
            self.inputs[i].read = joined([*self.inputs[i].read, (start, stop)])
        self.consistent = True
        for name in outcome.tallies:
            self._booking.check_filled(self.tallies[name].sets())

    def skip(self, piece: Piece, error: InputError) -> None:
        lost = Skipped(file=piece.file, start=piece.start, stop=piece.stop, reason=error.reason)
        self.skipped.setdefault(piece.input, []).append(lost)

    def missing(self) -> list[Piece]:
        """What is not read yet, as unopened pieces, of the files that are not known to be bad."""
        return [
            Piece(i, record.dataset, record.file, start, stop)
            for i, record in enumerate(self.inputs)
            if i not in self.skipped
            for start, stop in gaps(record.read, record.entries if record.read else None)
        ]

    @property
    def events_read(self) -> int:
        return sum(tally.events_read for tally in self.tallies.values())

    def result(self) -> Result:
        """The result so far. Datasets of which nothing was read are not in it."""
        tallies = {record.dataset: self.tallies[record.dataset] for record in self.inputs if record.read}
        for tally in tallies.values():  # text that was taken up again has an estimate from each attempt
            latest = {found.file: found for found in sorted(tally.cross_sections)}
            tally.cross_sections = set(latest.values())
        skipped = [
            lost
            for _, all_lost in sorted(self.skipped.items())
            for lost in sorted(all_lost, key=lambda s: s.start)
        ]
        skim = tuple(sorted(self.skim.glob("*.parquet"))) if self.skim else ()
        return Result(self.card, tallies, self.inputs, skipped, skim)

    def close(self) -> Result:
        """The final result, once the account is seen to balance."""
        for i, record in enumerate(self.inputs):
            end = record.entries if record.entries is not None else 2**62
            lost = [(s.start, end if s.stop is None else s.stop) for s in self.skipped.get(i, ())]
            if joined(record.read + lost) != [(0, end)]:
                raise RuntimeError(
                    f"{record.file}: of {record.entries} entries, read {record.read} and skipped {lost}"
                )
        result = self.result()
        if not result.datasets:
            raise QstarError("no event could be read:\n" + "\n".join(map(str, result._skipped)))
        return result
