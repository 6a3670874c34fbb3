"""The per-pair work, fused into compiled loops that call the formulas of `kinematics`.

A loop returns one row for each name that it lists. A pair that is missing has NaN throughout.
"""

from typing import NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas, frames, scattering, spin
from qstar_coffea.kinematics.compiled import inlined, loop
from qstar_coffea.kinematics.formulas import Real
from qstar_coffea.kinematics.frames import Frame, Vector
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.scattering import Pair
from qstar_coffea.settings import variables


class Scattering(NamedTuple):
    """Each event's lab vectors as (px, py, pz, mass)."""

    lepton: np.ndarray
    nucleon: np.ndarray
    electron: np.ndarray


@inlined
def _store(out: np.ndarray, i: int, first: int, values: tuple[float, ...]) -> int:
    """Put the values in column i from the row `first` on, and give the next row."""
    for k in range(len(values)):
        out[first + k, i] = values[k] if np.isfinite(values[k]) else np.nan
    return first + len(values)


@inlined
def _missing(out: np.ndarray, i: int, hadron: np.ndarray) -> bool:
    missing = np.isnan(hadron[i, 0])
    if missing:
        out[:, i] = np.nan
    return missing


@inlined
def _row(p4: np.ndarray, i: int) -> Vector:
    return frames.on_shell(p4[i, 0], p4[i, 1], p4[i, 2], abs(p4[i, 3]))


@inlined
def _in_lab(s: Scattering, event: int, hadron: Vector) -> Pair:
    return scattering.in_lab(_row(s.lepton, event), _row(s.nucleon, event), _row(s.electron, event), hadron)


@inlined
def _head_on(s: Scattering, event: int, hadron: Vector) -> tuple[Frame, Pair]:
    frame = frames.head_on(_row(s.lepton, event), _row(s.nucleon, event))
    return frame, scattering.in_frame(frame, _in_lab(s, event, hadron))


@inlined
def _measurable(s: Scattering, event: int, p4: np.ndarray, i: int) -> bool:
    """False for a vector that is not finite, is zero, or runs along either beam as closely as float32 tells."""
    p = _row(p4, i).to_Vector3D()
    good = (0 < p.mag2 < np.inf) & np.isfinite(p4[i, 3])
    for beam in (_row(s.lepton, event).to_Vector3D(), _row(s.nucleon, event).to_Vector3D()):
        good &= p.cross(beam).mag2 >= 1e-16 * p.mag2 * beam.mag2
    return good


@loop
def valid_electrons(s: Scattering) -> np.ndarray:
    return np.array([_measurable(s, i, s.electron, i) for i in range(len(s.electron))], np.bool_)


