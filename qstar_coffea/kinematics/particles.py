"""A chunk's final state as flat numpy columns: the form that the compiled loops take."""

from typing import NamedTuple

import numpy as np

FINAL, BEAM = 1, 4
"""The values of `gen.status` that every format shares."""

HEAVIEST_NUCLEON = 1.5
"""In GeV. An ion beam that is stored with a smaller mass is per nucleon already."""

UNMATCHED, BROKEN_LINK = -1, -2
"""`gen_index` and `origin` of a track without a link, and of one whose link is out of range."""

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
