"""Which particle is the scattered electron, which are hadrons of a species, and which belong together."""

from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.particles import BROKEN_LINK, Particles
from qstar_coffea.processor.records import event_of, first_of, flat, offsets_of, take
from qstar_coffea.species import charge_of


def true_electron(truth: Particles, lepton_pdg: np.ndarray) -> np.ndarray:
    """Each event's first final-state lepton of the beam's kind, or −1. The fastest is not always the one."""
    size = abs(truth.pdg)
    rows = np.flatnonzero((size == 11) | (size == 13))
    event = event_of(rows, truth.offsets)
    same = truth.pdg[rows] == lepton_pdg[event]
    return first_of(rows[same], event[same], len(lepton_pdg))


def matched_electron(reco: Particles, electron: np.ndarray) -> np.ndarray:
    """Each event's first track that comes from the true electron, or −1."""
    wanted = np.repeat(electron, np.diff(reco.offsets))
    rows = np.flatnonzero((reco.origin == wanted) & (wanted >= 0) & (reco.charge != 0))
    return first_of(rows, event_of(rows, reco.offsets), len(electron))


def listed_electron(reco: Particles, candidates: Any, lepton_pdg: np.ndarray) -> tuple[np.ndarray, int]:
    """Each event's first candidate with the beam's charge, or −1; and how many point out of range."""
    index = flat(candidates)
    event = np.repeat(np.arange(len(lepton_pdg)), np.diff(offsets_of(candidates)))
    rows = np.where(index >= 0, reco.offsets[event] + index, -1)
    good = take(reco.charge, rows) * lepton_pdg[event] < 0
    return first_of(rows[good], event[good], len(lepton_pdg)), int(np.sum(index == BROKEN_LINK))


def found_electron(reco: Particles, lepton_pdg: np.ndarray, unidentified: bool) -> np.ndarray:
    """Each event's lepton track with the beam's charge and the largest E − pz, or −1."""
    beam = np.repeat(lepton_pdg, np.diff(reco.offsets))
    lepton = (abs(reco.pdg) == abs(beam)) | (unidentified & (reco.pdg == 0))
    rows = np.flatnonzero(lepton & (reco.charge * beam < 0))
    event, p = event_of(rows, reco.offsets), reco.p4[rows, :3]
    order = np.lexsort((p[:, 2] - np.linalg.norm(p, axis=1), event))
    return first_of(rows[order], event[order], len(lepton_pdg))


class Candidates(NamedTuple):
    """A row for each hadron of a species at either level. A level that lacks it has −1."""

    event: np.ndarray
    species: np.ndarray
    """The place in the card's list."""
    true: np.ndarray
    reco: np.ndarray


def _tracks_of(pdg: int, identify: str, reco: Particles, truth: Particles) -> np.ndarray:
    """The rows that count as this species. The measured charge decides the sign, whatever the PID says."""
    rows = np.flatnonzero(reco.charge * charge_of(np.array([pdg]))[0] > 0)
    if identify == "reco":
        return rows[abs(reco.pdg[rows]) == abs(pdg)]
    if identify == "true":
        return rows[take(truth.pdg, reco.origin[rows], 0) == pdg]
    return rows


def candidates(
    species: tuple[int, ...], identify: str, truth: Particles, reco: Particles, electron: np.ndarray
) -> Candidates:
    """Join each true hadron with the first of its tracks. `electron` is the track that cannot be a hadron."""
    parts = []
    for index, pdg in enumerate(species):
        hadrons, tracks = np.flatnonzero(truth.pdg == pdg), _tracks_of(pdg, identify, reco, truth)
        event = event_of(tracks, reco.offsets)
        hadronic = tracks != electron[event]
        tracks, event = tracks[hadronic], event[hadronic]
        right = np.flatnonzero(take(truth.pdg, reco.origin[tracks], 0) == pdg)
        origins, first = np.unique(reco.origin[tracks[right]], return_index=True)
        partner = np.full(len(hadrons), -1)
        partner[np.searchsorted(hadrons, origins)] = tracks[right[first]]
        alone = np.delete(np.arange(len(tracks)), right[first])
        parts.append((event_of(hadrons, truth.offsets), np.full(len(hadrons), index), hadrons, partner))
        parts.append((event[alone], np.full(len(alone), index), np.full(len(alone), -1), tracks[alone]))
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))
