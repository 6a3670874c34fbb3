"""A chunk's final state as flat numpy columns: the form that the compiled loops take."""

from typing import NamedTuple

import numpy as np

UNMATCHED = -1
BROKEN_LINK = -2
NOT_FINAL = -3
"""`origin` of a track whose truth particle is not in the final state, such as a Geant4 secondary."""


class Particles(NamedTuple):
    """Event i owns the rows `offsets[i]:offsets[i + 1]`."""

    offsets: np.ndarray
    """int64, one more than there are events"""
    p4: np.ndarray
    """float64, shape (rows, 4): px, py, pz, mass"""
    pdg: np.ndarray
    """int32"""
    charge: np.ndarray
    """float64"""
    origin: np.ndarray
    """int64: a true particle's own row; for a track, the row of its true particle, or a negative code"""
