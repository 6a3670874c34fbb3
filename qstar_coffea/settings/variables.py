"""The names of a pair's variables, which cuts, bins, spectra and skims refer to, and their labels."""

from qstar_coffea.kinematics import formulas, methods, spin

LEVELS = ("true", "reco")

LAB = ("p_e", "eta_e", "p_h", "pT_h", "eta_h")
DERIVED = ("abs_q_star", "sin_phi_h_qT")
AUXILIARY = (
    *formulas.Longitudinal._fields,
    *formulas.Depolarisation._fields,
    *formulas.PowerCorrections._fields,
)

METHODS = {
    "electron": "electron",
    "jb": "Jacquet-Blondel",
    "da": "double angle",
    "mixed": "mixed",
    "sigma": "Σ",
    "esigma": "eΣ",
    "angular": "angular",
}
BY_METHOD = (*formulas.Invariants._fields, *formulas.Transverse._fields, "sin_phi_h_qT")
"""The variables that every method gives."""


def by_method(variable: str, method: str) -> str:
    """The name of `variable` as `method` reconstructs it.

    >>> by_method("x", "electron"), by_method("x", "da"), by_method("x", "angular"), by_method("p_h", "da")
    ('x', 'x_da', 'x_star', 'p_h')
    """
    if method == "electron" or variable not in BY_METHOD:
        return variable
    return f"{variable}_{'star' if method == 'angular' else method}"


BY_PHOTON = (*formulas.Transverse._fields, "sin_phi_h_qT")
"""Those that depend on the photon's transverse momentum.

A hadronic method takes it from the summed hadrons. Its variant "_e" sends the photon opposite the electron
in azimuth, with the pT that the method's y and Q² imply, which is often far more precise.
"""

HADRONIC = tuple(
    by_method(variable, method + suffix)
    for method in methods.HADRONIC
    for suffix, names in (("", BY_METHOD), ("_e", BY_PHOTON))
    for variable in names
)
STARRED = tuple(by_method(variable, "angular") for variable in BY_METHOD)
SKIMMED = (*formulas.Angular._fields, *BY_METHOD, *LAB)
ALL = tuple(dict.fromkeys((*SKIMMED, *DERIVED, *AUXILIARY, *spin.SPIN, *STARRED, *HADRONIC)))

FROM_ANGLES = frozenset(
    {*formulas.Angular._fields, *spin.STARRED, "abs_q_star", "W2_star", "eta_e", "eta_h"} - {"z_star"}
)
"""The variables that need no momentum's size."""

RESOLVED = ("q_star", "qT", "sin_phi_h_qT")
"""The observables whose resolution is measured region by region."""

COMPARED_RELATIVE = ("x", "y", "Q2", "z")
COMPARED_ABSOLUTE = ("qT", "sin_phi_h_qT", "phi_h")


def methods_for(variable: str) -> dict[str, str]:
    """The methods that estimate a compared variable, and their labels."""
    if variable == "q_star":
        return {"angular": METHODS["angular"]}
    variants = {
        f"{m}_e": f"{METHODS[m]}, electron azimuth" for m in methods.HADRONIC if variable in BY_PHOTON
    }
    return METHODS | variants


COMPARED = {
    by_method(variable, method): variable
    for variable in ("q_star", *COMPARED_RELATIVE, *COMPARED_ABSOLUTE)
    for method in methods_for(variable)
}
"""Each quantity in the comparison of methods, and the true variable that it estimates."""

REGIONS = ("backward", "central", "forward")

_LABELS = {
    "q_star": r"$q_*$ [GeV]",
    "q_star_M": r"$q_*^M$ [GeV]",
    "abs_q_star": r"$|q_*|$ [GeV]",
    "phi_star": r"$\phi^*$",
    "phi_acop": r"$\phi_\mathrm{acop}$",
    "qT": r"$q_T = P_{hT}/z$ [GeV]",
    "sin_phi_h_qT": r"$\sin\phi_h\, q_T$ [GeV]",
    "PhT": r"$P_{hT}$ [GeV]",
    "phi_h": r"$\phi_h$",
    "Q2": r"$Q^2$ [GeV$^2$]",
    "Q2_star": r"$Q_*^2$ [GeV$^2$]",
    "W2": r"$W^2$ [GeV$^2$]",
    "M_X": r"$M_X$ [GeV]",
    "x_F": r"$x_F$",
    "eta_e": r"$\eta_e$",
    "eta_h": r"$\eta_h$",
} | {f"{name}{suffix}": f"${name}{mark}$" for name in "xyz" for suffix, mark in (("", ""), ("_star", "_*"))}


def label_of(variable: str) -> str:
    return _LABELS.get(variable, variable)
