"""The nucleon's spin vector in the Trento frame. On numbers or numpy arrays."""

import numpy as np

from qstar_coffea.kinematics.formulas import ROUNDING, Real, azimuth, only_if

EXACT, STARRED = ("S_L", "S_T", "phi_S"), ("S_L_star", "S_T_star", "phi_S_star")
SPIN = EXACT + STARRED


def trento_spin(s_x: Real, s_y: Real, s_z: Real, phi_e: Real, theta: Real) -> tuple[Real, ...]:
    """S_L, S_T and φ_S, for a photon at the angle θ to the lepton beam in the target rest frame.

    s is the spin in the nucleon's rest frame along the head-on axes, so it turns with the electron's
    azimuth φ_e on its way to the lepton plane.
    """
    S_x = s_x * np.cos(phi_e) + s_y * np.sin(phi_e)
    S_y = s_x * np.sin(phi_e) - s_y * np.cos(phi_e)
    S_z = -s_z
    in_plane = S_x * np.cos(theta) + S_z * np.sin(theta)
    S_T = np.sqrt(in_plane * in_plane + S_y * S_y)
    phi_S = only_if(S_T > ROUNDING, azimuth(S_y, in_plane))
    return S_x * np.sin(theta) - S_z * np.cos(theta), S_T, phi_S


def photon_angle(q_T: Real, q_plus: Real, q_minus: Real, exp_minus_Y: Real) -> Real:
    """The exact θ, from the photon's head-on pT and E ± pz, and the nucleon's rapidity Y."""
    return np.arctan2(2 * q_T * exp_minus_Y, q_minus - q_plus * exp_minus_Y * exp_minus_Y)


def hadron_angle(exp_eta_h: Real, exp_minus_Y: Real) -> Real:
    """θ from angles alone, right at leading power: the hadron's, with tan(θ/2) = exp(η_h − Y)."""
    return 2 * np.arctan(exp_eta_h * exp_minus_Y)
