"""The unpolarised nonperturbative model of MAPTMD22 (arXiv:2206.07598), with one Gaussian for the PDF."""

from math import isclose
from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.theory.collinear import density, flavours_of
from qstar_coffea.theory.domain import Array, fraction
from qstar_coffea.theory.evolution import evolution_factor
from qstar_coffea.theory.tmds import BSpaceTMDs


class Parameters(NamedTuple):
    """f_NP = exp(−ω₁b²) and D_NP = α exp(−ω₂b²) + (1−α)(1 − ω₃b²) exp(−ω₃b²), with each ω in GeV²."""

    omega1: float
    omega2: float
    omega3: float
    alpha: float


PAPER_X, PAPER_Z, PAPER_Q = 0.1, 0.15, 20.0
_PAPER = Parameters(0.0791, 0.0167, 0.8153, 0.079)
_PAPER_STD = (0.0063, 0.0059, 0.0637)

# Mean and spread over the fit's replicas.
_FIT = {
    "N1": (0.3156, 0.0246),
    "sigma1": (0.680, 0.131),
    "alpha1": (1.294, 0.190),
    "N3": (0.005478, 0.000661),
    "beta1": (10.222, 0.283),
    "delta1": (0.009464, 0.001215),
    "gamma1": (1.4045, 0.0842),
    "N3B": (0.21670, 0.00557),
    "beta2": (4.1667, 0.1316),
    "delta2": (0.16727, 0.00644),
    "gamma2": (-0.0005, 0.0110),
    "lambda_F": (0.07795, 0.01169),
}
_MEANS = {name: mean for name, (mean, _) in _FIT.items()}


def pdf_width(x: float, N: float, sigma: float, alpha: float) -> float:
    return N * (x / 0.1) ** sigma * ((1 - x) / 0.9) ** alpha**2


def ff_width(z: float, N: float, beta: float, delta: float, gamma: float) -> float:
    return N * (z**beta + delta**2) / (0.5**beta + delta**2) * ((1 - z) / 0.5) ** gamma**2


def from_fit(x: float, z: float, p: dict[str, float] = _MEANS) -> Parameters:
    """MAPTMD22's formulas at x and z."""
    x, z = float(fraction("x", x)), float(fraction("z", z))
    g1 = pdf_width(x, p["N1"], p["sigma1"], p["alpha1"])
    g3 = ff_width(z, p["N3"], p["beta1"], p["delta1"], p["gamma1"])
    g3B = ff_width(z, p["N3B"], p["beta2"], p["delta2"], p["gamma2"])
    return Parameters(g1 / 4, g3 / 4 / z / z, g3B / 4 / z / z, g3 / (g3 + p["lambda_F"] * g3B**2 / z / z))


def _is_paper_point(x: float, z: float) -> bool:
    return isclose(x, PAPER_X) and isclose(z, PAPER_Z)


def default_parameters(x: float = PAPER_X, z: float = PAPER_Z) -> Parameters:
    """The four numbers of arXiv:2209.11211 at its x = 0.1 and z = 0.15, and MAPTMD22's formulas elsewhere."""
    return _PAPER if _is_paper_point(x, z) else from_fit(x, z)


def prior_std(x: float = PAPER_X, z: float = PAPER_Z) -> Array:
    """The prior widths of ω₁, ω₂, ω₃: the paper's at its point, and MAPTMD22's spreads elsewhere.

    The spreads are propagated linearly, and as if they were independent.
    """
    if _is_paper_point(x, z):
        return np.array(_PAPER_STD)
    step = 1e-3
    up, down = (
        np.array([from_fit(x, z, _MEANS | {name: mean + shift * std}) for name, (mean, std) in _FIT.items()])
        for shift in (step, -step)
    )
    return np.linalg.norm(up - down, axis=0)[:3] / (2 * step)


def nonperturbative(b2: Array, omega1: Any, omega2: Any, omega3: Any, alpha: Any) -> Array:
    """f_NP D_NP as a function of b²."""
    # The bound changes nothing visible, and spares exp its slow path for underflow.
    narrow, wide = (np.exp(np.maximum(-(omega1 + omega) * b2, -200)) for omega in (omega2, omega3))
    return alpha * narrow + (1 - alpha) * (1 - omega3 * b2) * wide


def maptmd22_tmds(pdf: Any = None, ff: Any = None) -> BSpaceTMDs:
    """The evolved f1 and D1 from MAPTMD22's formulas, matched at tree level to `pdf` and `ff`."""

    def f1(flavour: int, x: float, b: Array, Q: float) -> Array:
        model = np.exp(-from_fit(x, PAPER_Z).omega1 * b**2)
        return density(pdf, flavour, x, Q) * evolution_factor(b, Q) * model

    def D1(flavour: int, z: float, b: Array, Q: float) -> Array:
        model = nonperturbative(b**2, 0, *from_fit(PAPER_X, z)[1:])
        return density(ff, flavour, z, Q) * evolution_factor(b, Q) * model / z**2

    return BSpaceTMDs(f1=f1, D1=D1, flavours=flavours_of(pdf, ff))
