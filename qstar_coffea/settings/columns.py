"""The column map: which columns of a flat ntuple hold which quantities."""

from typing import Literal, Self

import pydantic

from qstar_coffea.settings.textfiles import Table

_COORDINATES = (
    ("px", "py", "pz"),
    ("p", "theta", "phi"),
    ("pt", "eta", "phi"),
    ("theta", "phi"),
    ("eta", "phi"),
)


class ParticleColumns(Table):
    """One particle's columns: (px, py, pz), (p, theta, phi), (pt, eta, phi), (theta, phi) or (eta, phi)."""

    px: str | None = None
    py: str | None = None
    pz: str | None = None
    p: str | None = None
    pt: str | None = None
    theta: str | None = None
    eta: str | None = None
    phi: str | None = None
    pdg: pydantic.StrictInt | str | None = None
    """A PDG code, or the column that holds it. Leptons default to 11 and the hadron beam to 2212."""

    @property
    def coordinates(self) -> dict[str, str]:
        """The column of each coordinate that is given."""
        names = ("px", "py", "pz", "p", "pt", "theta", "eta", "phi")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @pydantic.model_validator(mode="after")
    def _one_coordinate_system(self) -> Self:
        if tuple(self.coordinates) not in _COORDINATES:
            choices = " or ".join(f"({', '.join(names)})" for names in _COORDINATES)
            raise ValueError(f"give {choices}, not ({', '.join(self.coordinates)})")
        return self


class TrackColumns(ParticleColumns):
    """The columns of reconstructed hadrons."""

    charge: pydantic.StrictInt | str | None = None
    """A charge, or the column that holds it. By default it follows from the PDG code."""
    match: str | None = None
    """The column with each track's place among the true hadrons, negative if it has none.
    Without it, true and reconstructed hadrons correspond one to one."""

    @pydantic.model_validator(mode="after")
    def _identified(self) -> Self:
        if self.pdg is None and self.charge is None:
            raise ValueError("give pdg or charge, as a number or a column")
        return self


class TrueColumns(Table):
    """The generated particles."""

    electron: ParticleColumns
    """The scattered lepton."""
    hadron: ParticleColumns
    """One hadron a row, or a list of them."""
    lepton_beam: ParticleColumns | None = None
    hadron_beam: ParticleColumns | None = None

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        if self.hadron.pdg is None:
            raise ValueError("hadron needs pdg, as a number or a column")
        beams = [beam for beam in (self.lepton_beam, self.hadron_beam) if beam is not None]
        if len(beams) == 1:
            raise ValueError("give both lepton_beam and hadron_beam, or neither")
        if any(len(beam.coordinates) < 3 for beam in beams):
            raise ValueError("beams need momenta, not angles alone")
        return self


class RecoColumns(Table):
    """The reconstructed particles."""

    electron: ParticleColumns
    """The scattered lepton."""
    hadron: TrackColumns
    """One hadron a row, or a list of them."""


class ColumnMap(Table):
    """The layout of a flat ROOT or Parquet ntuple."""

    tree: str | None = None
    """The TTree or RNTuple, if the file has several."""
    momentum_unit: Literal["GeV", "MeV"] = "GeV"
    angle_unit: Literal["rad", "deg"] = "rad"
    true: TrueColumns | None = None
    reco: RecoColumns | None = None
    weight: str | None = None
    helicity: str | None = None
    """The column with the lepton beam's helicity."""
    spin_x: str | None = None
    """With spin_y and spin_z, the columns with the target's spin vector."""
    spin_y: str | None = None
    spin_z: str | None = None

    def _without_momentum(self) -> set[bool]:
        sides = [side for side in (self.true, self.reco) if side is not None]
        return {len(particle.coordinates) < 3 for side in sides for particle in (side.electron, side.hadron)}

    @property
    def angles_only(self) -> bool:
        return self._without_momentum() == {True}

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.true is None and self.reco is None:
            raise ValueError("give the table true, reco or both")
        if len(self._without_momentum()) > 1:
            raise ValueError("give momenta for every electron and hadron, or angles alone for all")
        if len({name is None for name in (self.spin_x, self.spin_y, self.spin_z)}) > 1:
            raise ValueError("give spin_x, spin_y and spin_z together")
        if self.true is None and self.reco is not None and self.reco.hadron.match is not None:
            raise ValueError("reco.hadron.match needs the table true")
        return self
