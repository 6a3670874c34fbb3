"""Structure functions and cross sections, for any set of TMDs. Arguments broadcast against each other."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import alpha as FINE_STRUCTURE
from scipy.interpolate import make_interp_spline

from qstar_coffea.theory.collinear import CHARGE_SQUARED, density, flavours_of
from qstar_coffea.theory.domain import Array, TheoryError, fraction, magnitude, point, scale
from qstar_coffea.theory.quadrature import panel_rule
from qstar_coffea.theory.terms import PROTON_MASS, TERMS, UNPOLARISED, Spin, epsilon, select
from qstar_coffea.theory.tmds import MOMENTUM_BREAKS, TMDSet

PB_GEV2 = 3.893793721e8

# The first-order correction would reach a pole at λ cos φ_h ≈ −1, so it is held constant beyond this.
_LARGEST_LAMBDA = 0.5


def _sigma_0(y: ArrayLike, z: Array, Q: Array, eps: Array) -> Array:
    return PB_GEV2 * FINE_STRUCTURE**2 * np.pi * np.asarray(y) / (z * Q**2 * (1 - eps))


def _modulated(W: dict[str, Array], phi_h: ArrayLike, eps: Array, spin: Spin) -> Array:
    return np.asarray(sum(W[name] * TERMS[name].modulation(phi_h, eps, spin) for name in W))


def structure_functions(
    tmds: TMDSet,
    *,
    x: ArrayLike,
    z: ArrayLike,
    Q: ArrayLike,
    PhT: ArrayLike,
    terms: Iterable[str] | None = None,
) -> dict[str, Array]:
    """The eight leading-power structure functions W, or those in `terms`, by name and in 1/GeV²."""
    x, z, Q = point(x, z, Q)
    x, z, Q, qT = np.broadcast_arrays(x, z, Q, magnitude("PhT", PhT) / z)
    return {name: 2 * z * t.factor * tmds.in_qT(t, x, z, Q, qT) for name, t in select(terms).items()}


def cross_section(
    tmds: TMDSet,
    *,
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    Q: ArrayLike,
    PhT: ArrayLike,
    phi_h: ArrayLike,
    spin: Spin = UNPOLARISED,
    terms: Iterable[str] | None = None,
) -> Array:
    """dσ/(dx dy dz d²P_hT) in pb/GeV², summed over `terms` (all by default)."""
    x, z, Q = point(x, z, Q)
    eps = epsilon(x, y, Q, tmds.M)
    W = structure_functions(tmds, x=x, z=z, Q=Q, PhT=PhT, terms=terms)
    return _sigma_0(y, z, Q, eps) * _modulated(W, phi_h, eps, spin)


def q_star_cross_section(
    tmds: TMDSet,
    *,
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    Q: ArrayLike,
    q_star: ArrayLike,
    spin: Spin = UNPOLARISED,
    terms: Iterable[str] | None = None,
    power_correction: bool = False,
) -> Array:
    """dσ/(dx dy dz dq*) in pb/GeV for signed q*, summed over `terms` (all by default).

    `power_correction` is that of `project_to_q_star`. With it, only `q_star` can be an array.
    """
    x, z, Q = point(x, z, Q)
    eps = epsilon(x, y, Q, tmds.M)
    if not power_correction:
        q_star = np.asarray(q_star, dtype=float)
        parts = (
            term.factor * term.q_star_modulation(eps, spin) * tmds.in_q_star(term, x, z, Q, q_star)
            for term in select(terms).values()
        )
        return 2 * z**3 * _sigma_0(y, z, Q, eps) * sum(parts)

    if any(np.ndim(value) for value in (x, y, z, Q, *vars(spin).values())):
        raise TheoryError("with the power correction, x, y, z, Q and the spin must be single numbers")
    grid = z * 0.01 * np.sinh(np.linspace(0, np.arcsinh(MOMENTUM_BREAKS[-1] / 0.01), 300))
    tabulated = structure_functions(tmds, x=x, z=z, Q=Q, PhT=grid, terms=terms)
    splines = {name: make_interp_spline(grid, W, k=5) for name, W in tabulated.items()}

    def interpolated(PhT: Array, phi_h: Array) -> Array:
        W = {name: np.where(PhT > grid[-1], 0, spline(PhT)) for name, spline in splines.items()}
        return _sigma_0(y, z, Q, eps) * _modulated(W, phi_h, eps, spin)

    return project_to_q_star(interpolated, y=y, z=z, Q=Q, q_star=q_star, power_correction=True)


def project_to_q_star(
    function: Callable[[Array, Array], ArrayLike],
    *,
    y: ArrayLike,
    z: ArrayLike,
    Q: ArrayLike,
    q_star: ArrayLike,
    power_correction: bool = False,
) -> Array:
    """∫ d²P_hT δ(q* + sin φ_h qT) function(P_hT, φ_h), numerically, at one y, z and Q.

    With `power_correction`, q* = −sin φ_h qT (1 + λ cos φ_h √(1−y)) for λ = qT/Q. Beyond |λ cos φ_h| = 1/2,
    where the expansion has lost its meaning, the bracket keeps its last value.
    """
    y, z, Q = fraction("y", y), fraction("z", z), scale(Q)
    breaks = np.append(MOMENTUM_BREAKS, _LARGEST_LAMBDA * Q)
    q_x, weights = panel_rule(np.append(-breaks, breaks), 10)
    stretch = 1 + power_correction * np.sqrt(1 - y) * np.clip(q_x / Q, -_LARGEST_LAMBDA, _LARGEST_LAMBDA)
    q_y = -np.asarray(q_star, dtype=float)[..., None] / stretch
    return z**2 * np.sum(weights / stretch * function(z * np.hypot(q_x, q_y), np.arctan2(q_y, q_x)), axis=-1)


def collinear_cross_section(
    pdf: Any, ff: Any, *, x: ArrayLike, y: ArrayLike, z: ArrayLike, Q: ArrayLike, M: float = PROTON_MASS
) -> Array:
    """The unpolarised dσ/(dx dy dz) at tree level, in pb: 2 z σ₀ Σ_f e_f² f(x, Q) D(z, Q)."""
    x, z, Q = point(x, z, Q)
    flavours = sum(
        CHARGE_SQUARED[f] * density(pdf, f, x, Q) * density(ff, f, z, Q) for f in flavours_of(pdf, ff)
    )
    return 2 * z * _sigma_0(y, z, Q, epsilon(x, y, Q, M)) * flavours
