"""W(b) = H Σ_q e_q² f̃_q z² D̃_q on a grid in x and z, and what turns it into a cross section."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import j0

from qstar_coffea.theory.absolute.coefficients import CHARGES, MATCHING, SIDIS, active, convolved, coupling
from qstar_coffea.theory.absolute.model import MAPTMD22
from qstar_coffea.theory.absolute.resummation import evolution, hard_factor, order_of
from qstar_coffea.theory.absolute.sets import CollinearSet
from qstar_coffea.theory.collinear import CHARGE_SQUARED
from qstar_coffea.theory.cross_sections import PB_GEV2
from qstar_coffea.theory.domain import Array, TheoryError
from qstar_coffea.theory.evolution import M_Z, initial_scale
from qstar_coffea.theory.quadrature import shared_rule, window
from qstar_coffea.theory.tmds import BSpaceTMDs

# Σ N_c e² of the fermions that run α from their mass in GeV on.
_FERMIONS = ((4, 0.0), (4 / 3, 1.4), (1, 1.777), (1 / 3, 4.75))


def alpha_em(Q: ArrayLike) -> Array:
    running = sum(charge * np.log(M_Z / np.maximum(Q, mass)) for charge, mass in _FERMIONS)
    return 1 / (1 / 0.00776578395589 + 2 / (3 * np.pi) * np.asarray(running))


def born(y: Array, Q: Array) -> Array:
    """4πα² (1 + (1−y)²)/Q³ in pb/GeV, which times W(0) is dσ/dx dz dQ."""
    return PB_GEV2 * 4 * np.pi * alpha_em(Q) ** 2 * (1 + (1 - y) ** 2) / Q**3


def transform(q: Array, b: Array, weights: Array, projected: bool) -> Array:
    """The matrix from W at the nodes b to its density in the plane of qT at each q, or along one axis of it."""
    phase = q[:, None] * b
    return weights * window(phase) * (np.cos(phase) / np.pi if projected else b * j0(phase) / (2 * np.pi))


class Unpolarised(Protocol):
    """What a prediction needs of a theory."""

    def jumps(self, Q: float) -> list[float]:
        """The b at which W is not continuous."""

    def factors(self, x: Array, z: Array, b: Array, Q: float) -> tuple[Array, Array]:
        """H e_q² f̃_q by x, b and quark, and z² D̃_q by z, b and quark."""


def densities(theory: Unpolarised, x: Array, z: Array, Q: float, q: Array, projected: bool = False) -> Array:
    """dσ/dx dz dQ d²qT over `born`, by x, z and q. With `projected`, the same for the leading power's dq*."""
    b, weights = shared_rule(q.max(), Q, theory.jumps(Q))
    f, D = theory.factors(x, z, b, Q)
    W = f.swapaxes(0, 1) @ D.transpose(1, 2, 0)
    if not np.isfinite(W).all():
        raise TheoryError(f"the TMDs are not finite at Q = {Q:.4g} GeV, for some b up to {b.max():.0f}/GeV")
    return np.tensordot(W, transform(q, b, weights, projected), (0, 1))


@dataclass(frozen=True)
class Given:
    """A user's f1 and D1. They hold the hard factor, if there is to be one."""

    tmds: BSpaceTMDs

    def jumps(self, Q: float) -> list[float]:
        return []

    def factors(self, x: Array, z: Array, b: Array, Q: float) -> tuple[Array, Array]:
        if not isinstance(self.tmds, BSpaceTMDs) or self.tmds.f1 is None or self.tmds.D1 is None:
            raise TheoryError("a prediction needs a BSpaceTMDs with both f1 and D1")
        flavours = self.tmds.flavours
        f, D = (
            np.array([[np.broadcast_to(tmd(q, float(v), b, Q), b.shape) for q in flavours] for v in values])
            for tmd, values in ((self.tmds.f1, x), (self.tmds.D1, z))
        )
        return f.swapaxes(1, 2) * [CHARGE_SQUARED[q] for q in flavours], (z**2 * D.T).T.swapaxes(1, 2)


@dataclass(frozen=True)
class Matched:
    """TMDs from collinear sets and a model. α_s and the thresholds are the PDF set's, for the FF too."""

    pdf: CollinearSet
    ff: CollinearSet
    order: str = "NNLL"
    model: MAPTMD22 = field(default_factory=MAPTMD22)

    def __post_init__(self) -> None:
        order_of(self.order)
        for source in self.pdf, self.ff:
            if source.Q_range[0] > 1.001:
                raise TheoryError(
                    f"the set {source.name} starts at Q = {source.Q_range[0]:g} GeV, but the matching needs 1 GeV"
                )

    def jumps(self, Q: float) -> list[float]:
        def above(b: float, mass: float) -> float:
            return float(initial_scale(np.asarray(b), np.asarray(Q))) - mass

        return [brentq(above, 0, 10, (mass,)) for mass in self.pdf.thresholds if 1.001 < mass < Q]

    def tmds(self, kind: str, fractions: ArrayLike, b: Array, Q: float) -> Array:
        """f̃_q for the "pdf", or z² D̃_q for the "ff", by x or z, b and quark."""
        order, mu = order_of(self.order), initial_scale(b, np.asarray(Q))
        common = evolution(self.pdf, b, Q, order)[0][:, None] * active(self.pdf, mu)
        plain, correction = convolved(MATCHING[kind], getattr(self, kind), fractions, mu)
        model = np.array([getattr(self.model, kind)(fraction, b, Q) for fraction in np.asarray(fractions)])
        return (
            (plain + order.matching * coupling(self.pdf, mu)[:, None] * correction)
            * common
            * model[..., None]
        )

    def factors(self, x: Array, z: Array, b: Array, Q: float) -> tuple[Array, Array]:
        hard = hard_factor(self.pdf, Q, order_of(self.order))
        return hard * CHARGES * self.tmds("pdf", x, b, Q), self.tmds("ff", z, b, Q)

    def collinear(self, x: Array, z: Array, Q: float) -> Array:
        """Σ_q e_q² f D by x and z, with the terms of order α_s that do not mix x and z if the order has them."""
        f, df = (values[:, 0] for values in convolved(SIDIS["pdf"], self.pdf, x, Q))
        D, dD = (values[:, 0] for values in convolved(SIDIS["ff"], self.ff, z, Q))
        a, charges = order_of(self.order).matching * coupling(self.pdf, Q), CHARGES * active(self.pdf, Q)
        return (charges * (f + a * df)) @ D.T + (charges * a * f) @ dD.T

    def omega(self, x: Array, z: Array, Q: float) -> Array:
        """MAPTMD22's normalisation by x and z: `collinear` over W(0). It is 1 where W(0) is not positive."""
        f, D = self.factors(x, z, np.zeros(1), Q)
        W = f[:, 0] @ D[:, 0].T
        return np.divide(self.collinear(x, z, Q), W, out=np.ones_like(W), where=W > 0)
