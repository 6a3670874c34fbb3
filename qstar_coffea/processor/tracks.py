"""A file's reconstructed particles as flat float64 columns."""

from typing import Any

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.kinematics.particles import NOT_FINAL, Particles
from qstar_coffea.nanoevents.collision import Generated
from qstar_coffea.nanoevents.flat import flat, list_offsets, take
from qstar_coffea.nanoevents.record import P4
from qstar_coffea.nanoevents.stored import stored_member
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.ranges import Cut

_MERGED = 1000
"""When backgrounds are merged into events, each source's status codes get an offset of this or more."""


def _links(reco: Any) -> Any:
    """`gen_index` is a field in some schemas, and computed in others."""
    return reco["gen_index"] if "gen_index" in reco.fields else reco.gen_index


def reconstructed(events: Any, generated: Generated) -> tuple[Particles, np.ndarray]:
    """The file's particles, with `origin` pointing into the true final state; and each one's row of the record, or −1."""
    reco, record = events["reco"], generated.record
    offsets = list_offsets(reco["pdg"])
    origin = flat(_links(reco)).astype(np.int64)
    linked = origin >= 0
    rows = np.where(linked, origin + np.repeat(record.offsets[:-1], np.diff(offsets)), -1)
    final_row = np.full(len(record.status), NOT_FINAL)
    final_row[generated.final_rows] = np.arange(len(generated.final_rows))
    origin[linked] = final_row[rows[linked]]
    p4 = np.stack([flat(reco[name]) for name in P4], axis=1, dtype=float)
    pdg, charge = flat(reco["pdg"]).astype(np.int32), flat(reco["charge"]).astype(float)
    return Particles(offsets, p4, pdg, charge, origin), rows


def of_other_collisions(tracks: Particles, rows: np.ndarray, generated: Generated) -> np.ndarray:
    """The tracks whose particle, at these rows of the record, is not of the event's own collision."""
    other = np.flatnonzero(tracks.origin == NOT_FINAL)
    merged = take(generated.record.status, rows[other], 0) > _MERGED
    return other[merged | np.isin(rows[other], generated.foreign)]


def off_course(tracks: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The angle between each track and its particle, from rows that start with px, py and pz."""
    a, b = tracks[:, :3], true[:, :3]
    with np.errstate(all="ignore"):  # an impossible momentum gives NaN, and is counted elsewhere
        return np.arctan2(np.linalg.norm(np.cross(a, b), axis=1), np.einsum("ij,ij->i", a, b))


def track_cuts(events: Any, card: Card, file: str) -> dict[str, np.ndarray]:
    """Which rows of the flat `reco` pass each of the card's ranges. One from a collection without the member does."""
    cuts = {name: cut for name, cut in card.reconstruction.cuts.items() if cut != Cut()}
    if cuts and (card.reconstruction.source not in ("auto", "file") or "reco" not in events.fields):
        raise InputError(file, "reconstruction.cuts act on a file's own tracks, and this run uses none")
    masks = {}
    for name, cut in cuts.items():
        values, has = stored_member(events, name, file)
        low, high = -np.inf if cut.min is None else cut.min, np.inf if cut.max is None else cut.max
        label = f"{low:g} < {name} < {high:g}".removeprefix("-inf < ")
        masks[f"{name} > {low:g}" if cut.max is None else label] = ~has | (low < values) & (values < high)
    return masks


def switched_off(tracks: Particles, rows: np.ndarray) -> Particles:
    """The tracks in the same rows, with these as nothing: no electron, no hadron, and no part of any sum."""
    if not len(rows):
        return tracks
    p4, charge = tracks.p4.copy(), tracks.charge.copy()
    p4[rows] = charge[rows] = 0
    return tracks._replace(p4=p4, charge=charge)
