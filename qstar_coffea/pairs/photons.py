"""The variables that depend on the photon, as each method reconstructs it. `moved` is `kernels.head_on`."""

import numpy as np

from qstar_coffea.kinematics import formulas, methods
from qstar_coffea.pairs import kernels
from qstar_coffea.pairs.kernels import ELECTRON, HADRON, LEPTON, M2, NUCLEON
from qstar_coffea.settings import variables

Columns = dict[str, np.ndarray]


def _named(method: str, values: Columns) -> Columns:
    for column in values.values():
        column[np.isinf(column)] = np.nan
    return {variables.by_method(name, method): column for name, column in values.items()}


def _transverse(moved: np.ndarray, h_x: np.ndarray, h_y: np.ndarray, z: np.ndarray) -> Columns:
    return formulas.transverse(h_x, h_y, z, moved[HADRON + 3])._asdict() | {"sin_phi_h_qT": h_y / z}


def _dot(moved: np.ndarray, a: int, b: int) -> np.ndarray:
    return np.einsum("k,ki,ki->i", [-1.0, -1.0, -1.0, 1.0], moved[a : a + 4], moved[b : b + 4])


def by_electron(moved: np.ndarray, z: np.ndarray) -> Columns:
    """`variables.BY_PHOTON`."""
    h_x, h_y = kernels.trento(moved)
    return _named("electron", _transverse(moved, h_x, h_y, z))


def by_methods(
    moved: np.ndarray, estimates: dict[str, np.ndarray], summed: np.ndarray | None = None
) -> Columns:
    """All variables of the methods that estimate these (y, Q²).

    The photon's pT is that of the `summed` hadrons. Without them, and in the variant "_e", it is opposite the
    electron's, and of the size that y and Q² imply.
    """
    Pl, Ph = _dot(moved, NUCLEON, LEPTON), _dot(moved, NUCLEON, HADRON)
    opposite = moved[LEPTON : LEPTON + 2] - moved[ELECTRON : ELECTRON + 2]
    columns: Columns = {}
    for method, estimate in estimates.items():
        y, Q2 = np.where(np.isnan(Pl), np.nan, estimate)
        found = formulas.invariants(Q2, Pl, y * Pl, Ph, moved[M2])
        columns |= _named(method, found._asdict())
        for suffix, along in ({"": opposite} if summed is None else {"": summed, "_e": opposite}).items():
            h_x, h_y = kernels.trento_by_method(moved, y, Q2, along, along is opposite)
            columns |= _named(method + suffix, _transverse(moved, h_x, h_y, found.z))
    return columns


def by_hadrons(moved: np.ndarray, hadronic: np.ndarray) -> Columns:
    """`variables.HADRONIC`, from `kernels.hadronic`."""
    estimates = hadronic[2:].reshape(len(methods.HADRONIC), 2, hadronic.shape[1])
    return by_methods(moved, dict(zip(methods.HADRONIC, estimates, strict=True)), hadronic[:2])
