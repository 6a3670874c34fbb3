"""The per-pair work, fused into compiled loops that call the formulas of `kinematics`.

A loop returns one row for each name that it lists. A pair that is missing has NaN throughout.
"""

from typing import NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas, frames, methods, scattering, spin
from qstar_coffea.kinematics.compiled import inlined, loop, rows_of, signed
from qstar_coffea.kinematics.formulas import Real
from qstar_coffea.kinematics.frames import Frame, Vector
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.scattering import Event
from qstar_coffea.settings import variables

_N_INVARIANTS, _N_ANGULAR = len(formulas.Invariants._fields), len(formulas.Angular._fields)
_N_LONGITUDINAL = len(formulas.Longitudinal._fields)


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
def _blank_if_missing(out: np.ndarray, i: int, hadron: np.ndarray) -> None:
    for k in range(len(out) if np.isnan(hadron[i, 0]) else 0):
        out[k, i] = np.nan


@inlined
def _row(p4: np.ndarray, i: int) -> Vector:
    return frames.on_shell(p4[i, 0], p4[i, 1], p4[i, 2], abs(p4[i, 3]))


@inlined
def _direction(p4: np.ndarray, i: int) -> Vector:
    return _row(p4, i).to_Vector3D()


@inlined
def _starts_event(event: np.ndarray, i: int) -> bool:
    """What follows from an event alone is found once for all its pairs."""
    return i == 0 or event[i] != event[i - 1]


@inlined
def _other_beams(s: Scattering, event: np.ndarray, i: int) -> bool:
    """Than those of the pair before. The nominal beams are the same throughout, and so is their frame."""
    a, b, other = event[i], event[max(i - 1, 0)], i == 0
    for k in range(4):
        other |= (s.lepton[a, k] != s.lepton[b, k]) | (s.nucleon[a, k] != s.nucleon[b, k])
    return other


@inlined
def _in_lab(s: Scattering, event: int) -> Event:
    return scattering.in_lab(_row(s.lepton, event), _row(s.nucleon, event), _row(s.electron, event))


@inlined
def _head_on(s: Scattering, event: int) -> tuple[Frame, Event]:
    return scattering.head_on(_row(s.lepton, event), _row(s.nucleon, event), _row(s.electron, event))


@inlined
def _measurable(lepton: Vector, nucleon: Vector, p4: np.ndarray, i: int) -> bool:
    """False for a vector that is not finite, is zero, or runs along either beam as closely as float32 tells."""
    p = _direction(p4, i)
    good = np.isfinite(p4[i, 3]) & (p.cross(lepton).mag2 > p.mag2 * (1e-16 * lepton.mag2))
    return good & (p.cross(nucleon).mag2 >= p.mag2 * (1e-16 * nucleon.mag2))  # equal for a fixed target


@loop
def valid_electrons(s: Scattering) -> np.ndarray:
    valid = np.empty(len(s.electron), np.bool_)
    for i in range(len(valid)):
        valid[i] = _measurable(_direction(s.lepton, i), _direction(s.nucleon, i), s.electron, i)
    return valid


_Z = formulas.Invariants._fields.index("z")
_ALL_STEPS = _N_INVARIANTS + 1