@loop
def valid_hadrons(
    s: Scattering, event: np.ndarray, particles: Particles, rows: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """These rows of `particles` with their species' mass; NaN for one that is missing, impossible or badly linked."""
    p4 = np.empty((len(rows), 4))
    for i, row in enumerate(rows):
        good = (
            row >= 0 and particles.origin[row] != BROKEN_LINK and _measurable(s, event[i], particles.p4, row)
        )
        for k in range(3):
            p4[i, k] = particles.p4[row, k] if good else np.nan
        p4[i, 3] = species_mass(particles.p4[row, 3], mass[i]) if good else np.nan
    return p4


@inlined
def species_mass(stored: Real, mass: Real) -> Real:
    """The stored mass if it is this species', and else the species' own, as for a track with no PID or the wrong one."""
    return mass + (stored - mass) * (abs(stored - mass) < 0.01 * mass)


_N_INVARIANTS, _N_LONGITUDINAL = len(formulas.Invariants._fields), len(formulas.Longitudinal._fields)


@loop
def invariants(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`formulas.Invariants`. This runs on every candidate, and the other loops on those that pass its cuts."""
    out = np.empty((_N_INVARIANTS, len(event)))
    for i in range(len(event)):
        if not _missing(out, i, hadron):
            _store(out, i, 0, scattering.invariants(_in_lab(s, event[i], _row(hadron, i))))
    return out


@loop
def lab(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`variables.LAB`."""
    out = np.empty((len(variables.LAB), len(event)))
    for i in range(len(event)):
        if not _missing(out, i, hadron):
            e, h = _row(s.electron, event[i]), _row(hadron, i)
            eta_e, eta_h = np.log(scattering.exp_eta(e)), np.log(scattering.exp_eta(h))
            _store(out, i, 0, (e.mag, eta_e, h.mag, h.rho, eta_h))
    return out


@inlined
def _store_transverse(out: np.ndarray, i: int, first: int, p: Pair, z: float) -> int:
    """`variables.BY_PHOTON`."""
    found, sin_phi_h_qT = scattering.transverse(p, z)
    return _store(out, i, first, (found.PhT, found.qT, found.phi_h, sin_phi_h_qT))


MAIN = (*formulas.Angular._fields, "abs_q_star", *variables.BY_PHOTON)


@loop
def main(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    out = np.empty((len(MAIN), len(event)))
    for i in range(len(event)):
        if not _missing(out, i, hadron):
            _, p = _head_on(s, event[i], _row(hadron, i))
            angular = scattering.angular(p)
            row = _store(out, i, _store(out, i, 0, angular), (abs(angular.q_star),))
            _store_transverse(out, i, row, p, scattering.invariants(p).z)
    return out


@loop
def starred(
    s: Scattering, event: np.ndarray, hadron: np.ndarray, y: np.ndarray, Q2: np.ndarray
) -> np.ndarray:
    """`variables.STARRED`, from the angular method's y and Q²."""
    out = np.empty((len(variables.STARRED), len(event)))
    for i in range(len(event)):
        if not _missing(out, i, hadron):
            _, p = _head_on(s, event[i], _row(hadron, i))
            changed, found = scattering.with_photon(p, y[i], Q2[i], p.q, True)
            _store_transverse(out, i, _store(out, i, 0, found), changed, found.z)
    return out


@loop
def hadronic(
    s: Scattering, event: np.ndarray, hadron: np.ndarray, final: Particles, electron: np.ndarray
) -> np.ndarray:
    """`variables.HADRONIC`. The hadronic final state is all of `final` but the row `electron`."""
    out = np.empty((len(variables.HADRONIC), len(event)))
    summed, total = -1, frames.four_vector(0.0, 0.0, 0.0, 0.0)
    for i in range(len(event)):
        if _missing(out, i, hadron):
            continue
        if event[i] != summed:
            summed, total = event[i], frames.four_vector(0.0, 0.0, 0.0, 0.0)
            for j in range(final.offsets[summed], final.offsets[summed + 1]):
                if j != electron[summed]:
                    total = total + frames.with_energy(_row(final.p4, j))
        frame, p = _head_on(s, summed, _row(hadron, i))
        X, row = frames.from_lab(frame, total), 0
        for y, Q2 in scattering.hadronic(p, X):
            for by_electron in (False, True):
                changed, found = scattering.with_photon(p, y, Q2, p.q if by_electron else X, by_electron)
                row = row if by_electron else _store(out, i, row, found)
                row = _store_transverse(out, i, row, changed, found.z)
    return out


@loop
def longitudinal(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`formulas.Longitudinal`."""
    out = np.empty((_N_LONGITUDINAL, len(event)))
    for i in range(len(event)):
        if not _missing(out, i, hadron):
            h = _row(hadron, i)
            _store(out, i, 0, scattering.longitudinal(_in_lab(s, event[i], h), h.tau2))
    return out


@loop
def spin_components(s: Scattering, event: np.ndarray, hadron: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """`spin.SPIN`, for each event's spin vector."""
    out = np.empty((len(spin.SPIN), len(event)))
    for i, e in enumerate(event):
        if not _missing(out, i, hadron):
            _, p = _head_on(s, e, _row(hadron, i))
            _store(out, i, 0, scattering.spin_components(p, vector[e, 0], vector[e, 1], vector[e, 2]))
    return out
