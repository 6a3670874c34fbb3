"""The [spin] table of the analysis card."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qstar_coffea.settings.textfiles import Table

Component = Annotated[float, Field(strict=True)]
Size = Annotated[float, Field(ge=-1, le=1, strict=True)]
Polarisation = Annotated[float, Field(ge=0, le=1, strict=True)]


class Injection(Table):
    """The size of each term: the largest share of their positivity bound that its TMDs reach."""

    sivers: Size = 0.0
    collins: Size = 0.0
    pretzelosity: Size = 0.0
    worm_gear_T: Size = 0.0
    worm_gear_L: Size = 0.0
    double_longitudinal: Size = 0.0

    @property
    def sizes(self) -> dict[str, float]:
        """Those that are not zero."""
        return {name: size for name, size in self if size}


class SpinStates(Table):
    states: Literal["fixed", "random", "columns"] = "fixed"
    """Each event's helicity and spin sign, drawn or read from its columns. With fixed there are no asymmetries."""
    direction: tuple[Component, Component, Component] = (0.0, 1.0, 0.0)
    """The nucleon's spin in its rest frame: x, y (vertical) and z (along the hadron beam)."""
    lepton_polarisation: Polarisation = 1.0
    """It multiplies each event's helicity."""
    nucleon_polarisation: Polarisation = 1.0
    """It multiplies each event's spin vector."""
    seed: Annotated[int, Field(ge=0, lt=2**63, strict=True)] = 1
    edges: Annotated[tuple[Component, ...], Field(min_length=2)] = (0.0, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0)
    """Bins of |q*| for its asymmetries, and of qT for the φ_h moments, in GeV."""
    inject: Injection = Injection()
    """Modulations to put into unpolarised events, as weights."""

    @property
    def flips(self) -> bool:
        """Whether events have spin states, so that there are asymmetries."""
        return self.states != "fixed"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.edges[0] < 0 or any(low >= high for low, high in pairwise(self.edges)):
            raise ValueError("edges must rise, from 0 or more")
        if not self.flips and (self.inject.sizes or self.lepton_polarisation * self.nucleon_polarisation < 1):
            raise ValueError('inject and the polarisations need states = "random" or "columns"')
        if self.states == "random" and not any(self.direction):
            raise ValueError(
                "direction cannot be zero; for an unpolarised nucleon, set nucleon_polarisation = 0"
            )
        return self
