"""The two beams, as lab four-vectors."""

import math
from dataclasses import dataclass
from typing import Any, Self

import vector

PROTON_MASS = 0.938272089


def _momentum(energy: float, mass: float, beam: str) -> float:
    if not (0 <= mass <= energy < math.inf and energy > 0):
        raise ValueError(
            f"the {beam} beam's energy must be finite and at least its mass {mass}, not {energy}"
        )
    return math.sqrt(energy**2 - mass**2)


@dataclass(frozen=True)
class Beams:
    """The lepton and nucleon beams (per nucleon for an ion): vector objects, or arrays with one per event."""

    lepton: Any
    hadron: Any

    @classmethod
    def collider(
        cls,
        lepton_energy: float,
        hadron_energy: float,
        crossing_angle: float = 0.0,
        *,
        vertical_angle: float = 0.0,
        hadron_mass: float = PROTON_MASS,
    ) -> Self:
        """A massless lepton along −z, and a nucleon along +z that leans in x and y by these angles in rad.

        >>> round(Beams.collider(18, 275, crossing_angle=-0.025).hadron.px, 3)
        -6.874
        """
        if not (abs(crossing_angle) < 1 and abs(vertical_angle) < 1):
            raise ValueError(
                f"beam angles are in rad, such as -0.025; got {crossing_angle}, {vertical_angle}"
            )
        p = _momentum(hadron_energy, hadron_mass, "hadron")
        lepton = vector.obj(px=0.0, py=0.0, pz=-_momentum(lepton_energy, 0.0, "lepton"), mass=0.0)
        horizontal = p * math.cos(vertical_angle)
        px, pz = horizontal * math.sin(crossing_angle), horizontal * math.cos(crossing_angle)
        return cls(lepton, vector.obj(px=px, py=p * math.sin(vertical_angle), pz=pz, mass=hadron_mass))

    @classmethod
    def fixed_target(
        cls, lepton_energy: float, *, direction: int = -1, hadron_mass: float = PROTON_MASS
    ) -> Self:
        """A nucleon at rest, and a massless lepton along −z as at the EIC, or along +z with `direction=1`."""
        if direction not in (-1, 1):
            raise ValueError(f"direction is -1 or 1, not {direction!r}")
        if not 0 < hadron_mass < math.inf:
            raise ValueError(f"a target at rest needs a positive mass, not {hadron_mass}")
        return cls(
            vector.obj(px=0.0, py=0.0, pz=direction * _momentum(lepton_energy, 0.0, "lepton"), mass=0.0),
            vector.obj(px=0.0, py=0.0, pz=0.0, mass=hadron_mass),
        )
