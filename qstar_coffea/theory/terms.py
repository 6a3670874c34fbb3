"""The eight leading-power terms of polarised SIDIS. Every route to a cross section reads this one table."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qstar_coffea.theory.domain import Array, TheoryError, fraction, require, scale

PROTON_MASS, PION_MASS = 0.93827209, 0.13957039

# The n of g̃⁽ⁿ⁾ = n! (−2/M² ∂/∂b²)ⁿ g̃, the form in which each TMD enters in b space.
RANK = {"f1": 0, "g1L": 0, "h1": 0, "f1T": 1, "g1T": 1, "h1_perp": 1, "h1L": 1, "h1T": 2, "D1": 0, "H1": 1}


@dataclass(frozen=True)
class Spin:
    """The lepton's helicity and the nucleon's spin (S_T cos φ_S, S_T sin φ_S, −S_L) in the Trento frame.

    Each is a number, or an array with a value for each pair.
    """

    helicity: ArrayLike = 0.0
    S_L: ArrayLike = 0.0
    S_T: ArrayLike = 0.0
    phi_S: ArrayLike = 0.0

    def __post_init__(self) -> None:
        for name, size in ("|helicity|", np.abs(self.helicity)), ("|S|", np.hypot(self.S_L, self.S_T)):
            require(~(size > 1 + 1e-6), size, f"{name} must be at most 1")


UNPOLARISED = Spin()


class Term(NamedTuple):
    """W = factor F[pdf ff] enters as W depolarisation(ε) spin × cos or sin(k φ_h + phi_S_multiple φ_S)."""

    pdf: str
    ff: str
    factor: float
    depolarisation: Callable[[Array], ArrayLike]
    spin: tuple[str, ...] = ()
    phi_S_multiple: int = 0
    sine: bool = False

    @property
    def harmonic(self) -> int:
        return RANK[self.pdf] + RANK[self.ff]

    def modulation(self, phi_h: ArrayLike, eps: Array, spin: Spin) -> Array:
        """All that multiplies the structure function in the cross section."""
        angle = self.harmonic * np.asarray(phi_h) + self.phi_S_multiple * np.asarray(spin.phi_S)
        result = (np.sin(angle) if self.sine else np.cos(angle)) * self.depolarisation(eps)
        for name in self.spin:
            result = result * np.asarray(getattr(spin, name))
        return result

    def q_star_modulation(self, eps: Array, spin: Spin) -> Array:
        """All that multiplies ∫ db I cos(q* b) for an even harmonic k, or ∫ db I sin(q* b) for an odd one.

        Only the part that is even under φ_h → π − φ_h survives: that of cos kφ_h, or of −sin kφ_h.
        """
        k = self.harmonic
        return self.modulation(-np.pi / (2 * k) if k % 2 else 0.0, eps, spin)


def _one(eps: Array) -> float:
    return 1.0


def _linear(eps: Array) -> Array:
    return eps


def _circular(eps: Array) -> Array:
    return np.sqrt(1 - eps**2)


TERMS = {
    "unpolarised": Term("f1", "D1", 1, _one),
    "double_longitudinal": Term("g1L", "D1", 1, _circular, ("helicity", "S_L")),
    "boer_mulders": Term("h1_perp", "H1", -1, _linear),
    "worm_gear_L": Term("h1L", "H1", -1, _linear, ("S_L",), sine=True),
    "sivers": Term("f1T", "D1", -1, _one, ("S_T",), -1, sine=True),
    "collins": Term("h1", "H1", -1, _linear, ("S_T",), +1, sine=True),
    "pretzelosity": Term("h1T", "H1", -1 / 4, _linear, ("S_T",), -1, sine=True),
    "worm_gear_T": Term("g1T", "D1", 1, _circular, ("helicity", "S_T"), -1),
}


def select(names: Iterable[str] | None) -> dict[str, Term]:
    """The named terms, or all of them for None."""
    chosen = list(TERMS) if names is None else [names] if isinstance(names, str) else list(names)
    for name in chosen:
        if name not in TERMS:
            raise TheoryError(f"unknown term {name!r}; known: {', '.join(TERMS)}")
    return {name: TERMS[name] for name in chosen}


def epsilon(x: ArrayLike, y: ArrayLike, Q: ArrayLike, M: float = PROTON_MASS) -> Array:
    """The ratio of longitudinal to transverse photon flux, for a target of mass M (0 drops the mass)."""
    y = fraction("y", y)
    mass_term = (y * fraction("x", x) * M / scale(Q)) ** 2
    require(1 - y >= mass_term, y, "y must satisfy 1 − y ≥ (x y M/Q)²")
    return (1 - y - mass_term) / (1 - y + mass_term + y**2 / 2)
