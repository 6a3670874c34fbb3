"""A file's reconstructed particles as flat float64 columns."""

from typing import Any

import numpy as np

from qstar_coffea.kinematics.particles import NOT_FINAL, Particles
from qstar_coffea.nanoevents.collision import P4, Generated
from qstar_coffea.nanoevents.flat import flat, list_offsets


def _links(reco: Any) -> Any:
    """`gen_index` is a field in some schemas, and computed in others."""
    return reco["gen_index"] if "gen_index" in reco.fields else reco.gen_index


def reconstructed(events: Any, generated: Generated) -> Particles:
    """The file's reconstructed particles, with `origin` pointing into the true final state."""
    reco = events["reco"]
    offsets = list_offsets(reco["pdg"])
    origin = flat(_links(reco)).astype(np.int64)
    linked = origin >= 0
    final_row = np.full(len(generated.status), NOT_FINAL)
    final_row[generated.final_rows] = np.arange(len(generated.final_rows))
    origin[linked] = final_row[(origin + np.repeat(generated.offsets[:-1], np.diff(offsets)))[linked]]
    p4 = np.stack([flat(reco[name]) for name in P4], axis=1, dtype=float)
    return Particles(
        offsets, p4, flat(reco["pdg"]).astype(np.int32), flat(reco["charge"]).astype(float), origin
    )


def switched_off(tracks: Particles, rows: np.ndarray) -> Particles:
    """The tracks in the same rows, with these as nothing: no electron, no hadron, and no part of any sum."""
    if not len(rows):
        return tracks
    p4, charge = tracks.p4.copy(), tracks.charge.copy()
    p4[rows] = charge[rows] = 0
    return tracks._replace(p4=p4, charge=charge)
