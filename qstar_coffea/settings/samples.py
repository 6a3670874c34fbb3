"""What is known about a dataset: its beams, its cross section and its range of Q²."""

import math
from dataclasses import dataclass, field
from typing import Annotated, Self

from pydantic import Field, model_validator

from qstar_coffea.errors import QstarError
from qstar_coffea.settings.textfiles import Table

ENERGY_TOLERANCE = 0.02
ANGLE_TOLERANCE = 0.002
"""Beams within these are the same: one event's beams vary by at most a fifth as much."""


@dataclass(frozen=True, order=True)
class MeanBeams:
    """Nominal beams as (px, py, pz, mass) in the file's own axes, the hadron's per nucleon."""

    lepton: tuple[float, ...]
    hadron: tuple[float, ...]
    lepton_pdg: int
    origin: str = field(default="the card", compare=False)

    @property
    def energies(self) -> tuple[float, float]:
        return math.hypot(*self.lepton), math.hypot(*self.hadron)

    @property
    def fixed_target(self) -> bool:
        """True for a nucleon with no more than Fermi motion."""
        return math.hypot(*self.hadron[:3]) < 0.5

    @property
    def angles(self) -> tuple[float, float]:
        """The hadron beam's lean in x and y."""
        px, py, pz, _ = self.hadron
        return (0.0, 0.0) if self.fixed_target else (math.atan2(px, abs(pz)), math.atan2(py, abs(pz)))

    def same_energies(self, other: "MeanBeams") -> bool:
        """Whether the lepton, its direction and both energies agree."""
        pairs = zip(self.energies, other.energies, strict=True)
        return (
            self.lepton_pdg == other.lepton_pdg
            and self.lepton[2] * other.lepton[2] > 0
            and all(math.isclose(a, b, rel_tol=ENERGY_TOLERANCE) for a, b in pairs)
        )

    def same_as(self, other: "MeanBeams") -> bool:
        return self.same_energies(other) and math.dist(self.angles, other.angles) < ANGLE_TOLERANCE

    def check_same_as(self, other: "MeanBeams") -> None:
        if not self.same_as(other):
            raise QstarError(
                f"one dataset has different beams: {self.origin} has {self}, but {other.origin} has {other}. "
                "Run them apart, or as two datasets of a fileset"
            )

    def __str__(self) -> str:
        lepton = {11: "e-", -11: "e+", 13: "mu-", -13: "mu+"}[self.lepton_pdg]
        axis = " along +z" if self.lepton[2] > 0 else ""
        if self.fixed_target:
            return f"{self.energies[0]:.3g} GeV {lepton}{axis} on a fixed target"
        x, y = (round(1000 * angle, 1) + 0.0 for angle in self.angles)
        lean = f"crossing angle {x:g} mrad" + (f", vertical {y:g} mrad" if y else "") if x or y else "head-on"
        return f"{self.energies[0]:.3g}x{self.energies[1]:.3g} GeV, {lepton}{axis}, {lean}"


class Sample(Table):
    """A dataset's metadata in a fileset."""

    cross_section: Annotated[float, Field(gt=0)] | None = None
    """In pb. It replaces the one in the files."""
    Q2_min: Annotated[float, Field(ge=0)] | None = None
    Q2_max: Annotated[float, Field(gt=0)] | None = None
    """The generated range, in GeV²."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.Q2_range[0] >= self.Q2_range[1]:
            raise ValueError("Q2_min must be below Q2_max")
        return self

    @classmethod
    def of(cls, metadata: dict[str, object], origin: object) -> Self:
        """The keys that we know among a fileset's metadata; coffea users' `xsec` is the cross section."""
        known = {key.lower(): key for key in cls.model_fields} | {"xsec": "cross_section"}
        return cls.parse(
            {known[str(k).lower()]: v for k, v in metadata.items() if str(k).lower() in known}, origin
        )

    @property
    def Q2_range(self) -> tuple[float, float]:
        return self.Q2_min or 0.0, self.Q2_max or math.inf

    def slices(self, splits: tuple[float, ...]) -> tuple[float, ...]:
        """The lower ends of the slices of true Q² in which this sample's histograms are kept apart."""
        low, high = self.Q2_range
        return (low, *sorted({float(split) for split in splits if low < split < high}))
