"""The weights that put spin modulations into unpolarised pairs."""

from typing import Any

import numpy as np

from qstar_coffea import theory
from qstar_coffea.pairs.level import Variables
from qstar_coffea.theory.domain import Q_MAX, Q_MIN
from qstar_coffea.theory.terms import PROTON_MASS, TERMS


def spin_of(at: Variables, suffix: str = "") -> theory.Spin:
    """The pairs' helicity and Trento-frame spin; from angles alone with the suffix "_star"."""
    S_L, S_T, phi_S = (at[name + suffix] for name in ("S_L", "S_T", "phi_S"))
    # φ_S is undefined only where S_T, which multiplies every function of it, is zero or undefined too.
    return theory.Spin(at.level.helicity[at.event], S_L, S_T, np.nan_to_num(phi_S))


def injected_weights(true: Variables, sizes: dict[str, float]) -> np.ndarray:
    """The polarised over the unpolarised cross section of each pair; NaN where the theory has none.

    Every term is odd in the nucleon's spin, so the mean over the spin states is 1 at each point.
    """
    x, y, z, Q2 = (true[name] for name in ("x", "y", "z", "Q2"))
    with np.errstate(all="ignore"):
        Q = np.sqrt(Q2)
        inside = (Q >= Q_MIN) & (Q <= Q_MAX) & (1 - y >= (y * x * PROTON_MASS / Q) ** 2)
    for fraction in x, y, z:
        inside &= (fraction > 0) & (fraction < 1)
    rows = np.flatnonzero(inside)
    at = true.subset(rows)
    of_pdfs: dict[str, Any] = {TERMS[name].pdf: size for name, size in sizes.items()}
    point = {name: at[name] for name in ("x", "y", "z", "PhT", "phi_h")}
    weights = np.full(len(x), np.nan)
    weights[rows] = theory.GaussianTMDs(H1=1.0, **of_pdfs).weight(
        **point, Q=Q[rows], spin=spin_of(at), terms=sizes
    )
    return weights
