"""Tallies on disk: counts as JSON and histograms in UHI form. Nothing is pickled."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hist
import uhi.io.zip

from qstar_coffea.errors import InputError
from qstar_coffea.tallies.summary import FORMAT_VERSION, DatasetRecord, Summary
from qstar_coffea.tallies.tally import Tally

SUMMARY, HISTOGRAMS, PAIRS = "summary.json", "histograms.zip", "pairs"


def dataset_record(tally: Tally) -> DatasetRecord:
    facts = {
        key: sorted(value, key=repr) if isinstance(value, set) else value
        for key, value in vars(tally).items()
    }
    return DatasetRecord.model_validate(facts | {"slices": sorted(tally.histograms)})


def write_histograms(archive: zipfile.ZipFile, tallies: Mapping[str, Tally], prefix: str = "") -> None:
    """Each histogram as "dataset number/slice number/name", so that no dataset's name becomes a path."""
    for i, tally in enumerate(tallies.values()):
        for j, (_, histograms) in enumerate(sorted(tally.histograms.items())):
            for name, histogram in histograms.items():
                uhi.io.zip.write(archive, f"{prefix}{i}/{j}/{name}", histogram)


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
    except (ValueError, KeyError, TypeError) as error:
        cause = " ".join(str(error).split("\n")[:3])
        raise InputError(str(origin), f"not the summary of a result, or damaged: {cause}") from None


def read_tallies(summary: Summary, path: Path, prefix: str = "") -> dict[str, Tally]:
    tallies = {}
    try:
        with zipfile.ZipFile(path) as archive:
            stored = [name.removesuffix(".json") for name in archive.namelist() if name.endswith(".json")]
            for i, (dataset, record) in enumerate(summary.datasets.items()):
                facts: dict[str, Any] = {
                    key: set(value) if isinstance(value, list) else value
                    for key, value in record
                    if key != "slices"
                }
                tally = Tally(**facts)
                for j, low in enumerate(record.slices):
                    names = {
                        name.rpartition("/")[2]: name
                        for name in stored
                        if name.startswith(f"{prefix}{i}/{j}/")
                    }
                    if not names.keys() >= summary.card.spectra.keys() & {"q_star", "qT"}:
                        raise KeyError(f"the histograms of {dataset} are missing")
                    tally.histograms[low] = {
                        key: hist.Hist(uhi.io.zip.read(archive, name)) for key, name in names.items()
                    }
                tallies[dataset] = tally
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zipfile.zlib.error) as error:  # type: ignore[attr-defined]
        raise InputError(str(path), f"the histograms cannot be read: {error}") from None
    return tallies
