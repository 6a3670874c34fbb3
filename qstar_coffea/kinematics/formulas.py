"""The formulas for one electron-hadron pair, on numbers or numpy arrays.

P and l are the beams, q the photon and h the hadron; `Pq` stands for the product P·q.
"""

from collections import namedtuple
from typing import Any

import numpy as np

Real = Any
"""A float, or a numpy array of them."""

ROUNDING = 1e-11
"""A transverse momentum below this fraction of the momentum is rounding error, and has no azimuth."""


def only_if(condition: Any, value: Real) -> Real:
    """`value` where `condition` holds, and NaN elsewhere."""
    return np.where(condition, value, np.nan)[()]


def azimuth(y: Real, x: Real) -> Real:
    """atan2(y, x) in (−π, π]."""
    return wrap(np.arctan2(y, x))


def wrap(angle: Real) -> Real:
    """The same angle in (−π, π]."""
    return angle - 2 * np.pi * np.ceil((angle - np.pi) / (2 * np.pi))


def collinear_frame(E_l: Real, E_P: Real, m2: Real, M2: Real, Pl: Real) -> tuple[Real, Real]:
    """(a, b) such that a l + b P is the four-velocity of the slowest frame in which l and P are collinear.

    They are collinear in every frame that moves in their plane. The slowest such frame is the projection
    of the lab's time axis on that plane. For massless beams it moves with the mean of their directions,
    across their bisector.
    """
    a, b = Pl * E_P - M2 * E_l, Pl * E_l - m2 * E_P
    norm = np.sqrt(a * a * m2 + 2 * a * b * Pl + b * b * M2)
    return a / norm, b / norm


def boost_mass2(p2: Real, M2: Real) -> Real:
    """The squared mass that the head-on boost gives the nucleon beam: none above 20 times its mass.

    A collider's boost then follows from the beams' directions alone, as is usual, and leaves the nucleon
    off axis by (crossing angle) × M²/4p². A slow nucleon needs its mass.
    """
    return M2 * (p2 < 400 * M2)


Invariants = namedtuple("Invariants", "x y z Q2 W2")


def invariants(Q2: Real, Pl: Real, Pq: Real, Ph: Real, M2: Real) -> Invariants:
    """x = Q²/(2P·q), y = P·q/P·l, z = P·h/P·q, Q² and W² = (P + q)².

    >>> round(invariants(Q2=2.0, Pl=10.0, Pq=2 / 1.4, Ph=1.0, M2=0.938272**2).W2, 4)
    1.7375
    """
    return Invariants(Q2 / (2 * Pq), Pq / Pl, Ph / Pq, Q2, M2 + 2 * Pq - Q2)


Angular = namedtuple("Angular", "q_star q_star_M phi_star phi_acop x_star y_star z_star Q2_star")


def angular(
    E: Real, Pl: Real, Ph: Real, exp_minus_Y: Real, exp_eta_e: Real, exp_eta_h: Real, sine: Real, cosine: Real
) -> Angular:
    """The observables of arXiv:2209.11211, from head-on angles: q* = 2E e^η_h y* tan φ_acop.

    E is the lepton beam's energy (the paper prints the nucleon's), and Y the nucleon's rapidity. `sine` and
    `cosine` are those of φ_acop = φ_e − φ_h − π, times any positive number. q*_M is the paper's finite-mass
    formula, written in a = tan(θ_e/2) and b = tan(θ_h/2) of the target rest frame, so that it stays finite
    for a massless nucleon.
    """
    phi_acop, tangent = azimuth(sine, cosine), sine / cosine
    y = exp_eta_e / (exp_eta_e + exp_eta_h)
    Q2 = 4 * E * E * exp_eta_e * exp_eta_h * y
    q_star = 2 * E * exp_eta_h * y * tangent
    a, b = exp_eta_e * exp_minus_Y, exp_eta_h * exp_minus_Y
    q_star_M = q_star * (1 - b * b - 2 * a * b) / ((1 + b * b) * (1 - a * b))
    phi_star, x, z = np.sqrt(1 - y) * tangent, Q2 / (2 * Pl * y), Ph / (y * Pl)
    return Angular(q_star, q_star_M, phi_star, phi_acop, x, y, z, Q2)


Transverse = namedtuple("Transverse", "PhT qT phi_h")


def transverse(h_x: Real, h_y: Real, z: Real, E_h: Real) -> Transverse:
    """P_hT, qT = P_hT/z and φ_h, from the hadron's Trento-frame components."""
    PhT = np.sqrt(h_x * h_x + h_y * h_y)
    return Transverse(PhT, PhT / z, only_if(PhT > ROUNDING * E_h, azimuth(h_y, h_x)))


Longitudinal = namedtuple("Longitudinal", "W x_F M_X y_Breit")


def longitudinal(Q2: Real, Pq: Real, Ph: Real, qh: Real, M2: Real, m2_h: Real) -> Longitudinal:
    """W; x_F = 2 h∥/W in the photon-nucleon frame; the missing mass; and the Breit-frame rapidity along q."""
    W2 = M2 + 2 * Pq - Q2
    root = np.sqrt(Pq * Pq + M2 * Q2)
    x_F = 2 * ((Pq - Q2) * (Ph + qh) / W2 - qh) / root
    breit_velocity = -qh * root / (qh * Pq + Q2 * Ph)
    return Longitudinal(
        np.sqrt(W2), only_if(W2 > 0, x_F), np.sqrt(W2 + m2_h - 2 * (Ph + qh)), np.arctanh(breit_velocity)
    )


Depolarisation = namedtuple("Depolarisation", "epsilon depol_A depol_B depol_C depol_V depol_W")


def depolarisation(x: Real, y: Real, Q2: Real, M2: Real) -> Depolarisation:
    """The photon's polarisation ε with the target mass, and the five depolarisation factors."""
    mass_term = M2 * x * x * y * y / Q2  # γ²y²/4
    epsilon = (1 - y - mass_term) / (1 - y + y * y / 2 + mass_term)
    A = y * y / (2 * (1 - epsilon))
    C = A * np.sqrt(1 - epsilon * epsilon)
    V, W = A * np.sqrt(2 * epsilon * (1 + epsilon)), A * np.sqrt(2 * epsilon * (1 - epsilon))
    return Depolarisation(epsilon, A, A * epsilon, C, V, W)


PowerCorrections = namedtuple("PowerCorrections", "lam x_star_shift y_star_shift Q2_star_shift q_star_shift")


def power_corrections(y: Real, Q2: Real, qT: Real, phi_h: Real) -> PowerCorrections:
    """λ = qT/Q, and the first-order terms in y* = y (1 + shift), and so on, and q* = −sin φ_h qT (1 + shift)."""
    lam = qT / np.sqrt(Q2)
    term, root = lam * np.cos(phi_h), np.sqrt(1 - y)
    return PowerCorrections(lam, -term / root, term * root, -term * y / root, term * root)
