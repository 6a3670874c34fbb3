"""The per-pair work, fused into compiled loops that call the formulas of `kinematics`.

A loop returns one row for each name that it lists. A pair that is missing has NaN throughout.
"""

from typing import NamedTuple

import numpy as np

from qstar_coffea import variables
from qstar_coffea.compiled import inlined, loop
from qstar_coffea.kinematics import formulas, methods, spin
from qstar_coffea.kinematics.formulas import Real
from qstar_coffea.particles import BROKEN_LINK, Particles
from qstar_coffea.processor import fourvectors as v
from qstar_coffea.processor.fourvectors import P4


class Scattering(NamedTuple):
    """Each event's lab vectors as (px, py, pz, mass)."""

    lepton: np.ndarray
    nucleon: np.ndarray
    electron: np.ndarray


@inlined
def _store(out: np.ndarray, i: int, first: int, values: tuple[float, ...]) -> None:
    for k in range(len(values)):
        out[first + k, i] = values[k] if np.isfinite(values[k]) else np.nan


@inlined
def _pair(s: Scattering, event: int, hadron: np.ndarray, i: int) -> tuple[P4, P4, P4, P4, float]:
    """The beams, electron, hadron and M². A missing hadron takes the electron with it, so that all is NaN."""
    h, e = v.row(hadron, i), s.electron
    electron = v.on_shell(e[event, 0] + 0 * h[0], e[event, 1], e[event, 2], e[event, 3])
    return v.row(s.lepton, event), v.row(s.nucleon, event), electron, h, s.nucleon[event, 3] ** 2


@inlined
def _measurable(s: Scattering, event: int, p4: np.ndarray, i: int) -> bool:
    """False for a vector that is not finite, is zero, or runs along either beam as closely as float32 tells."""
    p = (0.0, p4[i, 0], p4[i, 1], p4[i, 2])
    good = (0 < -v.dot(p, p) < np.inf) & np.isfinite(p4[i, 3])
    for beam in (
        (0.0, s.lepton[event, 0], s.lepton[event, 1], s.lepton[event, 2]),
        (0.0, s.nucleon[event, 0], s.nucleon[event, 1], s.nucleon[event, 2]),
    ):
        across = v.cross(p, beam)
        good &= -v.dot(across, across) >= 1e-16 * v.dot(p, p) * v.dot(beam, beam)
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


