"""The functions of a pair whose coefficients in the cross section are the spin asymmetries."""

from collections.abc import Iterator

import numpy as np

from qstar_coffea.kinematics.formulas import depolarisation
from qstar_coffea.pairs.injection import spin_of
from qstar_coffea.pairs.level import Variables
from qstar_coffea.pairs.record import Pairs
from qstar_coffea.settings import variables
from qstar_coffea.theory.terms import TERMS

BEAMS = {
    "q_star": {name: name[:2] for name in ("UU", "LU", "LL", "UT_cos", "UT_sin", "LT_cos", "LT_sin")},
    "phi_h": {"LU": "LU", "LL": "LL"} | dict.fromkeys(("sivers", "collins", "pretzelosity"), "UT"),
}
BEAMS["q_star"] |= {"collins": "UT"}
BEAMS["phi_h"] |= {"worm_gear_T": "LT", "worm_gear_L": "UL"}
"""Each observable's modulations, and the lepton's and nucleon's polarisation that each needs."""

MOMENTUM = {"q_star": "abs_q_star", "phi_h": "qT"}
"""What each observable is binned in. A bin of |q*| would distort the distribution of φ_h."""

_SMALLEST_COMPONENT = 0.1


def _epsilon(at: Variables, method: str) -> np.ndarray:
    x, y, Q2 = (at[variables.by_method(name, method)] for name in ("x", "y", "Q2"))
    return np.asarray(depolarisation(x, y, Q2, at.level.scattering.nucleon[at.event, 3] ** 2).epsilon)


def _of_q_star(at: Variables) -> dict[str, np.ndarray]:
    spin, eps, sign = spin_of(at, "_star"), _epsilon(at, "angular"), np.sign(at["q_star"])
    cosine, sine = (sign * spin.S_T * function(spin.phi_S) for function in (np.cos, np.sin))
    circular = spin.helicity * np.sqrt(1 - eps**2)
    plain = {"UU": sign, "LU": sign * spin.helicity * np.sqrt(2 * eps * (1 - eps)), "LL": circular * spin.S_L}
    single = {"UT_cos": cosine, "UT_sin": sine, "collins": eps * cosine}
    return plain | single | {"LT_cos": circular * cosine, "LT_sin": circular * sine}


def _of_phi_h(at: Variables, method: str) -> dict[str, np.ndarray]:
    spin, eps, phi_h = spin_of(at), _epsilon(at, method), at[variables.by_method("phi_h", method)]
    terms = {name: TERMS[name] for name in BEAMS["phi_h"] if name in TERMS}
    terms["LL"] = TERMS["double_longitudinal"]
    return {name: term.modulation(phi_h, eps, spin) for name, term in terms.items()} | {
        "LU": np.sin(phi_h) * spin.helicity * np.sqrt(2 * eps * (1 - eps))
    }


def modulations(at: Variables, observable: str, method: str) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's momentum, and its functions: a row of ones, then a row for each of `BEAMS[observable]`.

    A spin across the beam has a small S_L, and one along it a small S_T, through the photon's angle. Dividing by
    that would blow up every neglected effect, so a modulation is 0 unless the beam has the component it needs.
    """
    method = "electron" if method == "angular" else method  # the angular method's φ_h is ±π/2
    with np.errstate(all="ignore"):
        found = _of_q_star(at) if observable == "q_star" else _of_phi_h(at, method)
    s_x, s_y, s_z = at.level.spin[at.event].T
    least = _SMALLEST_COMPONENT * np.sqrt(s_x**2 + s_y**2 + s_z**2)
    has = {"U": True, "L": abs(s_z) > least, "T": np.hypot(s_x, s_y) > least}
    rows = [found[name] * has[beams[1]] for name, beams in BEAMS[observable].items()]
    return at[variables.by_method(MOMENTUM[observable], method)], np.array([np.ones(len(at.event)), *rows])


def all_modulations(
    pairs: Pairs, levels: tuple[str, ...] = variables.LEVELS
) -> Iterator[tuple[str, str, np.ndarray, np.ndarray]]:
    """The level, the observable and its `modulations`, wherever there are selected pairs."""
    for level in levels:
        at = pairs.at[level]
        for observable in (
            (["q_star"] if at.level.angles_only else BEAMS) if pairs.selected[level].any() else ()
        ):
            yield level, observable, *modulations(at, observable, pairs.method)
