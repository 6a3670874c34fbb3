"""What to generate, checked before any work starts."""

import math
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import Field, NonNegativeFloat

from qstar_coffea.settings.ranges import radians
from qstar_coffea.settings.textfiles import Table


class Settings(Table):
    """All that decides the events of a file. `generate` describes the fields."""

    n: int = Field(gt=0)
    seed: int = Field(ge=0)
    beams: tuple[float, float]
    positron: bool
    q2_min: float = Field(gt=0)
    q2_max: float | None
    crossing_angle: Annotated[float, radians(0.5)]
    divergence: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] | None
    momentum_spread: tuple[NonNegativeFloat, NonNegativeFloat] | None
    radiation: bool
    pythia: tuple[str, ...]
    compact: bool

    @pydantic.field_validator("divergence", "momentum_spread", mode="before")
    @classmethod
    def _count(cls, widths: Any, info: pydantic.ValidationInfo) -> Any:
        size, wanted = {
            "divergence": (4, "four numbers: lepton x, lepton y, proton x, proton y"),
            "momentum_spread": (2, "two numbers: lepton, proton"),
        }[str(info.field_name)]
        if widths is not None and np.shape(widths) != (size,):
            raise ValueError(f"give {wanted}")
        return widths

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        lepton, proton = self.beams
        if lepton <= 0 or proton < 1:
            raise ValueError("the lepton beam needs an energy above 0, and the proton beam at least 1 GeV")
        if self.q2_min >= 4 * lepton * proton:
            raise ValueError(f"q2_min is beyond the reach of these beams, {4 * lepton * proton:g} GeV²")
        if self.q2_max is not None and self.q2_max <= self.q2_min:
            raise ValueError(f"q2_max must be above q2_min, which is {self.q2_min:g} GeV²")
        if max(self.divergence or [0]) > 0.01:
            raise ValueError("divergences are in radians, at most 0.01: write 150 µrad as 150e-6")
        if max(self.momentum_spread or [0]) > 0.02:
            raise ValueError("momentum spreads are fractions, at most 0.02: write 0.1% as 1e-3")
        for line in self.pythia:
            # Pythia takes any other line for a comment, and would ignore it.
            if not line.strip()[:1].isalnum() or "\n" in line:
                raise ValueError(f"{line!r} is not a Pythia setting of the form Name=value")
            if line.strip().lower().startswith(("random:", "beams:")):
                raise ValueError(f"{line!r}: the seed and the beams have options of their own")
            if self.radiation and "timeshower:qedshowerbyl" in line.lower():
                raise ValueError(f"{line!r}: with radiation on, Pythia's QED shower must stay off")
        return self

    @property
    def pythia_lines(self) -> list[str]:
        """Neutral-current DIS as in arXiv:2209.11211, then the user's own lines."""
        lepton, proton = self.beams
        # Pythia collides head-on. This lepton energy gives it the P·ℓ of the beams that cross.
        beta = math.sqrt(1 - (0.93827 / proton) ** 2)
        lepton *= (1 + beta * math.cos(self.crossing_angle)) / (1 + beta)
        # Pythia's own limits, √(xs) > 4 GeV and pT > 1 GeV, would take the high-y part of a low-Q² sample.
        q = math.sqrt(self.q2_min)
        low_q2 = [f"PhaseSpace:mHatMin={q}", f"PhaseSpace:pTHatMinDiverge={max(q / 4, 0.5)}"]
        return [
            "Beams:frameType=2",
            "Beams:idA=2212",
            f"Beams:idB={-11 if self.positron else 11}",
            f"Beams:eA={proton}",
            f"Beams:eB={lepton}",
            "WeakBosonExchange:ff2ff(t:gmZ)=on",
            f"PhaseSpace:Q2Min={self.q2_min}",
            *([] if self.q2_max is None else [f"PhaseSpace:Q2Max={self.q2_max}"]),
            *(low_q2 if self.q2_min < 16 else []),
            "SpaceShower:dipoleRecoil=on",
            "SpaceShower:pTmaxMatch=2",
            "PDF:lepton=off",
            "TimeShower:QEDshowerByL=off",
            "TimeShower:QEDshowerByQ=off",
            "SpaceShower:QEDshowerByQ=off",
            *self.pythia,
        ]
