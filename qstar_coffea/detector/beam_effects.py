"""Crossing angle, divergence and momentum spread, for events that were generated without them.

Vectors here are numpy arrays of the `vector` library, and a `Beams` holds one pair for each event.
"""

from typing import NamedTuple

import numpy as np
import vector

from qstar_coffea.errors import UsageError
from qstar_coffea.kinematics.beams import Beams
from qstar_coffea.kinematics.frames import Frame, Vector, aligned, from_lab, to_lab, with_energy

X_AXIS = vector.obj(x=1.0, y=0.0, z=0.0, t=0.0)


class BeamWidths(NamedTuple):
    """Gaussian rms widths. The defaults are ideal beams."""

    divergence: tuple[float, float, float, float] = (0, 0, 0, 0)
    """In rad: lepton x, lepton y, hadron x, hadron y."""
    momentum_spread: tuple[float, float] = (0, 0)
    """δp/p: lepton, hadron."""


# IP6 with the high-divergence optics, by the lepton's and the proton's energy.
_EIC = {
    (5, 41): BeamWidths((101e-6, 129e-6, 220e-6, 380e-6), (6.8e-4, 10.3e-4)),
    (5, 100): BeamWidths((160e-6, 160e-6, 206e-6, 206e-6), (6.8e-4, 9.7e-4)),
    (10, 100): BeamWidths((145e-6, 105e-6, 220e-6, 220e-6), (5.8e-4, 9.7e-4)),
    (10, 275): BeamWidths((211e-6, 152e-6, 119e-6, 119e-6), (5.8e-4, 6.8e-4)),
    (18, 275): BeamWidths((202e-6, 187e-6, 150e-6, 150e-6), (10.9e-4, 6.8e-4)),
}


def eic_widths(lepton_energy: float, hadron_energy: float) -> BeamWidths:
    """The EIC's design values. Energies may be off by 1%, as those measured from events are."""
    for energies, widths in _EIC.items():
        if np.allclose((lepton_energy, hadron_energy), energies, rtol=0.01):
            return widths
    raise UsageError(
        f"the EIC's divergence and momentum spread are known for {', '.join(f'{e}x{p}' for e, p in _EIC)}; "
        f"give your own numbers for {lepton_energy:g}x{hadron_energy:g}"
    )


def real_beams(ideal: Beams, widths: BeamWidths, normals: np.ndarray, crossing_angle: float = 0.0) -> Beams:
    """Each event's own beams, with the hadron beam leaning in x by a further `crossing_angle`.

    `normals` has six standard normal numbers for each event, one for each width. Give the same ones to
    compare effects on the same events.
    """
    lepton_x, lepton_y, hadron_x, hadron_y, lepton_p, hadron_p = (
        normals * [*widths.divergence, *widths.momentum_spread]
    ).T
    return Beams(
        _scaled(ideal.lepton, 1 + lepton_p).rotateX(lepton_y).rotateY(lepton_x),
        _scaled(ideal.hadron, 1 + hadron_p).rotateX(hadron_y).rotateY(hadron_x + crossing_angle),
    )


def centre_of_mass(beams: Beams, event: np.ndarray) -> Frame:
    """The frames of these events, with the hadron beam along +z and the lab's x axis in the x-z plane."""
    return aligned(_total(beams)[event], beams.hadron[event], X_AXIS)


def move_to_beams(
    p: Vector, event: np.ndarray, old: Beams, new: Beams, final: np.ndarray | bool = True
) -> Vector:
    """The momenta `p` (with masses) of collisions of the `old` beams, had the `new` ones collided instead.

    `event` gives each particle's event, and `final` marks the final state. If √s stays, this is a Lorentz
    transformation. Otherwise all three-momenta also stretch by one factor in the centre of mass, such that
    masses stay and the final state's energy follows √s. So four-momentum remains conserved.
    """
    p = from_lab(centre_of_mass(old, event), p)
    ratio = _total(new).tau / _total(old).tau

    def summed(values: np.ndarray) -> np.ndarray:
        return np.bincount(event, np.where(final, values, 0), minlength=len(ratio))

    p2, m2 = p.mag2, p.tau2
    wanted, stretch = ratio * summed(p.t), ratio
    for _ in range(3):  # Newton's method, from a start that is exact for massless particles
        energy = np.sqrt(stretch[event] ** 2 * p2 + m2)
        slope = stretch * summed(p2 / energy)
        stretch = stretch + (wanted - summed(energy)) / np.where(slope > 0, slope, np.inf)
    return to_lab(centre_of_mass(new, event), _scaled(p, stretch[event]))


def _total(beams: Beams) -> Vector:
    return with_energy(beams.lepton) + with_energy(beams.hadron)


def _scaled(p: Vector, factor: np.ndarray) -> Vector:
    mass = np.broadcast_to(p.tau, factor.shape)
    return vector.array({"px": factor * p.x, "py": factor * p.y, "pz": factor * p.z, "mass": mass})