@loop
def invariants(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`formulas.INVARIANTS`. This runs on every candidate, and the other loops on those that pass its cuts."""
    out = np.empty((len(formulas.INVARIANTS), len(event)))
    for i in range(len(event)):
        lepton, P, e, h, M2 = _pair(s, event[i], hadron, i)
        q = v.combine(1.0, lepton, -1.0, e)
        _store(out, i, 0, formulas.invariants(-v.dot(q, q), v.dot(P, lepton), v.dot(P, q), v.dot(P, h), M2))
    return out


@loop
def lab(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`variables.LAB`."""
    out = np.empty((len(variables.LAB), len(event)))
    for i in range(len(event)):
        _, _, e, h, _ = _pair(s, event[i], hadron, i)
        _store(out, i, 0, (v.mag(e), np.log(v.exp_eta(e)), v.mag(h), v.pt(h), np.log(v.exp_eta(h))))
    return out


@inlined
def _by_photon(lepton: P4, P: P4, q: P4, h: P4, Q2: float, Pq: float, M2: float) -> tuple[float, ...]:
    """The values of `variables.BY_METHOD`."""
    values = formulas.invariants(Q2, v.dot(P, lepton), Pq, v.dot(P, h), M2)
    h_x, h_y = v.trento_components(lepton, P, q, h, M2)
    z = values[2]
    return values + formulas.transverse(h_x, h_y, z, h[0]) + (h_y / z,)


@inlined
def _by_method(
    lepton: P4, P: P4, h: P4, M2: float, y: float, Q2: float, pT: P4, resize: bool
) -> tuple[float, ...]:
    """`_by_photon` for the head-on photon with this y and Q², and the pT of `pT` or just its direction."""
    Pl = v.dot(P, lepton)
    scale = methods.photon_pT(y, Q2, Pl, M2) / v.pt(pT) if resize else 1.0
    q = methods.photon(scale * pT[1], scale * pT[2], Q2, y * Pl, P[0] + P[3], M2)
    return _by_photon(lepton, P, q, h, Q2, y * Pl, M2)


@inlined
def _head_on(s: Scattering, event: int, hadron: np.ndarray, i: int) -> tuple[v.HeadOn, P4, P4, P4, P4]:
    lepton, P, e, h, M2 = _pair(s, event, hadron, i)
    f = v.head_on_frame(lepton, P, s.lepton[event, 3] ** 2, M2)
    return f, v.to_head_on(lepton, f), v.to_head_on(P, f), v.to_head_on(e, f), v.to_head_on(h, f)


MAIN = (*formulas.ANGULAR, *variables.BY_METHOD, *variables.STARRED, "abs_q_star")
_N_ANGULAR, _N_METHOD, _N_HADRONIC = len(formulas.ANGULAR), len(variables.BY_METHOD), len(variables.HADRONIC)


@loop
def main(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    out = np.empty((len(MAIN), len(event)))
    for i in range(len(event)):
        _, lepton, P, e, h = _head_on(s, event[i], hadron, i)
        q, M = v.combine(1.0, lepton, -1.0, e), s.nucleon[event[i], 3]
        delta_phi = formulas.azimuth(e[2] * h[1] - e[1] * h[2], e[1] * h[1] + e[2] * h[2])
        angular = formulas.angular(
            lepton[0], v.dot(P, lepton), v.dot(P, h), M / (P[0] + P[3]), v.exp_eta(e), v.exp_eta(h), delta_phi
        )
        _store(out, i, 0, angular)
        _store(out, i, _N_ANGULAR, _by_photon(lepton, P, q, h, -v.dot(q, q), v.dot(P, q), M * M))
        _store(
            out, i, _N_ANGULAR + _N_METHOD, _by_method(lepton, P, h, M * M, angular[5], angular[7], q, True)
        )
        out[-1, i] = abs(out[0, i])
    return out


@loop
def hadronic(
    s: Scattering,
    event: np.ndarray,
    hadron: np.ndarray,
    final: Particles,
    electron: np.ndarray,
) -> np.ndarray:
    """`variables.HADRONIC`. The hadronic final state is all of `final` but the row `electron`."""
    out = np.empty((_N_HADRONIC, len(event)))
    summed, total = -1, (0.0, 0.0, 0.0, 0.0)
    for i in range(len(event)):
        if event[i] != summed:
            summed, total = event[i], (0.0, 0.0, 0.0, 0.0)
            for j in range(final.offsets[summed], final.offsets[summed + 1]):
                if j != electron[summed]:
                    total = v.combine(1.0, total, 1.0, v.row(final.p4, j))
        frame, lepton, P, e, h = _head_on(s, summed, hadron, i)
        # Zero times the hadron makes the sum NaN for a missing pair.
        X, q, M2 = (
            v.to_head_on(v.combine(1.0, total, 0.0, h), frame),
            v.combine(1.0, lepton, -1.0, e),
            s.nucleon[summed, 3] ** 2,
        )
        estimates = methods.hadronic(lepton[0], -v.dot(q, q), e[0] - e[3], v.pt(e), X[0] - X[3], v.pt(X))
        for k in range(len(estimates)):
            y, Q2 = estimates[k]
            first = k * (_N_HADRONIC // len(estimates))
            _store(out, i, first, _by_method(lepton, P, h, M2, y, Q2, X, False))
            _store(out, i, first + _N_METHOD, _by_method(lepton, P, h, M2, y, Q2, q, True)[5:])
    return out


@loop
def longitudinal(s: Scattering, event: np.ndarray, hadron: np.ndarray) -> np.ndarray:
    """`formulas.LONGITUDINAL`."""
    out = np.empty((len(formulas.LONGITUDINAL), len(event)))
    for i in range(len(event)):
        lepton, P, e, h, M2 = _pair(s, event[i], hadron, i)
        q = v.combine(1.0, lepton, -1.0, e)
        Q2 = -v.dot(q, q)
        _store(
            out, i, 0, formulas.longitudinal(Q2, v.dot(P, q), v.dot(P, h), v.dot(q, h), M2, hadron[i, 3] ** 2)
        )
    return out


@loop
def spin_components(
    s: Scattering, event: np.ndarray, hadron: np.ndarray, polarisation: np.ndarray
) -> np.ndarray:
    """`spin.SPIN`, for each event's spin vector."""
    out = np.empty((len(spin.SPIN), len(event)))
    for i in range(len(event)):
        _, lepton, P, e, h = _head_on(s, event[i], hadron, i)
        q, exp_minus_Y = v.combine(1.0, lepton, -1.0, e), s.nucleon[event[i], 3] / (P[0] + P[3])
        exact = spin.photon_angle(v.pt(q), q[0] + q[3], q[0] - q[3], exp_minus_Y)
        s_x, s_y, s_z = polarisation[event[i], 0], polarisation[event[i], 1], polarisation[event[i], 2]
        for k, theta in enumerate((exact, spin.hadron_angle(v.exp_eta(h), exp_minus_Y))):
            _store(out, i, 3 * k, spin.trento_spin(s_x, s_y, s_z, np.arctan2(e[2], e[1]), theta))
    return out
