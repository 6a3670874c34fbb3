"""Adding the results of separate jobs."""

from collections.abc import Iterable
from copy import deepcopy
from os import PathLike
from pathlib import Path

from coffea.processor import accumulate

from qstar_coffea.errors import QstarError
from qstar_coffea.results.result import Result
from qstar_coffea.tallies.normalisation import check_slices
from qstar_coffea.tallies.summary import Input, Skipped
from qstar_coffea.tallies.tally import Tally


def _check_alike(first: Result, other: Result, names: str) -> None:
    if differences := first.card.differences(other.card):
        raise QstarError(f"{names} were made with different cards; they differ in {', '.join(differences)}")
    if first.names != other.names or first.variations != other.variations:
        raise QstarError(f"{names} hold different histograms or variations")
    if bool(first._skim) != bool(other._skim):
        raise QstarError(
            f"only one of {names} has a skim, so the merged one would lack pairs; remove its pairs folder"
        )


def _check_addable(known: Tally, tally: Tally, where: str) -> None:
    min(known.beams).check_same_as(min(tally.beams))
    if known.sample != tally.sample:
        raise QstarError(f"{where} has another cross section or range of Q² than in the results before it")
    if known.histograms.keys() != tally.histograms.keys():
        raise QstarError(
            f"{where} is split at other values of Q² than before; set normalisation.Q2_splits in the card"
        )


def merge(folders: Iterable[str | PathLike[str]]) -> Result:
    """The sum of these result folders. Datasets of one name are joined, and all are normalised anew."""
    tallies: dict[str, Tally] = {}
    owners: dict[str, str] = {}
    inputs: list[Input] = []
    skipped: list[Skipped] = []
    skim: list[Path] = []
    everywhere: set[str] = set()
    first, first_folder = None, ""
    for folder in map(str, folders):
        result = Result.load(folder)
        first, first_folder = first or result, first_folder or folder
        _check_alike(first, result, f"{first_folder} and {folder}")
        read = {record.fingerprint or record.file: record.file for record in result._inputs if record.read}
        if shared := sorted(read.keys() & owners.keys()):
            raise QstarError(f"{owners[shared[0]]} and {folder} overlap: both read {read[shared[0]]}")
        owners |= dict.fromkeys(read, folder)
        for name in tallies.keys() & result._tallies.keys():
            _check_addable(tallies[name], result._tallies[name], f"the dataset {name} of {folder}")
        accumulate([deepcopy(result._tallies)], tallies)
        if (version := result._versions["qstar_coffea"]) != first._versions["qstar_coffea"]:
            tallies[result.datasets[0]].notes.add(
                f"{folder} was made by another release of qstar-coffea, {version}."
            )
        inputs += result._inputs
        everywhere = set(result._any) if result is first else everywhere & set(result._any)
        skipped += result._skipped
        skim += result._skim
    if first is None:
        raise QstarError("there is no result to merge")
    # A file that one job lost altogether and another read is not missing.
    redone = {r.file for r in inputs if r.read} & {r.file for r in inputs if not r.read}
    skipped = [r for r in skipped if not (r.file in redone and (r.start, r.stop) == (0, None))]
    for histograms in (own for tally in tallies.values() for own in tally.histograms.values()):
        for name in histograms.keys() - everywhere:  # an earlier release did not fill it for its part
            del histograms[name]
    inputs = [r for r in inputs if r.read or r.file not in redone]
    merged = Result(first.card, tallies, inputs, skipped, tuple(skim), first._versions)
    for part in merged.by_beams().values():
        check_slices(part._tallies)
    return merged
