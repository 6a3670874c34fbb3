"""Tallies on disk: counts as JSON and histograms in UHI form. Nothing is pickled."""

import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

from pydantic import ValidationError

from qstar_coffea.errors import InputError
from qstar_coffea.histograms.booking import Booking
from qstar_coffea.settings.faults import describe
from qstar_coffea.tallies import uhi_zip
from qstar_coffea.tallies.summary import FORMAT_VERSION, DatasetRecord, Summary
from qstar_coffea.tallies.tally import Tally

SUMMARY, HISTOGRAMS, PAIRS = "summary.json", "histograms.zip", "pairs"


def dataset_record(tally: Tally) -> DatasetRecord:
    facts = {
        key: sorted(value, key=repr) if isinstance(value, set) else value
        for key, value in vars(tally).items()
    }
    variations = {name: vars(varied) for name, varied in tally.varied.items()}
    return DatasetRecord.model_validate(
        facts | {"slices": sorted(tally.histograms), "variations": variations}
    )


def _folders(
    prefix: str, i: int, tally: Tally, slices: Iterable[float]
) -> Iterator[tuple[str, Tally, float]]:
    """Where each set of a dataset's histograms is. Numbers stand for names, so that no user's name becomes a path."""
    for j, low in enumerate(slices):
        yield f"{prefix}{i}/{j}/", tally, low
        for k, varied in enumerate(tally.varied.values()):
            yield f"{prefix}{i}/{j}/{k}/", varied, low


def write_histograms(archive: zipfile.ZipFile, tallies: Mapping[str, Tally], prefix: str = "") -> None:
    for i, tally in enumerate(tallies.values()):
        for folder, owner, low in _folders(prefix, i, tally, sorted(tally.histograms)):
            for name, histogram in owner.histograms[low].items():
                uhi_zip.write(archive, folder + name, histogram)


def new_archive(path: Path) -> zipfile.ZipFile:
    return zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1)


def parse_summary(raw: bytes, origin: Path) -> Summary:
    try:
        data: Any = json.loads(raw)
        if data["format_version"] > FORMAT_VERSION:
            raise InputError(
                str(origin),
                f"the result has format version {data['format_version']}, which is newer than this release's "
                f"{FORMAT_VERSION}; upgrade qstar-coffea to open it",
            )
        return Summary.model_validate(data)
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        cause = describe(error, data) if isinstance(error, ValidationError) else f"{error}"
        raise InputError(str(origin), f"not the summary of a result, or damaged: {cause}") from None


def _tally_of(record: DatasetRecord) -> Tally:
    """Version 1 needs no more migration than this: what it lacks has its empty default."""
    facts: dict[str, Any] = {key: set(value) if isinstance(value, list) else value for key, value in record}
    del facts["slices"]
    varied = {name: Tally(**dict(counts)) for name, counts in facts.pop("variations").items()}
    return Tally(**facts, varied=varied)


def read_tallies(summary: Summary, path: Path, prefix: str = "") -> dict[str, Tally]:
    tallies = {name: _tally_of(record) for name, record in summary.datasets.items()}
    booking = Booking(summary.card)
    try:
        with zipfile.ZipFile(path) as archive:
            stored: dict[str, list[str]] = {}
            for entry in archive.namelist():
                if entry.endswith(".json"):
                    folder, _, name = entry.removesuffix(".json").rpartition("/")
                    stored.setdefault(f"{folder}/", []).append(name)
            for i, (dataset, tally) in enumerate(tallies.items()):
                for folder, owner, low in _folders(prefix, i, tally, summary.datasets[dataset].slices):
                    if not set(names := stored.get(folder, [])) >= summary.card.spectra.keys() & {
                        "q_star",
                        "qT",
                    }:
                        raise KeyError(f"the histograms of {dataset} are missing")
                    owner.histograms[low] = {
                        name: uhi_zip.read(
                            archive, folder + name, name in booking.sparse, booking.axes.get(name)
                        )
                        for name in names
                    }
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        EOFError,
        RecursionError,
        BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(str(path), f"the histograms cannot be read: {error}") from None
    return tallies
