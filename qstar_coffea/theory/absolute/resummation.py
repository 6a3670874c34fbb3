"""TMD evolution to μ = √ζ = Q with a set's α_s and thresholds. Series are in a = α_s/4π."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qstar_coffea.theory.absolute.coefficients import C_F, ZETA_2, coupling
from qstar_coffea.theory.absolute.sets import CollinearSet
from qstar_coffea.theory.domain import Array, TheoryError
from qstar_coffea.theory.evolution import initial_scale
from qstar_coffea.theory.quadrature import legendre_rule


class Order(NamedTuple):
    """The highest powers of a that are kept."""

    cusp: int
    regular: int
    """In γ_F and K."""
    matching: int
    """In the matching and the hard factor."""


_ORDERS = {"LL": Order(1, 0, 0), "NLL": Order(2, 1, 0), "NNLL": Order(3, 2, 1)}

# A row for each power of a, from 1 on, holds the coefficients of 1, n_f and n_f².
_GAMMA_K = ((32 / 3, 0, 0), (132.9464419, -11.85185185, 0), (2349.796544, -366.3748609, -1.5802469))
_GAMMA_F = ((8, 0, 0), (74.82173461, -15.19273478, 0))
_K = ((0, 0, 0), (14.92666945, 5.530864198, 0))


def order_of(name: str) -> Order:
    if name not in _ORDERS:
        raise TheoryError(f"unknown order {name!r}; known: {', '.join(_ORDERS)}")
    return _ORDERS[name]


def _series(rows: tuple[tuple[float, ...], ...], a: Array, n_f: Array) -> Array:
    return sum((a**n * (c + n_f * (d + n_f * e)) for n, (c, d, e) in enumerate(rows, 1)), 0 * a)


def hard_factor(pdf: CollinearSet, Q: ArrayLike, order: Order) -> Array:
    return 1 + order.matching * C_F * (2 * ZETA_2 - 16) * coupling(pdf, Q)


def evolution(pdf: CollinearSet, b: Array, Q: float, order: Order) -> tuple[Array, Array]:
    """The factor R of one TMD, and the Collins-Soper kernel K at μ = Q, both without the model's term.

    ln R = K(μ_b) ln(Q/μ_b) + ∫ dln μ [γ_F − γ_K ln(Q/μ)] from μ_b to Q.
    """
    mu_b = initial_scale(b, np.asarray(Q))
    K = _series(_K[: order.regular], coupling(pdf, mu_b), pdf.n_f(mu_b))
    ends = np.log(np.clip([0, *pdf.thresholds, Q], mu_b[..., None], Q))
    nodes, weights = legendre_rule(12)
    half = np.diff(ends)[..., None] / 2
    mu = np.exp(ends[..., :-1, None] + half * (1 + nodes))
    a, n_f = coupling(pdf, mu), pdf.n_f(mu)
    gamma_K, gamma_F = _series(_GAMMA_K[: order.cusp], a, n_f), _series(_GAMMA_F[: order.regular], a, n_f)
    exponent = np.sum(half * weights * (gamma_F - gamma_K * np.log(Q / mu)), axis=(-2, -1))
    return np.exp(K * np.log(Q / mu_b) + exponent), K - np.sum(half * weights * gamma_K, axis=(-2, -1))