@loop
def screen(
    s: Scattering,
    offsets: np.ndarray,
    particles: Particles,
    rows: np.ndarray,
    mass: np.ndarray,
    cuts: np.ndarray,
) -> np.ndarray:
    """How many steps each of these rows passes: being a possible hadron with a sound link, and then each cut.

    `offsets` divide the rows by event. `cuts` has for each of `formulas.Invariants` its two ends, and the
    number of steps before it. Most candidates fail these, so nothing else is kept of them.
    """
    passed, p4 = np.zeros(len(rows), np.uint8), np.empty((len(rows), 4))
    for i in range(len(rows) if len(particles.p4) else 0):  # apart, so that the CPU fetches many rows at once
        row = np.uint64(max(rows[i], 0))
        for k in range(4):
            p4[i, k] = particles.p4[row, k]
        passed[i] = (rows[i] >= 0) & (particles.origin[row] != BROKEN_LINK)
    for own in range(len(offsets) - 1):
        p, most = _in_lab(s, own), _ALL_STEPS
        for k, value in enumerate(scattering.invariants(p, p.electron)):  # only z needs the hadron
            most = most if k == _Z or cuts[k, 0] < value < cuts[k, 1] else min(most, int(cuts[k, 2]))
        low, high, before_z = cuts[_Z, 0], cuts[_Z, 1], min(most, int(cuts[_Z, 2]))
        for i in rows_of(offsets, own):
            if passed[i]:
                h = frames.on_shell(p4[i, 0], p4[i, 1], p4[i, 2], species_mass(p4[i, 3], mass[i]))
                z = scattering.invariants(p, frames.with_energy(h)).z
                steps = before_z + (most - before_z) * ((low < z) & (z < high))
                passed[i] = steps * _measurable(p.lepton.to_Vector3D(), p.nucleon.to_Vector3D(), p4, i)
    return passed


@inlined
def species_mass(stored: Real, mass: Real) -> Real:
    """The stored mass if it is this species', and else the species' own, as for a track with no PID or the wrong one."""
    return mass + (stored - mass) * (abs(stored - mass) < 0.01 * mass)


