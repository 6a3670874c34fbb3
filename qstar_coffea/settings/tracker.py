"""A tracker's resolutions, as data. The defaults are those of arXiv:2209.11211."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from qstar_coffea.settings.textfiles import Table

Size = Annotated[float, Field(ge=0, strict=True)]
Scale = Annotated[float, Field(gt=0, strict=True)]


class Region(Table):
    """A range of lab η in which σ_p/p = slope × p/GeV ⊕ constant."""

    eta: tuple[float, float]
    slope: Size
    constant: Size


class Tracker(Table):
    """Gaussian smearing of each charged particle's momentum and angles."""

    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 0
    regions: Annotated[tuple[Region, ...], Field(min_length=1)] = (
        Region(eta=(-3.5, -2.5), slope=0.001, constant=0.02),
        Region(eta=(-2.5, -1.0), slope=0.0005, constant=0.01),
        Region(eta=(-1.0, 1.0), slope=0.0005, constant=0.005),
        Region(eta=(1.0, 2.5), slope=0.0005, constant=0.01),
        Region(eta=(2.5, 3.5), slope=0.001, constant=0.02),
    )
    """Adjoining ranges in rising η, with the lepton beam along −z. Together they are the acceptance."""
    sigma_theta: Size = 0.001
    """Polar resolution in rad."""
    sigma_phi: Size = 0.001
    """Azimuthal resolution in rad."""
    multiple_scattering: Size = 0.0
    """In rad GeV. The direction turns by this over p, in each of the two planes, besides the above."""
    electron_scale: Scale = 1.0
    """A miscalibration: the factor on every charged lepton's momentum."""
    hadron_scale: Scale = 1.0
    """The factor on every other track's momentum."""
    neutrals: bool = True
    """Whether neutral particles inside the acceptance are seen, exactly. Only the hadronic methods use them."""

    @model_validator(mode="after")
    def _regions_adjoin(self) -> Self:
        if any(r.eta[0] >= r.eta[1] for r in self.regions) or any(
            a.eta[1] != b.eta[0] for a, b in pairwise(self.regions)
        ):
            raise ValueError("regions must rise in eta, each starting where the one before it ends")
        return self

    @property
    def acceptance(self) -> tuple[float, float]:
        return self.regions[0].eta[0], self.regions[-1].eta[1]
