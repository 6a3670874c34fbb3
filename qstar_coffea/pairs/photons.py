"""The variables that depend on the photon, as each method reconstructs it. `moved` is `kernels.head_on`."""

from collections.abc import Sequence

import numpy as np

from qstar_coffea.kinematics import formulas, methods
from qstar_coffea.pairs import kernels
from qstar_coffea.pairs.kernels import ELECTRON, HADRON, LEPTON
from qstar_coffea.settings import variables

Columns = dict[str, np.ndarray]


def _named(method: str, names: Sequence[str], columns: np.ndarray) -> Columns:
    return {variables.by_method(name, method): column for name, column in zip(names, columns, strict=True)}


def _transverse(method: str, moved: np.ndarray, h: tuple[np.ndarray, np.ndarray], z: np.ndarray) -> Columns:
    return _named(method, variables.BY_PHOTON, kernels.transverse(*h, z, moved[HADRON + 3]))


def by_electron(moved: np.ndarray, z: np.ndarray) -> Columns:
    """`variables.BY_PHOTON`."""
    return _transverse("electron", moved, kernels.trento(moved), z)


def by_methods(
    moved: np.ndarray, estimates: dict[str, np.ndarray], summed: np.ndarray | None = None
) -> Columns:
    """All variables of the methods that estimate these (y, Q²).

    The photon's pT is that of the `summed` hadrons. Without them, and in the variant "_e", it is opposite the
    electron's, and of the size that y and Q² imply.
    """
    opposite = moved[LEPTON : LEPTON + 2] - moved[ELECTRON : ELECTRON + 2]
    columns: Columns = {}
    for method, (y, Q2) in estimates.items():
        columns |= _named(method, formulas.Invariants._fields, kernels.invariants_by_method(moved, y, Q2))
        for suffix, along in ({"": opposite} if summed is None else {"": summed, "_e": opposite}).items():
            h = kernels.trento_by_method(moved, y, Q2, along, along is opposite)
            columns |= _transverse(method + suffix, moved, h, columns[variables.by_method("z", method)])
    return columns


def by_hadrons(moved: np.ndarray, hadronic: np.ndarray) -> Columns:
    """`variables.HADRONIC`, from `kernels.hadronic`."""
    estimates = hadronic[2:].reshape(len(methods.HADRONIC), 2, hadronic.shape[1])
    return by_methods(moved, dict(zip(methods.HADRONIC, estimates, strict=True)), hadronic[:2])
