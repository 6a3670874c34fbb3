"""Finding the beams and the scattered lepton in the generator record: the one rule for events and processor."""

from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.kinematics.compiled import loop
from qstar_coffea.kinematics.particles import BEAM, FINAL, HEAVIEST_NUCLEON, Particles
from qstar_coffea.kinematics.species import charge_of, nucleons_of
from qstar_coffea.nanoevents.flat import event_of_rows, first_of, flat, list_offsets, take

P4 = ("px", "py", "pz", "mass")


class StoredBeams(NamedTuple):
    """Each event's beams as (px, py, pz, mass), the hadron's per nucleon; NaN where one is missing."""

    lepton: np.ndarray
    nucleon: np.ndarray
    lepton_pdg: np.ndarray
    lepton_row: np.ndarray
    """The lepton beam's row in the whole chunk's record, or −1."""
    found: np.ndarray
    """Whether both are there, and possible."""


@loop
def _rows_with(status: np.ndarray, wanted: int, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows with this status, and their own offsets."""
    rows, own, n = np.empty(len(status) + 1, np.int64), np.zeros_like(offsets), 0
    for event in range(len(offsets) - 1):
        for i in range(offsets[event], offsets[event + 1]):
            rows[n] = i
            n += status[i] == wanted
        own[event + 1] = n
    return rows[:n], own


@loop
def _gather(rows: np.ndarray, px: np.ndarray, py: np.ndarray, pz: np.ndarray, mass: np.ndarray) -> np.ndarray:
    p4 = np.empty((len(rows), 4))
    for i, row in enumerate(rows):
        p4[i, 0], p4[i, 1], p4[i, 2], p4[i, 3] = px[row], py[row], pz[row], mass[row]
    return p4


class Generated:
    """The generator record of a chunk; empty if the events have none."""

    def __init__(self, events: Any) -> None:
        if "gen" in events.fields:
            gen = events["gen"]  # by name: awkward would turn a read error into an AttributeError
            self.offsets = list_offsets(gen["status"])
            self.status, self.pdg, *self.columns = (flat(gen[name]) for name in ("status", "pdg", *P4))
        else:
            self.offsets = np.zeros(len(events) + 1, np.int64)
            self.status, self.pdg, *self.columns = [np.zeros(0, np.int32)] * 6
        self.final_rows, self._final_offsets = _rows_with(self.status, FINAL, self.offsets)

    def beams(self) -> StoredBeams:
        rows = np.flatnonzero(self.status == BEAM)
        p4, pdg, event = (
            _gather(rows, *self.columns),
            self.pdg[rows].astype(np.int64),
            event_of_rows(rows, self.offsets),
        )
        p4 /= np.where(p4[:, 3] > HEAVIEST_NUCLEON, np.maximum(nucleons_of(pdg), 1), 1)[:, None]
        n = len(self.offsets) - 1
        kinds = (np.isin(abs(pdg), (11, 13)), abs(pdg) > 100)
        i, j = (first_of(np.flatnonzero(kind), event[kind], n) for kind in kinds)
        lepton, nucleon = take(p4, i), take(p4, j)
        found = np.isfinite(lepton + nucleon).all(axis=1) & (lepton[:, 2] != 0) & nucleon.any(axis=1)
        return StoredBeams(lepton, nucleon, take(pdg, i, 0), take(rows, i, -1), found)

    def final_state(self) -> Particles:
        rows = self.final_rows
        pdg = self.pdg.take(rows).astype(np.int32, copy=False)
        return Particles(
            self._final_offsets, _gather(rows, *self.columns), pdg, charge_of(pdg), np.arange(len(rows))
        )


@loop
def scattered_lepton(truth: Particles, lepton_pdg: np.ndarray) -> np.ndarray:
    """Each event's first final-state lepton of the beam's kind, or −1. The fastest is not always the one."""
    found = np.full(len(lepton_pdg), -1)
    for event in range(len(found)):
        for i in range(truth.offsets[event], truth.offsets[event + 1]):
            if truth.pdg[i] == lepton_pdg[event]:
                found[event] = i
                break
    return found
