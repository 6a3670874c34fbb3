"""What the beam particles of a record stand for."""

from typing import NamedTuple

import numpy as np

from qstar_coffea.formats.parts import masses_of
from qstar_coffea.kinematics.particles import HEAVIEST_NUCLEON
from qstar_coffea.kinematics.species import nucleons_of

ION = 1_000_000_000
AT_REST = 0.5
"""In GeV: a nucleon with less has only Fermi motion."""

_BOUND_NUCLEON = 0.9315
_SLOWEST_ION_BEAM = 5.0
"""In GeV a nucleon. A momentum that would come to less is given for one nucleon already."""


class StoredBeams(NamedTuple):
    """Each event's beams as (px, py, pz, mass), the hadron's per nucleon; NaN where one is missing."""

    lepton: np.ndarray
    nucleon: np.ndarray
    lepton_pdg: np.ndarray
    lepton_row: np.ndarray
    """The lepton beam's row in the whole chunk's record, or −1."""
    found: np.ndarray
    """Whether both are there, and possible."""
    mended: np.ndarray
    """Whether a stored mass was impossible, so that the code gave it."""


def is_lepton(pdg: np.ndarray) -> np.ndarray:
    return (abs(pdg) == 11) | (abs(pdg) == 13)


def is_hadron(pdg: np.ndarray) -> np.ndarray:
    """Or a nucleus."""
    return abs(pdg) > 100


def energy(p4: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", p4, p4))


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Minkowski's product of rows (px, py, pz, mass)."""
    return energy(a) * energy(b) - np.einsum("ij,ij->i", a[:, :3], b[:, :3])


def as_beams(p4: np.ndarray, pdg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Beam particles with a possible mass, an ion's per nucleon; and whose mass came from its code."""
    p4, stored, nucleons = p4.copy(), p4[:, 3], np.maximum(nucleons_of(pdg), 1)
    own = masses_of(pdg)
    own = np.where((own == 0) & (abs(pdg) >= ION), _BOUND_NUCLEON * nucleons, own)
    near = [abs(stored - mass) < 0.15 * mass for mass in (own, own / nucleons)]
    # A lepton's mass may be neglected, or be the rounding error of E² − p².
    mended = (own > 0) & ~np.where(is_lepton(pdg), abs(stored) < own + 0.05, near[0] | near[1])
    if mended.any():
        each = np.linalg.norm(p4[:, :3], axis=1) / nucleons
        per_nucleon = (each * nucleons > AT_REST) & (each < _SLOWEST_ION_BEAM)
        p4[mended, 3] = (own / np.where(per_nucleon, nucleons, 1))[mended]
    if (nucleons > 1).any():
        p4 /= np.where(p4[:, 3] > HEAVIEST_NUCLEON, nucleons, 1)[:, None]
    return p4, mended
