"""Collinear SIDIS at order α_s, in full: what the spectrum with its fixed-order tail would integrate to."""

import numpy as np

from qstar_coffea.theory.absolute.coefficients import C_F, CHARGES, active, coupling, rule
from qstar_coffea.theory.absolute.sets import CollinearSet
from qstar_coffea.theory.absolute.sidis import Matched
from qstar_coffea.theory.domain import Array


def _weighted(source: CollinearSet, x: float, Q: float) -> tuple[Array, Array, Array]:
    """Nodes y, then x f(x/y) dy/y by node and flavour, and what [1/(1−y)]₊ takes from y = 1."""
    y, dy = rule(x)
    values = source.summed(np.append(x, np.minimum(x / y, source.x_range[1])), np.eye(len(y) + 1))([Q])[0]
    return y, dy[:, None] * values[1:], values[0] * (np.log(1 - x) - np.sum(dy / (1 - y)))


def sidis_structure_functions(
    pdf: CollinearSet, ff: CollinearSet, x: float, z: float, Q: float
) -> tuple[float, float]:
    """F₂ and F_L, with the coefficients of de Florian, Stratmann and Vogelsang. u and v are their x and z."""
    (u, f, f_end), (v, D, D_end) = _weighted(pdf, x, Q), _weighted(ff, z, Q)
    charges, u = CHARGES * active(pdf, Q), u[:, None]
    q, g = np.s_[..., :-1], np.s_[..., -1:]

    def both(kernel: Array, f: Array, D: Array) -> Array:
        return np.sum(f * (np.broadcast_to(kernel, (len(f), len(D))) @ D), axis=0)

    def plus(y: Array, factor: Array, values: Array, end: Array) -> Array:
        """factor(y) [1/(1−y)]₊, for a factor that is 1 at y = 1."""
        return (factor / (1 - y)).ravel() @ values + end

    u_bar, v_bar = 1 - u, 1 - v
    F_L = 8 * C_F * (both(u * v, f[q], D[q]) + both(u * v_bar, f[q], D[g])) + both(8 * u * u_bar, f[g], D[q])
    f_plus, D_plus = plus(u, 1 + 0 * u, f, f_end), plus(v, 1 + 0 * v, D, D_end)
    qq = 2 * f_plus * D_plus - f_plus * ((1 + v) @ D) - ((1 + u).ravel() @ f) * D_plus
    qq = qq[q] + both(2 * (1 + u * v), f[q], D[q])
    gq = f_plus[q] * (((1 + v_bar**2) / v) @ D[g]) + both(2 * (1 + u - u * v) - (1 + u) / v, f[q], D[g])
    qg = ((u * u + u_bar**2).ravel() @ f[g]) * (D_plus + (1 / v - 2) @ D)[q]
    scale = float(coupling(pdf, Q)) / z
    longitudinal = scale * float(charges @ F_L)
    unmixed = x * Matched(pdf, ff).collinear(np.array([x]), np.array([z]), Q).item()
    return unmixed + scale * float(charges @ (2 * C_F * (qq + gq) + qg)) + longitudinal, longitudinal
