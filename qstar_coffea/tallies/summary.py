"""The layout of summary.json. A change that an older reader cannot take needs a new FORMAT_VERSION."""

from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import Any

from pydantic import BaseModel, ConfigDict

from qstar_coffea import __version__
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.samples import MeanBeams, Sample
from qstar_coffea.tallies.tally import Counts, Fact, StoredCrossSection

FORMAT_VERSION = 2


_version = cache(version)


def versions() -> dict[str, str]:
    libraries = ("coffea", "awkward", "uproot", "vector", "hist", "numba", "numpy", "dask")
    return {"qstar_coffea": __version__, "python": python_version()} | {
        name: _version(name) for name in libraries
    }


class _Record(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Input(_Record):
    """A file of the run, and how much of it is in the result."""

    dataset: str
    file: str
    fingerprint: str | None = None
    """Tells the same file under another name. Null if the file could not be opened."""
    entries: int | None = None
    read: list[tuple[int, int]] = []
    """The ranges of entries that were processed, as [start, stop)."""


class Skipped(_Record):
    """Input that is not in the result."""

    file: str
    start: int
    stop: int | None
    """Null for the end of the file."""
    reason: str

    def __str__(self) -> str:
        entries = f"entries {self.start} to {'the end' if self.stop is None else self.stop - 1}"
        return f"{self.file} ({'all' if (self.start, self.stop) == (0, None) else entries}): {self.reason}"


class VariationRecord(_Record):
    events_read: int
    sum_of_weights: float
    pairs: Counts


class DatasetRecord(_Record):
    """A dataset's tally, without its histograms."""

    sample: list[Sample]
    beams: list[MeanBeams]
    """The nominal beams; merged jobs may each have found a slightly different mean."""
    reconstruction: list[str]
    events_read: int
    sum_of_weights: float
    cross_sections: list[StoredCrossSection] = []
    """Each file's name, events and stored cross section in pb."""
    pairs: Counts
    cutflow: dict[str, Counts]
    undefined: dict[str, Counts]
    matching: Counts
    methods: Counts
    checks: dict[str, float] = {}
    facts: list[Fact] = []
    notes: list[str]
    slices: list[float]
    """The lower ends of the slices of true Q² in histograms.zip."""
    variations: dict[str, VariationRecord] = {}
    """In the order of their numbers in histograms.zip."""


class Summary(_Record):
    """summary.json. Counts are unweighted."""

    format_version: int
    events_read: int
    pairs: Counts
    """The selected pairs at each level."""
    cutflow: dict[str, Counts]
    """For each level, what each step leaves; and under "faults", what was wrong with the input."""
    undefined: dict[str, Counts]
    """For each level, the selected pairs in which a variable is NaN."""
    matching: Counts
    skipped: list[Skipped]
    notes: list[str]
    beams: dict[str, MeanBeams]
    """Each dataset's nominal beams."""
    figures: list[dict[str, Any]] = []
    """Yields, shares and resolution gains, for each set of beams and each species. Derived, and never read back."""
    variations: list[dict[str, Any]] = []
    """The rows of `Result.effects`, for each set of beams and each species. Derived too."""
    card: Card
    versions: dict[str, str]
    datasets: dict[str, DatasetRecord]
    inputs: list[Input]
