"""Gaussian models of all ten TMDs, with every convolution in closed form."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from math import factorial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import eval_hermite

from qstar_coffea.theory.collinear import CHARGE_SQUARED, density, flavours_of
from qstar_coffea.theory.domain import Array, fraction, magnitude, point, require
from qstar_coffea.theory.terms import (
    PION_MASS,
    PROTON_MASS,
    RANK,
    TERMS,
    UNPOLARISED,
    Spin,
    Term,
    epsilon,
    select,
)
from qstar_coffea.theory.tmds import BSpaceTMDs, MomentumTMDs

Size = float | Mapping[int, float]

_FRAGMENTATION = ("D1", "H1")


@dataclass(frozen=True, kw_only=True)
class GaussianTMDs:
    """Each TMD is a collinear function times a Gaussian, without evolution. It takes arrays everywhere.

    A polarised TMD has a size, or a size for each PDG code (a missing flavour has 0): the peak over k of
    (k/M)ⁿ g/(n! f1), or of (p/M_h) H1/D1, which positivity keeps between −1 and 1. The default sizes are
    made up. They give large asymmetries and a positive cross section for every spin and point.
    """

    pdf: Any = None
    ff: Any = None
    """Collinear functions: callables (flavour, x, Q), or objects with xfxQ. None: a u quark, f = D = 1."""
    kT2: float = 0.57
    """⟨k_T²⟩ of f1, in GeV²."""
    PT2: float = 0.12
    """⟨P_⊥²⟩ = z² ⟨p_T²⟩ of D1, in GeV²."""
    narrowing: float = 0.8
    """The width of each TMD with n > 0, over the unpolarised one."""
    g1L: Size = 0.4
    h1: Size = 0.6
    f1T: Size = -0.4
    g1T: Size = 0.4
    h1_perp: Size = 0.3
    h1L: Size = -0.4
    h1T: Size = 0.4
    H1: Size = 0.6
    M: float = PROTON_MASS
    M_h: float = PION_MASS

    def __post_init__(self) -> None:
        fraction("narrowing", self.narrowing)
        for name in "kT2", "PT2", "M", "M_h":
            require(getattr(self, name) > 0, getattr(self, name), f"{name} must be positive")
        flavours_of(self.pdf, self.ff)
        for name in RANK:
            sizes = np.array([self._size(name, flavour) for flavour in CHARGE_SQUARED])
            require(np.abs(sizes) <= 1, sizes, f"the size of {name} must lie between −1 and 1")

    def weight(
        self,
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
        """1 + Σ modulation × W/W_UU over `terms`: the weight that puts them into unpolarised events.

        It stays finite at large P_hT, where the cross sections themselves underflow.
        """
        x, z, Q = point(x, z, Q)
        qT, eps = magnitude("PhT", PhT) / z, epsilon(x, y, Q, self.M)
        luminosities = self._luminosities(x, z, Q)
        norm, unpolarised_width = self._product(TERMS["unpolarised"], z, luminosities)
        total = np.ones(np.broadcast(qT, eps, np.asarray(phi_h)).shape)
        for name, term in select(terms).items():
            if name != "unpolarised":
                amplitude, width = self._product(term, z, luminosities)
                ratio = amplitude / norm * unpolarised_width / width * (2 * qT / width) ** term.harmonic
                ratio = ratio * np.exp(qT**2 * (1 / unpolarised_width - 1 / width))
                total = total + term.factor * ratio * term.modulation(phi_h, eps, spin)
        return total

    def b_space(self) -> BSpaceTMDs:
        """The same model as callables of b, any of which `dataclasses.replace` can exchange."""
        return BSpaceTMDs(**self._callables(self._of_b))

    def momentum_space(self) -> MomentumTMDs:
        """The same model as callables of k_T and p_T."""
        return MomentumTMDs(**self._callables(self._of_momentum))

    def in_qT(self, term: Term, x: Array, z: Array, Q: Array, qT: Array) -> Array:
        amplitude, width = self._product(term, z, self._luminosities(x, z, Q))
        return amplitude * (2 * qT / width) ** term.harmonic * np.exp(-(qT**2) / width) / (np.pi * width)

    def in_q_star(self, term: Term, x: Array, z: Array, Q: Array, q_star: Array) -> Array:
        amplitude, width = self._product(term, z, self._luminosities(x, z, Q))
        k, u = term.harmonic, q_star / np.sqrt(width)
        shape = (-1) ** (k // 2) * eval_hermite(k, u) * np.exp(-(u**2))
        return amplitude * shape / np.sqrt(np.pi * width ** (k + 1))

    def _size(self, name: str, flavour: int) -> float:
        size: Size = getattr(self, name, 1.0)
        return size.get(flavour, 0.0) if isinstance(size, Mapping) else size

    def _shape(self, name: str, z: Any) -> tuple[Any, Any, float]:
        """The integral over k of a TMD of size 1 per unit of collinear function, its ⟨k²⟩, and its mass."""
        n, fragmentation = RANK[name], name in _FRAGMENTATION
        norm, width, mass = (
            (1 / z**2, self.PT2 / z**2, self.M_h) if fragmentation else (1.0, self.kT2, self.M)
        )
        if n:
            width = width * self.narrowing
            peak_k2 = n * width / (2 * (1 - self.narrowing))
            norm = norm * self.narrowing * factorial(n) * (np.e * mass**2 / peak_k2) ** (n / 2)
        return norm, width, mass

    def _luminosities(self, x: Array, z: Array, Q: Array) -> dict[int, Array]:
        return {
            f: CHARGE_SQUARED[f] * density(self.pdf, f, x, Q) * density(self.ff, f, z, Q)
            for f in flavours_of(self.pdf, self.ff)
        }

    def _product(self, term: Term, z: Array, luminosities: dict[int, Array]) -> tuple[Array, Array]:
        """The amplitude and width of I = amplitude bⁿ⁺ᵐ exp(−width b²/4)."""
        n, m = RANK[term.pdf], RANK[term.ff]
        (g, k2, _), (D, p2, _) = self._shape(term.pdf, z), self._shape(term.ff, z)
        flavours = sum(self._size(term.pdf, f) * self._size(term.ff, f) * L for f, L in luminosities.items())
        moments = factorial(n) * (k2 / (2 * self.M)) ** n * (-p2 / (2 * self.M_h)) ** m
        return flavours * g * D * moments, k2 + p2

    def _collinear(self, name: str, flavour: int, x: float, Q: float) -> Array:
        source = self.ff if name in _FRAGMENTATION else self.pdf
        return self._size(name, flavour) * density(source, flavour, x, Q)

    def _of_b(self, name: str, flavour: int, x: float, b: Array, Q: float) -> Array:
        norm, width, mass = self._shape(name, x)
        derivatives = factorial(RANK[name]) * (width / (2 * mass**2)) ** RANK[name]
        return self._collinear(name, flavour, x, Q) * norm * derivatives * np.exp(-width * b**2 / 4)

    def _of_momentum(self, name: str, flavour: int, x: float, k: Array, Q: float) -> Array:
        norm, width, _ = self._shape(name, x)
        return self._collinear(name, flavour, x, Q) * norm / (np.pi * width) * np.exp(-(k**2) / width)

    def _callables(self, form: Any) -> dict[str, Any]:
        settings = {"flavours": flavours_of(self.pdf, self.ff), "M": self.M, "M_h": self.M_h}
        return {name: partial(form, name) for name in RANK} | settings
