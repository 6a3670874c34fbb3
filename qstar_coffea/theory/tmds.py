"""Sets of TMDs given as callables, and their convolutions in b space and in momentum space."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import factorial
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import jv

from qstar_coffea.theory.collinear import CHARGE_SQUARED
from qstar_coffea.theory.domain import Array, require
from qstar_coffea.theory.quadrature import octaves, oscillatory_rule, panel_rule
from qstar_coffea.theory.terms import PION_MASS, PROTON_MASS, RANK, Term

TMD = Callable[[int, float, Array, float], ArrayLike]

# The scales that the quadratures resolve: b from 1e-4 to 4,000/GeV, and momenta from 2 MeV to 4 TeV.
_B_OCTAVES = (-13, 12)
MOMENTUM_BREAKS = octaves(-9, 12)


class TMDSet(Protocol):
    """What a cross section needs of a model. With I = (M b)ⁿ (−M_h b)ᵐ Σ_f e_f² g̃⁽ⁿ⁾ D̃⁽ᵐ⁾:"""

    @property
    def M(self) -> float:
        """The target's mass."""

    def in_qT(self, term: Term, x: Array, z: Array, Q: Array, qT: Array, /) -> Array:
        """∫ db b/2π I J_{n+m}(b qT)."""

    def in_q_star(self, term: Term, x: Array, z: Array, Q: Array, q_star: Array, /) -> Array:
        """∫ db/π I cos(b q*), with the sine for odd n + m."""


@dataclass(frozen=True, kw_only=True)
class _Callables:
    f1: TMD | None = None
    g1L: TMD | None = None
    h1: TMD | None = None
    f1T: TMD | None = None
    g1T: TMD | None = None
    h1_perp: TMD | None = None
    h1L: TMD | None = None
    h1T: TMD | None = None
    D1: TMD | None = None
    H1: TMD | None = None
    flavours: tuple[int, ...] = tuple(CHARGE_SQUARED)
    M: float = PROTON_MASS
    M_h: float = PION_MASS

    def __post_init__(self) -> None:
        known = [flavour in CHARGE_SQUARED for flavour in self.flavours]
        require(known, self.flavours, "flavours must be PDG codes of quarks, ±1 to ±5")

    def in_qT(self, term: Term, x: Array, z: Array, Q: Array, qT: Array) -> Array:
        return self._by_point(self._convolve, term, x, z, Q, qT)

    def in_q_star(self, term: Term, x: Array, z: Array, Q: Array, q_star: Array) -> Array:
        return self._by_point(self._project, term, x, z, Q, q_star)

    def _convolve(self, term: Term, x: float, z: float, Q: float, qT: float) -> float:
        raise NotImplementedError

    def _project(self, term: Term, x: float, z: float, Q: float, q_star: float) -> float:
        raise NotImplementedError

    def _by_point(self, integral: Callable[..., float], term: Term, *point: Array) -> Array:
        if getattr(self, term.pdf) is None or getattr(self, term.ff) is None:
            return np.zeros(np.broadcast(*point).shape)
        points = np.broadcast(*point)
        values = [integral(term, *map(float, p)) if np.isfinite(p[-1]) else np.nan for p in points]  # type: ignore[arg-type]
        return np.reshape(values, points.shape)

    def _by_flavour(
        self, term: Term, x: float, z: float, Q: float, at_pdf: Array, at_ff: Array
    ) -> Iterator[tuple[Array, Array]]:
        """e_f² times the TMD PDF, and the TMD FF, for each flavour."""
        pdf, ff = getattr(self, term.pdf), getattr(self, term.ff)
        for f in self.flavours:
            yield CHARGE_SQUARED[f] * np.asarray(pdf(f, x, at_pdf, Q)), np.asarray(ff(f, z, at_ff, Q))


