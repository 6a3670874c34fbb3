"""What a dataset's chunks add up to."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from coffea.processor import accumulate

from qstar_coffea.histograms.sparse import Sums
from qstar_coffea.settings.samples import MeanBeams, Sample

Counts = dict[str, int]


class StoredCrossSection(NamedTuple):
    file: str
    events: int
    sigma: float
    """In pb."""


class Fact(NamedTuple):
    """Something about one file that is judged over its whole dataset."""

    kind: str
    file: str
    value: str | float


class ChunkRead(NamedTuple):
    uuid: str
    file: str
    start: int
    stop: int


@dataclass
class Tally:
    """Tallies add: numbers and histograms are summed, key by key, and sets are joined. Counts are unweighted."""

    events_read: int = 0
    sum_of_weights: float = 0.0
    pairs: Counts = field(default_factory=dict)
    """The selected pairs at each level."""
    cutflow: dict[str, Counts] = field(default_factory=dict)
    """For each level, what each step leaves; and under "faults", what was wrong with the input."""
    undefined: dict[str, Counts] = field(default_factory=dict)
    """For each level, the selected pairs in which a variable is NaN."""
    matching: Counts = field(default_factory=dict)
    methods: Counts = field(default_factory=dict)
    """The pairs that the comparison of methods took, and those that it left out."""
    checks: dict[str, float] = field(default_factory=dict)
    """Counts and sums by which `findings` judges the dataset."""
    facts: set[Fact] = field(default_factory=set)
    sample: set[Sample] = field(default_factory=set)
    beams: set[MeanBeams] = field(default_factory=set)
    """The nominal beams; merged jobs may each have found a slightly different mean."""
    reconstruction: set[str] = field(default_factory=set)
    cross_sections: set[StoredCrossSection] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)
    chunks: list[ChunkRead] = field(default_factory=list)
    """What coffea's Runner gave to the processor. `qc.run` keeps a ledger instead."""
    histograms: dict[float, dict[str, Sums]] = field(default_factory=dict)
    """Sums of weights, by the lower end of a slice of true Q² and by name."""
    varied: dict[str, "Tally"] = field(default_factory=dict)
    """Each variation's events, sum of weights, pairs and histograms."""

    def sets(self) -> list[dict[str, Sums]]:
        """Every set of histograms that it holds."""
        return [own for tally in (self, *self.varied.values()) for own in tally.histograms.values()]

    def __iadd__(self, other: "Tally") -> Self:
        accumulate([{name: part for name, part in vars(other).items() if part}], vars(self))
        return self

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(**accumulate([vars(self), vars(other)]))

    def __getitem__(self, name: str) -> Any:
        """A field by its name, as users of Runner expect of its output."""
        return vars(self)[name]
