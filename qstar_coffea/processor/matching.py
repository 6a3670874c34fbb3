"""Which track is the scattered electron, which are hadrons of a species, and which belong together."""

from typing import Any

import numpy as np

from qstar_coffea.kinematics.compiled import loop
from qstar_coffea.kinematics.particles import BROKEN_LINK, Particles
from qstar_coffea.kinematics.species import charge_of
from qstar_coffea.nanoevents.flat import event_of_rows, first_of, flat, list_offsets, take
from qstar_coffea.pairs.record import Candidates


@loop
def matched_electron(reco: Particles, electron: np.ndarray) -> np.ndarray:
    """Each event's first track that comes from the true electron, or −1."""
    found = np.full(len(electron), -1)
    for event in range(len(found)):
        for i in range(reco.offsets[event], reco.offsets[event + 1]):
            if reco.origin[i] == electron[event] >= 0 and reco.charge[i] != 0:
                found[event] = i
                break
    return found


def listed_electron(reco: Particles, candidates: Any, lepton_pdg: np.ndarray) -> tuple[np.ndarray, int]:
    """Each event's first candidate with the beam's charge, or −1; and how many point out of range."""
    index = flat(candidates)
    event = np.repeat(np.arange(len(lepton_pdg)), np.diff(list_offsets(candidates)))
    rows = np.where(index >= 0, reco.offsets[event] + index, -1)
    good = take(reco.charge, rows) * lepton_pdg[event] < 0
    return first_of(rows[good], event[good], len(lepton_pdg)), int(np.sum(index == BROKEN_LINK))


def found_electron(reco: Particles, lepton_pdg: np.ndarray, unidentified: bool) -> np.ndarray:
    """Each event's lepton track with the beam's charge and the largest E − pz, or −1."""
    beam = np.repeat(lepton_pdg, np.diff(reco.offsets))
    lepton = (abs(reco.pdg) == abs(beam)) | (unidentified & (reco.pdg == 0))
    rows = np.flatnonzero(lepton & (reco.charge * beam < 0))
    event, p = event_of_rows(rows, reco.offsets), reco.p4[rows, :3]
    order = np.lexsort((p[:, 2] - np.linalg.norm(p, axis=1), event))
    return first_of(rows[order], event[order], len(lepton_pdg))


Column = np.ndarray
_BY_RECO, _BY_TRUTH = 0, 1


@loop
def _candidates(
    species: Column, charges: Column, identify: int, truth: Particles, reco: Particles, electron: Column
) -> np.ndarray:
    rows = np.empty((len(truth.pdg) + len(species) * len(reco.pdg) + 1, 4), np.int64)
    n = 0
    for event in range(len(electron)):
        for index, pdg in enumerate(species):
            first = n
            for i in range(truth.offsets[event], truth.offsets[event + 1]):
                rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3] = event, index, i, -1
                n += truth.pdg[i] == pdg  # the row is kept only then; a branch here would be slow
            last = n
            for i in range(reco.offsets[event], reco.offsets[event + 1]):
                # The measured charge decides the sign, whatever the PID says.
                wanted = (reco.charge[i] * charges[index] > 0) & (i != electron[event])
                if not wanted & ((identify != _BY_RECO) | (abs(reco.pdg[i]) == abs(pdg))):
                    continue
                own = first
                while own < last and rows[own, 2] != reco.origin[i]:
                    own += 1
                if own < last and rows[own, 3] < 0:
                    rows[own, 3] = i
                elif own < last or identify != _BY_TRUTH:
                    rows[n, 0], rows[n, 1], rows[n, 2], rows[n, 3] = event, index, -1, i
                    n += 1
    return rows[:n].T.copy()


def candidates(
    species: tuple[int, ...], identify: str, truth: Particles, reco: Particles, electron: np.ndarray
) -> Candidates:
    """Join each true hadron with the first of its tracks. `electron` is the track that cannot be a hadron."""
    codes, how = np.array(species), ("reco", "true", "charge").index(identify)
    return Candidates(*_candidates(codes, charge_of(codes), how, truth, reco, electron))
