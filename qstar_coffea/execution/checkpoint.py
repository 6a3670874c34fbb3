"""The unfinished state of a run, in a folder beside its result."""

import shutil
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qstar_coffea import __version__
from qstar_coffea.errors import InputError, UsageError
from qstar_coffea.execution.ledger import Ledger, part_name
from qstar_coffea.io.atomic import lock
from qstar_coffea.results import Result
from qstar_coffea.settings.samples import Sample
from qstar_coffea.tallies import storage
from qstar_coffea.tallies.folder import link_or_copy, writing
from qstar_coffea.tallies.normalisation import sample_of

SHORTEST_INTERVAL = 2.0
"""Seconds between checkpoints; longer if they would take more than 0.5% of the time."""


class Checkpoint:
    def __init__(self, output: Path) -> None:
        self.output = output
        self.folder = output.resolve().with_name(f"{output.resolve().name}.partial")
        self.file, self.skim = self.folder / "checkpoint.zip", self.folder / storage.PAIRS
        self._due, self._saved_events = 0.0, 0

    @contextmanager
    def held(self) -> Iterator[None]:
        """Own the folder. It stays only if the block fails and there is something to resume."""
        if (
            self.folder.exists()
            and not (self.folder / "lock").exists()
            and (self.folder.is_file() or any(self.folder.iterdir()))
        ):
            raise UsageError(f"{self.folder} is in the way of this run's checkpoint")
        with writing(self.output):
            self.folder.mkdir(parents=True, exist_ok=True)
            held = (self.folder / "lock").open("w")
        with held:
            if lock(held) is False:
                raise UsageError(f"another run is writing {self.output}")
            try:
                yield
                self.file.unlink(missing_ok=True)
            finally:
                if not self.file.exists():
                    shutil.rmtree(self.folder, ignore_errors=True)

    def clear(self) -> None:
        self.file.unlink(missing_ok=True)
        shutil.rmtree(self.skim, ignore_errors=True)
        with writing(self.output):
            self.skim.mkdir()

    def save(self, ledger: Ledger, only_if_due: bool = False) -> None:
        began = time.monotonic()
        if (
            not ledger.consistent
            or ledger.events_read == self._saved_events
            or (only_if_due and began < self._due)
        ):
            return
        result, new = ledger.result(), self.file.with_suffix(".new")
        with writing(self.output):
            with storage.new_archive(new) as archive:
                archive.writestr(storage.SUMMARY, result._summary(with_figures=False).model_dump_json())
                storage.write_histograms(archive, result._tallies, prefix="histograms/")
            new.replace(self.file)
        self._saved_events, now = ledger.events_read, time.monotonic()
        self._due = now + max(SHORTEST_INTERVAL, 200 * (now - began))

    def _earlier(self) -> tuple[Result, Path] | None:
        """The checkpoint, or else a finished result, whose skipped input can be tried again."""
        if not self.file.exists():
            return (
                (Result.load(self.output), self.output) if (self.output / storage.SUMMARY).exists() else None
            )
        try:
            with zipfile.ZipFile(self.file) as archive:
                summary = storage.parse_summary(archive.read(storage.SUMMARY), self.file)
        except (OSError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(
                str(self.file), f"the checkpoint is damaged ({error}); run without --resume"
            ) from None
        tallies = storage.read_tallies(summary, self.file, prefix="histograms/")
        skim = tuple(sorted(self.skim.glob("*.parquet")))
        return Result(summary.card, tallies, summary.inputs, [], skim, summary.versions), self.folder

    def restore(self, ledger: Ledger, samples: dict[str, Sample], splits: tuple[float, ...]) -> bool:
        """Put what an earlier run of the same job read into `ledger`; False if there was none."""
        found = self._earlier()
        if found is None:
            return False
        earlier, origin = found
        if difference := _difference(earlier, ledger, samples, splits):
            raise UsageError(
                f"cannot resume from {origin}: {difference}. Run without --resume to start afresh"
            )
        ledger.tallies = earlier._tallies
        self._saved_events = ledger.events_read
        for record, before in zip(ledger.inputs, earlier._inputs, strict=True):
            if before.read:
                record.entries, record.read = before.entries, before.read
        if origin == self.output:
            self.clear()
            for number, part in enumerate(earlier._skim):
                link_or_copy(part, self.skim / f"-{number:07d}.parquet")
            return True
        for part in earlier._skim:  # drop the parts that were written after the checkpoint
            if not part.name.startswith("-"):
                i = int(part.name.partition("-")[0])
                if not any(part_name(i, a) <= part.name < part_name(i, b) for a, b in ledger.inputs[i].read):
                    part.unlink()
        return True


def _difference(
    earlier: Result, ledger: Ledger, samples: dict[str, Sample], splits: tuple[float, ...]
) -> str:
    if (version := earlier._versions["qstar_coffea"]) != __version__:
        return f"it was made by version {version}, and this is version {__version__}"
    if keys := earlier.card.differences(ledger.card):
        return f"its card differs in {', '.join(keys)}"
    if bool(earlier._skim) != bool(ledger.skim):
        return "it differs in --skim"
    if [(r.dataset, r.file) for r in earlier._inputs] != [(r.dataset, r.file) for r in ledger.inputs]:
        return "it had other input files"
    for before, now in zip(earlier._inputs, ledger.inputs, strict=True):
        if before.read and before.fingerprint != now.fingerprint:
            return f"the input {now.file} has changed or is gone"
    for name, tally in earlier._tallies.items():
        if sample_of(tally) != samples[name] or tuple(sorted(tally.histograms)) != samples[name].slices(
            splits
        ):
            return f"the metadata of its input differ, for the dataset {name}"
    return ""
