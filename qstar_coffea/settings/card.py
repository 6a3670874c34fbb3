"""The analysis card: every setting that changes a result. The defaults are those of arXiv:2209.11211."""

import math
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, field_validator, model_validator

from qstar_coffea.kinematics.beams import PROTON_MASS, Beams
from qstar_coffea.settings import variables
from qstar_coffea.settings.columns import ColumnMap
from qstar_coffea.settings.events import Electron, Events, Hadrons, Reconstruction
from qstar_coffea.settings.ranges import (
    Angle,
    Binning,
    Cut,
    CutOrPair,
    Edges,
    EvenBins,
    Number,
    Positive,
    once_each,
    rising,
)
from qstar_coffea.settings.spin import SpinStates
from qstar_coffea.settings.textfiles import Table, read_toml, unknown
from qstar_coffea.settings.tracker import Tracker
from qstar_coffea.settings.urls import expanded
from qstar_coffea.settings.variations import Name, Variation


def _known(name: str) -> str:
    if name not in variables.ALL:
        raise ValueError(unknown("variable", name, variables.ALL))
    return name


Variable = Annotated[str, AfterValidator(_known)]
Variables = Annotated[tuple[Variable, ...], AfterValidator(once_each)]


PAPER_CUTS = {"x": Cut(min=0.001), "y": Cut(min=0.01, max=0.95), "z": Cut(min=0.05)}
PAPER_CUTS |= {"Q2": Cut(min=16.0), "W2": Cut(min=100.0)}
PAPER_SPECTRA: dict[str, Any] = {
    "q_star": EvenBins(bins=40, start=-4.0, stop=4.0),
    "abs_q_star": EvenBins(bins=20, start=0.0, stop=4.0),
    "phi_star": EvenBins(bins=40, start=-1.0, stop=1.0),
    "qT": EvenBins(bins=20, start=0.0, stop=4.0),
    "sin_phi_h_qT": EvenBins(bins=40, start=-4.0, stop=4.0),
    "phi_h": EvenBins(bins=24, start=-math.pi, stop=math.pi),
}


class NominalBeams(Table):
    """The beams that reconstruction assumes, and the true ones of events that store none."""

    lepton_energy: Positive
    hadron_energy: Positive | None = None
    """Per nucleon. Leave it out for a fixed target."""
    crossing_angle: Angle = 0.0
    """The hadron beam's lean in x, in rad."""
    vertical_angle: Angle = 0.0
    """Its lean in y."""
    hadron_mass: Positive = PROTON_MASS
    lepton_pdg: Literal[11, -11, 13, -13] = 11
    lepton_direction: Literal["-z", "+z"] = "-z"

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.hadron_energy is None and (self.crossing_angle or self.vertical_angle):
            raise ValueError("a fixed target has no crossing angle; give hadron_energy for a collider")
        self.vectors()
        return self

    def vectors(self) -> Beams:
        energy = self.hadron_mass if self.hadron_energy is None else self.hadron_energy
        lean = {"crossing_angle": self.crossing_angle, "vertical_angle": self.vertical_angle}
        beams = Beams.collider(self.lepton_energy, energy, hadron_mass=self.hadron_mass, **lean)
        if self.lepton_direction == "-z":
            return beams
        return Beams(
            *(type(p)(px=p.px, py=p.py, pz=-p.pz, mass=p.mass) for p in (beams.lepton, beams.hadron))
        )


class Selection(Table):
    method: Literal["electron", "jb", "da", "mixed", "sigma", "esigma", "angular"] = "electron"
    """The method by which x, y, z, Q2, W2, PhT, qT and phi_h are meant in [cuts] and [bins]."""
    acceptance: bool = True
    """Whether both tracks must lie within the tracker's range of η, at both levels."""
    opposite_hemisphere: bool = False
    """Whether to drop hadrons on the electron's side in azimuth, which also give a small q*."""


class Resolution(Table):
    edges: Edges = (0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 10.0)
    """Bins of the true |observable|, in GeV."""
    central: Annotated[tuple[Number, Number], AfterValidator(rising)] = (-1.0, 1.0)
    """The central region's range of lab η; below it is backward, above it forward."""
    response: Variables = ("q_star", "abs_q_star", "qT")
    """The spectra that get a response matrix."""
    by_cell: bool = False
    """Whether resolutions are also kept for each cell of [bins], by the true values."""


