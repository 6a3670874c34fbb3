"""Leading-logarithmic TMD evolution, as in the supplement of arXiv:2209.11211."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import exprel, zeta

from qstar_coffea.theory.domain import Q_MAX, Array, magnitude, scale

M_Z, ALPHA_S_MZ, N_F = 91.1876, 0.118, 5
B0 = 2 * np.exp(-np.euler_gamma)
CUSP = 4 * 4 / 3
G2 = 0.248

# da/dln μ² = −a² Σ β_n aⁿ, for a = α_s/4π.
_BETA = (
    11 - 2 / 3 * N_F,
    102 - 38 / 3 * N_F,
    2857 / 2 - 5033 / 18 * N_F + 325 / 54 * N_F**2,
    (149753 / 6 + 3564 * zeta(3))
    - (1078361 / 162 + 6508 / 27 * zeta(3)) * N_F
    + (50065 / 162 + 6472 / 81 * zeta(3)) * N_F**2
    + 1093 / 729 * N_F**3,
)


def _running(log_mu: float, alpha: Array) -> Array:
    a = alpha / (4 * np.pi)
    return -2 * alpha * a * np.polynomial.polynomial.polyval(a, _BETA)


@cache
def _coupling() -> tuple[BSpline, BSpline, BSpline]:
    """α_s as a function of ln μ, and its first and second antiderivatives."""
    grid = np.expm1(np.linspace(0, np.log1p(np.log(Q_MAX)), 600))
    start = np.log(M_Z)
    below, above = (
        solve_ivp(_running, (start, side[-1]), [ALPHA_S_MZ], "DOP853", side, rtol=1e-13, atol=0).y[0]
        for side in (grid[grid < start][::-1], grid[grid >= start])
    )
    spline = make_interp_spline(grid, np.append(below[::-1], above), k=5)
    return spline, spline.antiderivative(1), spline.antiderivative(2)


def alpha_s(mu: ArrayLike) -> Array:
    """The strong coupling at four loops with five flavours, from α_s(M_Z) = 0.118, for μ ≥ 1 GeV."""
    return _coupling()[0](np.log(scale(mu)))


def initial_scale(b: Array, Q: Array) -> Array:
    """μ₀ = b₀/b*(b), with b_min = b₀/Q and b_max = b₀/GeV: Q at b = 0, then b₀/b, and 1 GeV at large b."""
    return Q * (exprel(-((b * Q / B0) ** 4)) / exprel(-((b / B0) ** 4))) ** 0.25


def collins_soper_width(Q: ArrayLike) -> Array:
    """The ω of the factor exp(−ω b²) that the kernel −g₂² b²/2 gives one TMD between ζ = 1 GeV² and Q²."""
    return G2**2 / 2 * np.log(Q)


def evolution_factor(b: ArrayLike, Q: ArrayLike) -> Array:
    """U(b) for one TMD, evolved to μ = √ζ = Q. A cross section holds U².

    U = exp(−∫ dln μ α_s(μ)/2π Γ₀ ln(Q/μ)) exp(−g₂² b²/4 ln(Q²/GeV²)), with μ from μ₀(b) to Q.
    """
    b, Q = magnitude("b", b), scale(Q)
    _, once, twice = _coupling()
    low, high = np.log(initial_scale(b, Q)), np.log(Q)
    sudakov = twice(high) - twice(low) - (high - low) * once(low)
    return np.exp(-CUSP / (2 * np.pi) * sudakov - collins_soper_width(Q) * b**2)
