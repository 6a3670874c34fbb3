"""One pair's variables from its four-vectors, for arrays of vectors and for the compiled loops alike."""

from typing import NamedTuple

import numpy as np

from qstar_coffea.kinematics import formulas, frames, methods, spin
from qstar_coffea.kinematics.formulas import Real, only_if
from qstar_coffea.kinematics.frames import Frame, Vector, dot, from_lab, with_energy


class Event(NamedTuple):
    """The beams, the scattered lepton and the photon in one frame, as (x, y, z, t). A hadron h is given alike."""

    lepton: Vector
    nucleon: Vector
    electron: Vector
    q: Vector
    M2: Real
    """The nucleon's squared mass, which E² − p² would give less precisely."""


def in_lab(lepton: Vector, nucleon: Vector, electron: Vector) -> Event:
    beam, e = with_energy(lepton), with_energy(electron)
    return Event(beam, with_energy(nucleon), e, beam - e, nucleon.tau2)


def head_on(lepton: Vector, nucleon: Vector, electron: Vector) -> tuple[Frame, Event]:
    frame = frames.head_on(lepton, nucleon)
    beam, e = from_lab(frame, with_energy(lepton)), from_lab(frame, with_energy(electron))
    return frame, Event(beam, from_lab(frame, with_energy(nucleon)), e, beam - e, nucleon.tau2)


def with_electron(frame: Frame, p: Event, electron: Vector) -> Event:
    """Another event of the same beams, from its electron in the lab."""
    e = from_lab(frame, with_energy(electron))
    return Event(p.lepton, p.nucleon, e, p.lepton - e, p.M2)


def exp_eta(p: Vector) -> Real:
    """e^η; NaN along the beam."""
    ratio = (p.mag + np.abs(p.z)) / only_if(p.rho > formulas.ROUNDING * p.mag, p.rho)
    return (p.z > 0) * ratio + (p.z <= 0) / ratio


def invariants(p: Event, h: Vector) -> formulas.Invariants:
    P = p.nucleon
    return formulas.invariants(-p.q.tau2, dot(P, p.lepton), dot(P, p.q), dot(P, h), p.M2)


def longitudinal(p: Event, h: Vector, m2_h: Real) -> formulas.Longitudinal:
    P = p.nucleon
    return formulas.longitudinal(-p.q.tau2, dot(P, p.q), dot(P, h), dot(p.q, h), p.M2, m2_h)


# The rest take vectors in the head-on frame.


def _exp_minus_Y(p: Event) -> Real:
    return np.sqrt(np.maximum(p.M2, 0.0)) / (p.nucleon.t + p.nucleon.z)


def angular(p: Event, h: Vector) -> formulas.Angular:
    P, e = p.nucleon, p.electron
    exp_eta_e, exp_eta_h = exp_eta(e), exp_eta(h)
    sine, cosine = only_if(exp_eta_e * exp_eta_h > 0, e.x * h.y - e.y * h.x), -(e.x * h.x + e.y * h.y)
    return formulas.angular(
        p.lepton.t, dot(P, p.lepton), dot(P, h), _exp_minus_Y(p), exp_eta_e, exp_eta_h, sine, cosine
    )


def hadronic(p: Event, total: Vector) -> tuple[tuple[Real, Real], ...]:
    """(y, Q²) by each of `methods.HADRONIC`, from the head-on sum of all but the electron."""
    e = p.electron
    return methods.hadronic(p.lepton.t, -p.q.tau2, e.t - e.z, e.rho, total.t - total.z, total.rho)


def photon(p: Event, y: Real, Q2: Real, along: Vector, resize: bool) -> Vector:
    """The photon that has this y and Q², and the pT of `along` or just its direction."""
    P, Pl = p.nucleon, dot(p.nucleon, p.lepton)
    scale = methods.photon_pT(y, Q2, Pl, p.M2) / along.rho if resize else 1.0
    t, q_x, q_y, z = methods.photon(scale * along.x, scale * along.y, Q2, y * Pl, P.t + P.z, p.M2)
    return frames.four_vector(q_x, q_y, z, t)


def spin_components(p: Event, h: Vector, s_x: Real, s_y: Real, s_z: Real) -> tuple[Real, ...]:
    """`spin.SPIN`."""
    q, phi_e = p.q, only_if(exp_eta(p.electron) > 0, p.electron.phi)
    exact = spin.photon_angle(q.rho, q.t + q.z, q.t - q.z, _exp_minus_Y(p))
    starred = spin.hadron_angle(exp_eta(h), _exp_minus_Y(p))
    return spin.trento_spin(s_x, s_y, s_z, phi_e, exact) + spin.trento_spin(s_x, s_y, s_z, phi_e, starred)