class Normalisation(Table):
    luminosity: Positive = 10.0
    """The target, in 1/fb."""
    Q2_splits: Annotated[tuple[Positive, ...], AfterValidator(rising)] = ()
    """Ends of the Q² ranges of samples that are run apart and merged later, in GeV²."""


class Output(Table):
    skim_variables: Variables = ()
    """Variables that the skim holds besides the usual ones."""
    memory_limit_MB: Positive = 500.0
    """The most that one dataset's histograms may take. A worker holds a few copies."""


class Card(Table):
    """An analysis card. `Card()` is the paper's; `Card(cuts={"z": {"min": 0.2}})` changes one cut."""

    events: Events = Events()
    hadrons: Hadrons = Hadrons()
    electron: Electron = Electron()
    reconstruction: Reconstruction = Reconstruction()
    tracker: Tracker = Tracker()
    beams: NominalBeams | None = None
    selection: Selection = Selection()
    cuts: dict[Variable, CutOrPair] = PAPER_CUTS
    """Cuts on any variable. Each replaces the paper's cut on that variable, or joins them."""
    bins: dict[Variable, Binning] = {}  # noqa: RUF012
    """The variables in whose bins the spectra are also filled."""
    spectra: dict[Variable, Binning] = PAPER_SPECTRA
    """Spectra of any variable. Each replaces the default binning of that variable, or joins them."""
    resolution: Resolution = Resolution()
    normalisation: Normalisation = Normalisation()
    spin: SpinStates = SpinStates()
    variations: dict[Name, Variation] = {}  # noqa: RUF012
    """Named changes to the analysis, which are all filled in the same pass."""
    output: Output = Output()
    columns: ColumnMap | None = None
    """A flat ntuple's column map. A card file may give the name of a TOML file instead."""

    @field_validator("cuts", "spectra")
    @classmethod
    def _join_the_defaults(cls, given: dict[str, Any], info: Any) -> dict[str, Any]:
        return (PAPER_CUTS if info.field_name == "cuts" else PAPER_SPECTRA) | given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in self.resolution.response:
            if name not in self.spectra:
                raise ValueError(f"resolution.response: {name!r} needs a binning in [spectra]")
        if self.resolution.by_cell and not self.bins:
            raise ValueError("resolution.by_cell needs a table [bins]")
        return self

    @classmethod
    def load(cls, card: "CardLike" = None) -> "Card":
        """The card in a TOML file or a mapping; the paper's for None. A fault raises UsageError."""
        if isinstance(card, Card):
            return card
        if card is None or isinstance(card, Mapping):
            return cls.parse(dict(card or {}), "card")
        data = read_toml(card := expanded(card))
        if isinstance(data.get("columns"), str):
            path = card.parent / expanded(data["columns"])
            data["columns"] = ColumnMap.parse(read_toml(path), path)
        return cls.parse(data, card)

    def changed(self, origin: str = "card", /, **tables: Mapping[str, Any]) -> "Card":
        """A copy in which the given keys of the given tables are replaced."""
        data = self.model_dump(exclude_none=True)
        return self.parse(
            data | {name: {**data.get(name, {}), **keys} for name, keys in tables.items()}, origin
        )

    def without_cuts(self) -> "Card":
        """A copy with no kinematic or acceptance cut."""
        selection = {"acceptance": False, "opposite_hemisphere": False}
        return self.changed(cuts={name: {} for name in self.cuts}, selection=selection)

    def differences(self, other: "Card") -> list[str]:
        """The keys that differ between two cards."""
        return list(_differences(self.model_dump(mode="json"), other.model_dump(mode="json"), ""))


CardLike = Card | Mapping[str, Any] | str | PathLike[str] | None


def _differences(a: Any, b: Any, key: str) -> Iterable[str]:
    if isinstance(a, dict) and isinstance(b, dict):
        for name in a | b:
            yield from _differences(a.get(name), b.get(name), f"{key}.{name}" if key else name)
        if key in ("cuts", "bins") and set(a) == set(b) and list(a) != list(b):
            yield f"the order of {key}"
    elif a != b:
        yield key
