"""The card's names as a physicist writes them, in plain text."""

import re

from qstar_coffea.kinematics import species
from qstar_coffea.settings import variables

LEVELS = {"true": "true", "reco": "reconstructed"}

_SYMBOLS = {
    "abs_q_star": "|q*|",
    "sin_phi_h_qT": "qT sin φh",
    "q_star_M": "q* (with masses)",
    "Q2": "Q²",
    "Q2_star": "Q*²",
    "W2": "W²",
    "W2_star": "W*²",
    "phi_h": "φh",
    "phi": "φ",
    "phi_S": "φS",
    "phi_acop": "φ(acoplanarity)",
    "eta_e": "η(e)",
    "eta_h": "η(h)",
    "p_e": "p(e)",
    "p_h": "p(h)",
    "pT_h": "pT(h)",
    "x_F": "xF",
    "M_X": "MX",
    "epsilon": "ε",
    "lam": "qT/Q",
}
_IN_GEV = "q_star q_star_M abs_q_star qT PhT sin_phi_h_qT p_e p_h pT_h W M_X"
_UNITS = dict.fromkeys(_IN_GEV.split(), " GeV") | dict.fromkeys(("Q2", "W2"), " GeV²")
_METHODS = variables.methods_for("qT")
_BY_METHOD = {
    variables.by_method(name, method): (name, method) for name in variables.BY_METHOD for method in _METHODS
}
_RANGE = re.compile(r"((?:\S+ < )?)(\w+)( [<>] \S+)")


def symbol(name: str) -> str:
    """A variable, with its method unless that is the electron's.

    >>> symbol("Q2"), symbol("phi_star"), symbol("sin_phi_h_qT_jb_e")
    ('Q²', 'φ*', 'qT sin φh (Jacquet-Blondel, electron azimuth)')
    """
    if name in _SYMBOLS:
        return _SYMBOLS[name]
    if name.endswith("_star"):
        return symbol(name.removesuffix("_star")) + "*"
    plain, method = _BY_METHOD.get(name, (name, "electron"))
    return name if method == "electron" else f"{symbol(plain)} ({_METHODS[method]})"


def with_method(name: str) -> str:
    """As `symbol`, but it names the electron method too."""
    return symbol(name) + " (electron method)" * (name in variables.BY_METHOD)


def unit(name: str) -> str:
    return _UNITS.get(_BY_METHOD.get(name, (name,))[0], "")


def step(label: str) -> str:
    """A step of the cut flow. One that is no range of a variable stays as it is.

    >>> step("Q2_da > 16"), step("-3.5 < eta_e < 3.5")
    ('Q² (double angle) > 16 GeV²', '-3.5 < η(e) < 3.5')
    """
    found = _RANGE.fullmatch(label)
    if not found or found[2] not in variables.ALL:
        return label
    return found[1] + symbol(found[2]) + found[3] + unit(found[2])


def power(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def hadron(pdg: int) -> str:
    """
    >>> hadron(211), hadron(-321), hadron(-2212)
    ('π⁺', 'K⁻', 'antiproton')
    """
    name = {2212: "proton", -2212: "antiproton"}.get(pdg) or species.name_of(pdg)
    return name.replace("pi", "π").replace("+", "⁺").replace("-", "⁻")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
