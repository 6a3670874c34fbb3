"""The per-pair work, fused into compiled loops that call the formulas of `kinematics`.

A loop returns one row for each name that it lists. A pair that is missing has NaN throughout.
"""

from typing import NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas, frames, methods, scattering, spin
from qstar_coffea.kinematics.compiled import inlined, loop
from qstar_coffea.kinematics.formulas import Real
from qstar_coffea.kinematics.frames import Frame, Vector
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.scattering import Event
from qstar_coffea.settings import variables


class Scattering(NamedTuple):
    """Each event's lab vectors as (px, py, pz, mass)."""

    lepton: np.ndarray
    nucleon: np.ndarray
    electron: np.ndarray


@inlined
def _store(out: np.ndarray, i: int, first: int, values: tuple[float, ...], h: Vector) -> int:
    """Put the values of the pair with the hadron h in column i from the row `first` on, and give the next row."""
    for k in range(len(values)):
        out[first + k, i] = values[k] if np.isfinite(values[k]) & np.isfinite(h.t) else np.nan
    return first + len(values)


@inlined
def _row(p4: np.ndarray, i: int) -> Vector:
    return frames.on_shell(p4[i, 0], p4[i, 1], p4[i, 2], abs(p4[i, 3]))


@inlined
def _runs(event: np.ndarray) -> np.ndarray:
    """Where each event's pairs start, and where the last end: an event's frames are found once for them all."""
    starts, n = np.empty(len(event) + 1, np.int64), 0
    for i in range(len(event) + 1):
        starts[n] = i
        n += i == 0 or i == len(event) or event[i] != event[i - 1]
    return starts[:n]


@inlined
def _hadron(hadron: np.ndarray, i: int) -> Vector:
    return frames.with_energy(_row(hadron, i))


@inlined
def _head_on(s: Scattering, event: int) -> tuple[Frame, Event]:
    return scattering.head_on(_row(s.lepton, event), _row(s.nucleon, event), _row(s.electron, event))


@inlined
def _in_lab(s: Scattering, event: int) -> Event:
    return scattering.in_lab(_row(s.lepton, event), _row(s.nucleon, event), _row(s.electron, event))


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
    out, starts = np.empty((_N_INVARIANTS, len(event))), _runs(event)
    for run in range(len(starts) - 1):
        p = _in_lab(s, event[starts[run]])
        for i in range(starts[run], starts[run + 1]):
            h = _hadron(hadron, i)
            _store(out, i, 0, scattering.invariants(p, h), h)
    return out


@loop
def lab(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`variables.LAB`."""
    out = np.empty((len(variables.LAB), len(event)))
    for i in range(len(event)):
        e, h = _row(s.electron, event[i]), _hadron(hadron, i)
        eta_e, eta_h = np.log(scattering.exp_eta(e)), np.log(scattering.exp_eta(h))
        _store(out, i, 0, (e.mag, eta_e, h.mag, h.rho, eta_h), h)
    return out


@inlined
def _store_transverse(out: np.ndarray, i: int, first: int, breit: Frame, h: Vector, z: float) -> int:
    """`variables.BY_PHOTON`."""
    found, sin_phi_h_qT = scattering.transverse(breit, h, z)
    return _store(out, i, first, (found.PhT, found.qT, found.phi_h, sin_phi_h_qT), h)


MAIN = (*formulas.Angular._fields, "abs_q_star", *variables.BY_PHOTON)


@loop
def main(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    out, starts = np.empty((len(MAIN), len(event))), _runs(event)
    for run in range(len(starts) - 1):
        frame, p = _head_on(s, event[starts[run]])
        breit = frames.breit(p.lepton, p.nucleon, p.q)
        for i in range(starts[run], starts[run + 1]):
            h = frames.from_lab(frame, _hadron(hadron, i))
            angular = scattering.angular(p, h)
            row = _store(out, i, _store(out, i, 0, angular, h), (abs(angular.q_star),), h)
            _store_transverse(out, i, row, breit, h, scattering.invariants(p, h).z)
    return out


@loop
def starred(
    s: Scattering, event: np.ndarray, hadron: np.ndarray, y: np.ndarray, Q2: np.ndarray
) -> np.ndarray:
    """`variables.STARRED`, from the angular method's y and Q²."""
    out, starts = np.empty((len(variables.STARRED), len(event))), _runs(event)
    for run in range(len(starts) - 1):
        frame, p = _head_on(s, event[starts[run]])
        for i in range(starts[run], starts[run + 1]):
            h, Pl = frames.from_lab(frame, _hadron(hadron, i)), p.nucleon.dot(p.lepton)
            breit = frames.breit(p.lepton, p.nucleon, scattering.photon(p, y[i], Q2[i], p.q, True))
            found = formulas.invariants(Q2[i], Pl, y[i] * Pl, p.nucleon.dot(h), p.M2)
            _store_transverse(out, i, _store(out, i, 0, found, h), breit, h, found.z)
    return out


_PER_METHOD = len(variables.HADRONIC) // len(methods.HADRONIC)


@loop
def hadronic(
    s: Scattering, event: np.ndarray, hadron: np.ndarray, final: Particles, electron: np.ndarray
) -> np.ndarray:
    """`variables.HADRONIC`. The hadronic final state is all of `final` but the row `electron`."""
    out, starts = np.empty((len(variables.HADRONIC), len(event))), _runs(event)
    for run in range(len(starts) - 1):
        own, total = event[starts[run]], frames.four_vector(0.0, 0.0, 0.0, 0.0)
        for j in range(final.offsets[own], final.offsets[own + 1]):
            if j != electron[own]:
                total = total + _hadron(final.p4, j)
        frame, p = _head_on(s, own)
        X, Pl = frames.from_lab(frame, total), p.nucleon.dot(p.lepton)
        for k, (y, Q2) in enumerate(scattering.hadronic(p, X)):
            by_sum = frames.breit(p.lepton, p.nucleon, scattering.photon(p, y, Q2, X, False))
            by_electron = frames.breit(p.lepton, p.nucleon, scattering.photon(p, y, Q2, p.q, True))
            for i in range(starts[run], starts[run + 1]):
                h = frames.from_lab(frame, _hadron(hadron, i))
                found = formulas.invariants(Q2, Pl, y * Pl, p.nucleon.dot(h), p.M2)
                row = _store_transverse(out, i, _store(out, i, k * _PER_METHOD, found, h), by_sum, h, found.z)
                _store_transverse(out, i, row, by_electron, h, found.z)
    return out


@loop
def longitudinal(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`formulas.Longitudinal`."""
    out = np.empty((_N_LONGITUDINAL, len(event)))
    for i in range(len(event)):
        h = _hadron(hadron, i)
        _store(out, i, 0, scattering.longitudinal(_in_lab(s, event[i]), h, _row(hadron, i).tau2), h)
    return out


@loop
def spin_components(s: Scattering, event: np.ndarray, hadron: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """`spin.SPIN`, for each event's spin vector."""
    out = np.empty((len(spin.SPIN), len(event)))
    for i, e in enumerate(event):
        frame, p = _head_on(s, e)
        h = frames.from_lab(frame, _hadron(hadron, i))
        _store(out, i, 0, scattering.spin_components(p, h, vector[e, 0], vector[e, 1], vector[e, 2]), h)
    return out
