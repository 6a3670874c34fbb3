"""Ways to reconstruct y, Q² and the photon, from head-on quantities. On numbers or numpy arrays."""

import numpy as np

from qstar_coffea.kinematics.formulas import Real, only_if

HADRONIC = ("jb", "da", "mixed", "sigma", "esigma")


def hadronic(
    E: Real, Q2_e: Real, sigma_e: Real, pT_e: Real, sigma_h: Real, pT_h: Real
) -> tuple[tuple[Real, Real], ...]:
    """(y, Q²) by the Jacquet-Blondel, double-angle, mixed, Σ and eΣ methods.

    E is the lepton beam's energy. Σ is E − pz, of the electron and of all else. Nothing is defined without
    a hadronic final state, and Jacquet-Blondel's y is not from 1 on.
    """
    sigma_h = only_if(sigma_h > 0, sigma_h)
    y_jb = only_if(sigma_h < 2 * E, sigma_h / (2 * E))
    tan_e, tan_h = sigma_e / pT_e, sigma_h / pT_h  # tangents of half the polar angles
    y_sigma = sigma_h / (sigma_h + sigma_e)
    Q2_sigma = pT_e * pT_e / (1 - y_sigma)
    return (
        (y_jb, pT_h * pT_h / (1 - y_jb)),
        (tan_h / (tan_e + tan_h), 4 * E * E / (tan_e * (tan_e + tan_h))),
        (y_jb, Q2_e),
        (y_sigma, Q2_sigma),
        (y_sigma * Q2_e / Q2_sigma, Q2_e),
    )


def photon(q_x: Real, q_y: Real, Q2: Real, Pq: Real, P_plus: Real, M2: Real) -> tuple[Real, ...]:
    """The head-on (E, px, py, pz) of the photon with this transverse momentum, Q² and P·q.

    `P_plus` is the nucleon's E + pz. Of the quadratic's two roots, the other would send the photon along
    the nucleon beam.
    """
    product = q_x * q_x + q_y * q_y - Q2  # (E + pz)(E − pz)
    minus = (Pq + np.sqrt(Pq * Pq - M2 * product)) / P_plus
    plus = product / minus
    return (plus + minus) / 2, q_x, q_y, (plus - minus) / 2


def photon_pT(y: Real, Q2: Real, Pl: Real, M2: Real) -> Real:
    """The photon's head-on transverse momentum that y and Q² imply, for a massless lepton."""
    return np.sqrt(Q2 * (1 - y - M2 * Q2 / (4 * Pl * Pl)))
