"""The [variations] of the card: changes to the nominal analysis, whose effects are its systematic errors."""

import re
from collections.abc import Iterable
from typing import Annotated

from pydantic import AfterValidator, Field

from qstar_coffea.settings.ranges import Positive, radians
from qstar_coffea.settings.textfiles import Table

Shift = Annotated[float, Field(strict=True), radians(0.1)]
Width = Annotated[Shift, Field(ge=0)]


class Variation(Table):
    """Angles are in rad, in the lab. "Electron" means every track of a charged lepton, and "hadron" any other track."""

    electron_scale: Positive = 1.0
    """The factor on the momentum, as is hadron_scale."""
    hadron_scale: Positive = 1.0
    electron_phi: Shift = 0.0
    """Added to the azimuth, as is hadron_phi."""
    hadron_phi: Shift = 0.0
    electron_theta: Shift = 0.0
    """Added to the polar angle from +z, as is hadron_theta."""
    hadron_theta: Shift = 0.0
    charge_phi: Shift = 0.0
    """Added to the azimuth of every positive track, and taken from that of every negative one."""
    charge_theta: Shift = 0.0
    """The same for the polar angle."""
    sigma_phi: Width = 0.0
    """Further Gaussian smearing of every track, as is sigma_theta."""
    sigma_theta: Width = 0.0
    crossing_angle: Shift = 0.0
    """Added to the nominal hadron beam's lean in x. The events' own beams stay."""
    weight: str | None = None
    """Another stored weight, in place of the nominal one."""

    @property
    def moves_tracks(self) -> bool:
        return self != Variation(crossing_angle=self.crossing_angle, weight=self.weight)


def _usable(name: str) -> str:
    if not name.strip() or name == "nominal":
        raise ValueError(f"a variation cannot be called {name!r}")
    return name


Name = Annotated[str, AfterValidator(_usable)]


def sources(names: Iterable[str]) -> dict[str, list[str]]:
    """The variations by the uncertainty that they stand for: the two directions of one are not independent.

    >>> sources(["pidUp", "pidDown", "scale_up", "scale_down", "pileup"])
    {'pid': ['pidUp', 'pidDown'], 'scale': ['scale_up', 'scale_down'], 'pileup': ['pileup']}
    """
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(re.sub(r"(?<=.)([ _-]?(Up|Down)|[ _-](up|down))$", "", name), []).append(name)
    return found