@loop
def invariants(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`formulas.Invariants`."""
    out = np.empty((_N_INVARIANTS, len(event)))
    for i in range(len(event)):
        if _starts_event(event, i):
            p = _in_lab(s, event[i])
        _store(out, i, 0, scattering.invariants(p, frames.with_energy(_row(hadron, i))))
        _blank_if_missing(out, i, hadron)
    return out


@loop
def lab(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`variables.LAB`."""
    out = np.empty((len(variables.LAB), len(event)))
    for i in range(len(event)):
        e, h = _row(s.electron, event[i]), _row(hadron, i)
        _store(out, i, 0, (e.mag, np.log(scattering.exp_eta(e)), h.mag, h.rho, np.log(scattering.exp_eta(h))))
        _blank_if_missing(out, i, hadron)
    return out


LEPTON, NUCLEON, ELECTRON, HADRON, M2 = 0, 4, 8, 12, 16
"""The rows of `head_on` at which each (x, y, z, t) starts, and that of the nucleon's squared mass."""


@loop
def head_on(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """Each pair's vectors in the head-on frame, which the loops below take as `moved`."""
    out = np.empty((M2 + 1, len(event)))
    for i in range(len(event)):
        if _other_beams(s, event, i):
            frame, p = _head_on(s, event[i])
        p = scattering.with_electron(frame, p, _row(s.electron, event[i]))
        h = frames.from_lab(frame, frames.with_energy(_row(hadron, i)))
        for first, v in ((LEPTON, p.lepton), (NUCLEON, p.nucleon), (ELECTRON, p.electron), (HADRON, h)):
            _store(out, i, first, (v.x, v.y, v.z, v.t))
        out[M2, i] = p.M2
        _blank_if_missing(out, i, hadron)
    return out


@inlined
def _vector(moved: np.ndarray, first: int, i: int) -> Vector:
    return frames.four_vector(moved[first, i], moved[first + 1, i], moved[first + 2, i], moved[first + 3, i])


@inlined
def _pair(moved: np.ndarray, i: int) -> tuple[Event, Vector]:
    lepton, e = _vector(moved, LEPTON, i), _vector(moved, ELECTRON, i)
    return Event(lepton, _vector(moved, NUCLEON, i), e, lepton - e, moved[M2, i]), _vector(moved, HADRON, i)


@loop
def angular(moved: np.ndarray) -> np.ndarray:
    """`formulas.Angular`."""
    # With a pair's values adjacent, the CPU takes several pairs at once.
    out = np.empty((moved.shape[1], _N_ANGULAR)).T
    for i in range(moved.shape[1]):
        p, h = _pair(moved, i)
        _store(out, i, 0, scattering.angular(p, h))
    return np.ascontiguousarray(out)


@inlined
def _in_trento(p: Event, q: Vector, h: Vector) -> Vector:
    nucleon = frames.on_shell(p.nucleon.x, p.nucleon.y, p.nucleon.z, np.sqrt(p.M2))
    return frames.from_lab(frames.trento(p.lepton, nucleon, q), h)


# The next three have no branch and no call, so that the CPU works on several pairs at once.


@loop
def trento(moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hadron's px and py in the Trento frame."""
    x, y = np.empty(moved.shape[1]), np.empty(moved.shape[1])
    for i in range(len(x)):
        p, h = _pair(moved, i)
        seen = _in_trento(p, p.q, h)
        x[i], y[i] = seen.x, seen.y
    return x, y


@loop
def trento_by_method(
    moved: np.ndarray, y: np.ndarray, Q2: np.ndarray, along: np.ndarray, resize: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The same for the photon of `scattering.photon`. `along` has the rows px and py."""
    h_x, h_y = np.empty(len(y)), np.empty(len(y))
    for i in range(len(y)):
        p, h = _pair(moved, i)
        q = scattering.photon(p, y[i], Q2[i], frames.four_vector(along[0, i], along[1, i], 0.0, 0.0), resize)
        seen = _in_trento(p, q, h)
        h_x[i], h_y[i] = seen.x, seen.y
    return h_x, h_y


@loop
def transverse(h_x: np.ndarray, h_y: np.ndarray, z: np.ndarray, E_h: np.ndarray) -> np.ndarray:
    """`variables.BY_PHOTON`, from the hadron's px and py in the Trento frame."""
    out = np.empty((len(variables.BY_PHOTON), len(z)))
    for i in range(len(z)):
        PhT, qT, phi_h = formulas.transverse(h_x[i], h_y[i], z[i], E_h[i])
        _store(out, i, 0, (PhT, qT, phi_h, h_y[i] / z[i]))
    return out


@loop
def invariants_by_method(moved: np.ndarray, y: np.ndarray, Q2: np.ndarray) -> np.ndarray:
    """`formulas.Invariants`, for this y and Q²."""
    out = np.empty((_N_INVARIANTS, len(y)))
    for i in range(len(y)):
        p, h = _pair(moved, i)
        Pl = frames.dot(p.nucleon, p.lepton)
        Q2_i = formulas.only_if(not np.isnan(Pl), Q2[i])
        _store(out, i, 0, formulas.invariants(Q2_i, Pl, y[i] * Pl, frames.dot(p.nucleon, h), p.M2))
    return out


@loop
def hadronic(s: Scattering, event: np.ndarray, final: Particles, electron: np.ndarray) -> np.ndarray:
    """The head-on px and py of all of `final` but the row `electron`; then y and Q² by each hadronic method."""
    out = np.empty((2 + 2 * len(methods.HADRONIC), len(event)))
    for i, own in enumerate(event):
        if _starts_event(event, i):
            total = frames.four_vector(0.0, 0.0, 0.0, 0.0)
            for j in rows_of(final.offsets, own):
                if signed(j) != electron[own]:
                    total = total + frames.with_energy(_row(final.p4, j))
            if _other_beams(s, event, i):
                frame, p = _head_on(s, own)
            p = scattering.with_electron(frame, p, _row(s.electron, own))
            X = frames.from_lab(frame, total)
            estimates = scattering.hadronic(p, X)
        row = _store(out, i, 0, (X.x, X.y))
        for estimate in estimates:
            row = _store(out, i, row, estimate)
    return out


@loop
def longitudinal(moved: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """`formulas.Longitudinal`, for hadrons of this mass."""
    out = np.empty((_N_LONGITUDINAL, len(mass)))
    for i in range(len(mass)):
        p, h = _pair(moved, i)
        _store(out, i, 0, scattering.longitudinal(p, h, mass[i] ** 2))
    return out


@loop
def spin_components(moved: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """`spin.SPIN`, for each pair's spin vector."""
    out = np.empty((len(spin.SPIN), len(vector)))
    for i in range(len(vector)):
        p, h = _pair(moved, i)
        _store(out, i, 0, scattering.spin_components(p, h, vector[i, 0], vector[i, 1], vector[i, 2]))
    return out
