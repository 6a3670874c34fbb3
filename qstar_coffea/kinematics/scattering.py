"""One pair's variables from its four-vectors, for arrays of vectors and for the compiled loops alike."""

from typing import NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas, frames, methods, spin
from qstar_coffea.kinematics.formulas import Real, only_if
from qstar_coffea.kinematics.frames import Frame, Vector, from_lab, with_energy


class Pair(NamedTuple):
    """The beams, the scattered lepton, the photon and the hadron in one frame, as (x, y, z, t)."""

    lepton: Vector
    nucleon: Vector
    electron: Vector
    q: Vector
    hadron: Vector
    M2: Real
    """The nucleon's squared mass, which E² − p² would give less precisely."""


def in_lab(lepton: Vector, nucleon: Vector, electron: Vector, hadron: Vector) -> Pair:
    beam, e = with_energy(lepton), with_energy(electron)
    return Pair(beam, with_energy(nucleon), e, beam - e, with_energy(hadron), nucleon.tau2)


def in_frame(frame: Frame, p: Pair) -> Pair:
    beam, e = from_lab(frame, p.lepton), from_lab(frame, p.electron)
    return Pair(beam, from_lab(frame, p.nucleon), e, beam - e, from_lab(frame, p.hadron), p.M2)


def exp_eta(p: Vector) -> Real:
    """e^η; NaN along the beam."""
    ratio = (p.mag + np.abs(p.z)) / only_if(p.rho > formulas.ROUNDING * p.mag, p.rho)
    return (p.z > 0) * ratio + (p.z <= 0) / ratio


def invariants(p: Pair) -> formulas.Invariants:
    P = p.nucleon
    return formulas.invariants(-p.q.tau2, P.dot(p.lepton), P.dot(p.q), P.dot(p.hadron), p.M2)


def longitudinal(p: Pair, m2_h: Real) -> formulas.Longitudinal:
    P, h = p.nucleon, p.hadron
    return formulas.longitudinal(-p.q.tau2, P.dot(p.q), P.dot(h), p.q.dot(h), p.M2, m2_h)


def transverse(p: Pair, z: Real) -> tuple[formulas.Transverse, Real]:
    """P_hT, qT and φ_h; and sin φ_h qT.

    The Breit frame shares the Trento frame's transverse plane, and exists for a massless nucleon too.
    """
    h = from_lab(frames.breit(p.lepton, p.nucleon, p.q), p.hadron)
    return formulas.transverse(h.x, h.y, z, p.hadron.t), h.y / z


# The rest take a pair in the head-on frame.


def _exp_minus_Y(p: Pair) -> Real:
    return np.sqrt(np.maximum(p.M2, 0.0)) / (p.nucleon.t + p.nucleon.z)


def angular(p: Pair) -> formulas.Angular:
    P, e, h = p.nucleon, p.electron, p.hadron
    delta_phi = formulas.azimuth(e.y * h.x - e.x * h.y, e.x * h.x + e.y * h.y)
    exp_eta_e, exp_eta_h = exp_eta(e), exp_eta(h)
    delta_phi = only_if(exp_eta_e * exp_eta_h > 0, delta_phi)
    return formulas.angular(
        p.lepton.t, P.dot(p.lepton), P.dot(h), _exp_minus_Y(p), exp_eta_e, exp_eta_h, delta_phi
    )


def hadronic(p: Pair, total: Vector) -> tuple[tuple[Real, Real], ...]:
    """(y, Q²) by each of `methods.HADRONIC`, from the head-on sum of all but the electron."""
    e = p.electron
    return methods.hadronic(p.lepton.t, -p.q.tau2, e.t - e.z, e.rho, total.t - total.z, total.rho)


def with_photon(p: Pair, y: Real, Q2: Real, along: Vector, resize: bool) -> tuple[Pair, formulas.Invariants]:
    """The pair with the photon that has this y and Q², and the pT of `along` or just its direction."""
    P = p.nucleon
    Pl = P.dot(p.lepton)
    scale = methods.photon_pT(y, Q2, Pl, p.M2) / along.rho if resize else 1.0
    t, q_x, q_y, z = methods.photon(scale * along.x, scale * along.y, Q2, y * Pl, P.t + P.z, p.M2)
    changed = Pair(p.lepton, P, p.electron, frames.four_vector(q_x, q_y, z, t), p.hadron, p.M2)
    return changed, formulas.invariants(Q2, Pl, y * Pl, P.dot(p.hadron), p.M2)


def spin_components(p: Pair, s_x: Real, s_y: Real, s_z: Real) -> tuple[Real, ...]:
    """`spin.SPIN`."""
    q, phi_e = p.q, only_if(exp_eta(p.electron) > 0, p.electron.phi)
    exact = spin.photon_angle(q.rho, q.t + q.z, q.t - q.z, _exp_minus_Y(p))
    starred = spin.hadron_angle(exp_eta(p.hadron), _exp_minus_Y(p))
    return spin.trento_spin(s_x, s_y, s_z, phi_e, exact) + spin.trento_spin(s_x, s_y, s_z, phi_e, starred)
