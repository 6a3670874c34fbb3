"""The coefficient functions of order a = α_s/4π, and their convolutions with a collinear set."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qstar_coffea.theory.absolute.sets import QUARKS, CollinearSet
from qstar_coffea.theory.collinear import CHARGE_SQUARED
from qstar_coffea.theory.domain import Array
from qstar_coffea.theory.quadrature import panel_rule

C_F, ZETA_2 = 4 / 3, np.pi**2 / 6
CHARGES = np.array([CHARGE_SQUARED[flavour] for flavour in QUARKS])

# In ln y/ln x. The panels close in on y = 1, where the kernels have their logarithms.
_NODES, _WEIGHTS = panel_rule([0, *4.0 ** np.arange(-9, -1), 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1], 6)


class Coefficient(NamedTuple):
    """quark(y) + delta δ(ȳ) + plus[0] [1/ȳ]₊ + plus[1] [ln ȳ/ȳ]₊ on a quark, and gluon(y); ȳ = 1 − y."""

    quark: Callable[[Array], Array]
    gluon: Callable[[Array], Array]
    delta: float = 0.0
    plus: tuple[float, float] = (0.0, 0.0)


def _P_qq(y: Array) -> Array:
    return (1 + y * y) / (1 - y)


def _P_gq(y: Array) -> Array:
    return (1 + (1 - y) ** 2) / y


def _gluon_log(y: Array) -> Array:
    return (y * y + (1 - y) ** 2) * np.log((1 - y) / y)


def _sidis(sign: int) -> Callable[[Array], Array]:
    return lambda y: 2 * C_F * (sign * _P_qq(y) * np.log(y) + 1 - y - (1 + y) * np.log(1 - y))


MATCHING = {
    "pdf": Coefficient(lambda y: 2 * C_F * (1 - y), lambda y: 2 * y * (1 - y), -C_F * ZETA_2),
    "ff": Coefficient(
        lambda y: 2 * C_F * (1 - y + 2 * _P_qq(y) * np.log(y)),
        lambda y: 2 * C_F * (y + 2 * _P_gq(y) * np.log(y)),
        -C_F * ZETA_2,
    ),
}
"""Of a TMD onto its collinear function, at μ = b₀/b."""

SIDIS = {
    "pdf": Coefficient(_sidis(-1), lambda y: _gluon_log(y) + 2 * y * (1 - y), -8 * C_F, (0, 4 * C_F)),
    "ff": Coefficient(
        _sidis(+1), lambda y: 2 * C_F * (_P_gq(y) * np.log(y * (1 - y)) + y), -8 * C_F, (0, 4 * C_F)
    ),
}
"""The terms of collinear SIDIS that convolve in x alone, or in z alone. They share the virtual term."""

F_2 = Coefficient(
    lambda y: C_F * (6 + 4 * y - 2 * (1 + y) * np.log(1 - y) - 2 * _P_qq(y) * np.log(y)),
    lambda y: _gluon_log(y) - 1 + 8 * y * (1 - y),
    -C_F * (9 + 4 * ZETA_2),
    (-3 * C_F, 4 * C_F),
)
F_L = Coefficient(lambda y: 4 * C_F * y, lambda y: 4 * y * (1 - y))


def rule(x: ArrayLike) -> tuple[Array, Array]:
    """Nodes y from x to 1, and their weights."""
    y = np.power(x, _NODES)
    return y, -np.log(x) * y * _WEIGHTS


@lru_cache(maxsize=8)
def _on_knots(
    kernel: Coefficient, source: CollinearSet, fractions: tuple[float, ...]
) -> Callable[..., Array]:
    x = np.array(fractions)[:, None]
    y, dy = rule(x)
    singular, end = dy * (kernel.plus[0] + kernel.plus[1] * np.log(1 - y)) / (1 - y), np.log(1 - x)
    local = kernel.delta + kernel.plus[0] * end + kernel.plus[1] * end**2 / 2 - singular.sum(axis=1)[:, None]
    plain, quark, gluon = (
        (1 + 0 * x, 0 * y),
        (local, dy * kernel.quark(y) + singular),
        (0 * x, dy * kernel.gluon(y)),
    )
    weights = np.stack([np.hstack(row) / x for row in (plain, quark, gluon)], axis=1)
    return source.summed(np.hstack([x, np.minimum(x / y, source.x_range[1])]), weights)


def convolved(kernel: Coefficient, source: CollinearSet, x: ArrayLike, mu: ArrayLike) -> tuple[Array, Array]:
    """f_q and (C⊗f)_q = ∫ dy/y C(y) f(x/y) from x to 1, each by x, μ and quark."""
    plain, quark, gluon = _on_knots(kernel, source, tuple(np.atleast_1d(x)))(np.atleast_1d(mu)).transpose(
        2, 1, 0, 3
    )
    return plain[..., :-1], quark[..., :-1] + gluon[..., -1:]


def active(pdf: CollinearSet, mu: ArrayLike) -> Array:
    """Which quarks count at μ, by μ and quark."""
    return np.abs(QUARKS) <= pdf.n_f(mu)[..., None]


def coupling(pdf: CollinearSet, mu: ArrayLike) -> Array:
    return pdf.alphasQ(mu) / (4 * np.pi)


def dis_structure_functions(pdf: CollinearSet, x: Array, Q: Array, nlo: bool = True) -> Array:
    """F₂ and F_L on the last axis, by x and Q, with photon exchange and massless quarks."""
    a, charges = nlo * coupling(pdf, Q)[:, None], x[:, None, None] * CHARGES * active(pdf, Q)
    (f, second), (_, longitudinal) = (convolved(kernel, pdf, x, Q) for kernel in (F_2, F_L))
    return np.stack([np.sum(charges * F, axis=-1) for F in (f + a * second, a * longitudinal)], axis=-1)
