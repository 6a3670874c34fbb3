"""Which track is the scattered electron, which are hadrons of a species, and which belong together."""

from typing import Any

import numpy as np

from qstar_coffea.kinematics.compiled import loop, rows_of, signed
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.species import charge_of
from qstar_coffea.nanoevents.flat import event_of_rows, first_of, flat, list_offsets
from qstar_coffea.pairs.record import Candidates


@loop
def matched_electron(reco: Particles, electron: np.ndarray) -> np.ndarray:
    """Each event's first track that comes from the true electron, or −1."""
    found = np.full(len(electron), -1)
    for event in range(len(found)):
        for i in rows_of(reco.offsets, event):
            if reco.origin[i] == electron[event] >= 0 and reco.charge[i] != 0:
                found[event] = i
                break
    return found


def listed_rows(offsets: np.ndarray, candidates: Any) -> tuple[np.ndarray, int]:
    """The tracks in each event's stored list of electrons, in its order; and how many entries are out of range."""
    index = flat(candidates)
    rows = np.repeat(offsets[:-1], np.diff(list_offsets(candidates))) + index
    return rows[index >= 0], int(np.sum(index == BROKEN_LINK))


def listed_electron(reco: Particles, listed: np.ndarray, lepton_pdg: np.ndarray) -> np.ndarray:
    """Each event's first listed track with the beam's charge, or −1."""
    event = np.searchsorted(reco.offsets, listed, side="right") - 1
    good = reco.charge[listed] * lepton_pdg[event] < 0
    return first_of(listed[good], event[good], len(lepton_pdg))


def found_electron(
    reco: Particles, lepton_pdg: np.ndarray, unidentified: bool, acceptance: tuple[float, float] | None
) -> np.ndarray:
    """Each event's lepton track with the beam's charge and the largest E − pz within this range of η, or −1."""
    beam = np.repeat(lepton_pdg, np.diff(reco.offsets))
    lepton = (abs(reco.pdg) == abs(beam)) | (unidentified & (reco.pdg == 0))
    rows = np.flatnonzero(lepton & (reco.charge * beam < 0))
    if acceptance:
        (px, py, pz, _), (low, high) = reco.p4[rows].T, np.sinh(acceptance)
        rows = rows[(low * np.hypot(px, py) < pz) & (pz < high * np.hypot(px, py))]
    event, p = event_of_rows(rows, reco.offsets), reco.p4[rows, :3]
    order = np.lexsort((p[:, 2] - np.linalg.norm(p, axis=1), event))
    return first_of(rows[order], event[order], len(lepton_pdg))


_SAME_ANGLE, _SAME_MOMENTUM = 0.01, 0.1
"""Two fits of one track agree within this many rad, and within this share of its momentum."""


@loop
def electron_copies(reco: Particles, electron: np.ndarray) -> np.ndarray:
    """The further tracks of each event's electron: by their link, or if one lacks that, by their momentum."""
    copies, n, p = np.empty(len(reco.pdg), np.int64), 0, reco.p4
    for event, e in enumerate(electron):
        for i in range(reco.offsets[event], reco.offsets[event + 1] if e >= 0 else 0):
            if reco.origin[i] >= 0 and reco.origin[e] >= 0:
                same = reco.origin[i] == reco.origin[e] and reco.charge[i] != 0
            else:
                own, other = (
                    p[e, 0] ** 2 + p[e, 1] ** 2 + p[e, 2] ** 2,
                    p[i, 0] ** 2 + p[i, 1] ** 2 + p[i, 2] ** 2,
                )
                along = p[e, 0] * p[i, 0] + p[e, 1] * p[i, 1] + p[e, 2] * p[i, 2]
                same = (
                    reco.charge[i] == reco.charge[e]
                    and abs(along - own) < _SAME_MOMENTUM * own
                    and along**2 > (1 - _SAME_ANGLE**2) * own * other
                )
            if same and i != e:
                copies[n] = i
                n += 1
    return copies[:n]


Column = np.ndarray
_BY_RECO, _BY_TRUTH = 0, 1


@loop
def _candidates(
    species: Column, charges: Column, identify: int, truth: Particles, reco: Particles, electron: Column
) -> np.ndarray:
    # A row is written for every particle, and kept only by counting it; a branch would be slow.
    size, n = 1, np.uint64(0)
    for index, pdg in enumerate(species):
        for i in range(len(truth.pdg)):
            size += truth.pdg[i] == pdg
        for i in range(len(reco.pdg)):
            size += reco.charge[i] * charges[index] > 0
    rows, tracks = np.empty((4, size), np.int64), np.empty(len(reco.pdg) + 1, np.int64)
    events, kinds, true, track = rows
    for event in range(len(electron)):
        for index, pdg in enumerate(species):
            first, wanted = n, np.uint64(0)
            for i in rows_of(truth.offsets, event):
                true[n], track[n] = i, -1
                n += np.uint64(truth.pdg[i] == pdg)
            for i in rows_of(reco.offsets, event):
                # The measured charge decides the sign, whatever the PID says.
                charged = (reco.charge[i] * charges[index] > 0) & (signed(i) != electron[event])
                tracks[wanted] = i
                wanted += np.uint64(charged & ((identify != _BY_RECO) | (abs(reco.pdg[i]) == abs(pdg))))
            last = n
            own = first
            for i in tracks[:wanted]:
                # Tracks often come in their particles' order, so the search goes on from the last one.
                own = own if own < last and true[own] <= reco.origin[i] else first
                while own < last and true[own] != reco.origin[i]:
                    own += np.uint64(1)
                if own < last and track[own] < 0:
                    track[own] = i
                elif own < last or identify != _BY_TRUTH:
                    true[n], track[n] = -1, i
                    n += np.uint64(1)
            events[first:n], kinds[first:n] = event, index
    return rows[:, :n]


def candidates(
    species: tuple[int, ...], identify: str, truth: Particles, reco: Particles, electron: np.ndarray
) -> Candidates:
    """Join each true hadron with the first of its tracks. `electron` is the track that cannot be a hadron."""
    codes, how = np.array(species), ("reco", "true", "charge").index(identify)
    return Candidates(*_candidates(codes, charge_of(codes), how, truth, reco, electron))