class BSpaceTMDs(_Callables):
    """TMDs as callables (flavour, x or z, b, Q), with b an array. One that is left out is zero.

    Each returns g̃⁽ⁿ⁾ = n! (−2/M² ∂/∂b²)ⁿ g̃, where n is 1 for f1T, g1T, h1_perp, h1L and H1, 2 for h1T and
    otherwise 0. At b = 0, f1 is the collinear PDF and D1 is the collinear FF over z².
    """

    def _integrand(self, term: Term, x: float, z: float, Q: float, q: float) -> tuple[Array, Array]:
        (b,), (weights,) = oscillatory_rule(np.array([q]), *_B_OCTAVES)
        masses = (self.M * b) ** RANK[term.pdf] * (-self.M_h * b) ** RANK[term.ff]
        return b, weights * masses * sum(g * D for g, D in self._by_flavour(term, x, z, Q, b, b))

    def _convolve(self, term: Term, x: float, z: float, Q: float, qT: float) -> float:
        b, integrand = self._integrand(term, x, z, Q, qT)
        return float(integrand @ (b * jv(term.harmonic, b * qT))) / (2 * np.pi)

    def _project(self, term: Term, x: float, z: float, Q: float, q_star: float) -> float:
        b, integrand = self._integrand(term, x, z, Q, q_star)
        return float(integrand @ (np.sin if term.harmonic % 2 else np.cos)(b * q_star)) / np.pi


class MomentumTMDs(_Callables):
    """TMDs as callables (flavour, x or z, k_T or p_T, Q), with an array of momenta. One left out is zero.

    p_T is the quark's momentum relative to the hadron: ∫ d²p_T D1 is the collinear FF over z².

    With k and p as complex numbers and ĥ along the real axis, each weight of the momentum-space formulas is
    a multiple of Re kⁿ pᵐ. Together with its modulation in φ_h it becomes the real or imaginary part of
    kⁿ pᵐ in the Trento frame, so that for q* the integrals over k_x and p_x separate.
    """

    def _grid(self, term: Term, shift: float) -> tuple[Array, Array, Array, Array]:
        """k along k − p, with panels that close in on both peaks, then k across it, each with weights."""
        both_sides = np.append(-MOMENTUM_BREAKS, MOMENTUM_BREAKS)
        around_k = both_sides[np.abs(both_sides) <= np.abs(both_sides - shift)]
        along, along_weights = panel_rule(np.concatenate([around_k, [shift / 2], shift - around_k]), 8)
        across, across_weights = panel_rule(MOMENTUM_BREAKS, 8)
        n, m = RANK[term.pdf], RANK[term.ff]
        return (
            along[:, None],
            along_weights * factorial(n) / (self.M**n * self.M_h**m),
            across,
            across_weights,
        )

    def _profiles(
        self, term: Term, x: float, z: float, Q: float, along: Array, across: Array, shift: float
    ) -> Iterator[tuple[Array, Array]]:
        """e_f² kⁿ g and pᵐ D for each flavour, with the real axis along k − p."""
        k, p = along + 1j * across, along - shift + 1j * across
        k_n, p_m = k ** RANK[term.pdf], p ** RANK[term.ff]
        for g, D in self._by_flavour(term, x, z, Q, np.abs(k), np.abs(p)):
            yield k_n * g, p_m * D

    def _convolve(self, term: Term, x: float, z: float, Q: float, qT: float) -> float:
        along, along_weights, across, across_weights = self._grid(term, qT)
        profiles = self._profiles(term, x, z, Q, along, across, qT)
        return float(sum(along_weights @ (g * D).real @ (2 * across_weights) for g, D in profiles))

    def _project(self, term: Term, x: float, z: float, Q: float, q_star: float) -> float:
        along, along_weights, across, across_weights = self._grid(term, q_star)
        profiles = self._profiles(term, x, z, Q, along, across, q_star)
        total = sum(
            4 * along_weights @ ((g.real @ across_weights) * (D.real @ across_weights)) for g, D in profiles
        )
        # k − p has −q* along y, and turning that axis into the real one gives a factor (−i)ⁿ⁺ᵐ.
        return float((-1) ** (term.harmonic // 2) * total)
