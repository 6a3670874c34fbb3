"""From the collections that every schema gives to flat float64 columns."""

from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from qstar_coffea.compiled import loop
from qstar_coffea.particles import BEAM, FINAL, HEAVIEST_NUCLEON, NOT_FINAL, Particles
from qstar_coffea.species import charge_of, nucleons_of

_P4 = ("px", "py", "pz", "mass")


class StoredBeams(NamedTuple):
    """Each event's beams as (px, py, pz, mass), the hadron's per nucleon; NaN where either is missing."""

    lepton: np.ndarray
    nucleon: np.ndarray
    lepton_pdg: np.ndarray

    @property
    def found(self) -> np.ndarray:
        return np.isfinite(self.lepton[:, 0])


def flat(jagged: Any) -> np.ndarray:
    return ak.to_numpy(ak.flatten(jagged))


def offsets_of(jagged: Any) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(ak.to_numpy(ak.num(jagged)))]).astype(np.int64)


def event_of(rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The event of each of these rising rows."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(np.searchsorted(rows, offsets)))


def first_of(rows: np.ndarray, event: np.ndarray, n: int) -> np.ndarray:
    """For each of n events, the first of `rows` that is in it, or −1. `event` rises."""
    starts = np.flatnonzero(np.diff(event, prepend=-1))
    first = np.full(n, -1)
    first[event[starts]] = rows[starts]
    return first


def take(values: np.ndarray, rows: np.ndarray, missing: float = np.nan) -> np.ndarray:
    """`values[rows]`, with `missing` for a negative row."""
    if not len(values):
        return np.full((len(rows), *values.shape[1:]), missing)
    taken = np.take(values, rows, axis=0, mode="clip")
    taken[rows < 0] = missing
    return taken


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
            self.offsets = offsets_of(gen["status"])
            self.status, self.pdg, *self.columns = (flat(gen[name]) for name in ("status", "pdg", *_P4))
        else:
            self.offsets = np.zeros(len(events) + 1, np.int64)
            self.status, self.pdg, *self.columns = [np.zeros(0, np.int32)] * 6
        self.final_rows, self._final_offsets = _rows_with(self.status, FINAL, self.offsets)

    def beams(self) -> StoredBeams:
        rows = np.flatnonzero(self.status == BEAM)
        p4, pdg, event = (
            _gather(rows, *self.columns),
            self.pdg[rows].astype(np.int64),
            event_of(rows, self.offsets),
        )
        p4 /= np.where(p4[:, 3] > HEAVIEST_NUCLEON, np.maximum(nucleons_of(pdg), 1), 1)[:, None]
        n = len(self.offsets) - 1
        kinds = (np.isin(abs(pdg), (11, 13)), abs(pdg) > 100)
        i, j = (first_of(np.flatnonzero(kind), event[kind], n) for kind in kinds)
        lepton, nucleon = take(p4, i), take(p4, j)
        missing = ~(np.isfinite(lepton + nucleon).all(axis=1) & (lepton[:, 2] != 0) & nucleon.any(axis=1))
        lepton[missing] = nucleon[missing] = np.nan
        return StoredBeams(lepton, nucleon, take(pdg, i, 0))

    def final_state(self) -> Particles:
        rows = self.final_rows
        pdg = self.pdg.take(rows).astype(np.int32, copy=False)
        return Particles(
            self._final_offsets, _gather(rows, *self.columns), pdg, charge_of(pdg), np.arange(len(rows))
        )


def _links(reco: Any) -> Any:
    """`gen_index` is a field in some schemas, and computed in others."""
    return reco["gen_index"] if "gen_index" in reco.fields else reco.gen_index


def reconstructed(events: Any, generated: Generated) -> Particles:
    """The file's reconstructed particles, with `origin` pointing into the true final state."""
    reco = events["reco"]
    offsets = offsets_of(reco["pdg"])
    origin = flat(_links(reco)).astype(np.int64)
    linked = origin >= 0
    final_row = np.full(len(generated.status), NOT_FINAL)
    final_row[generated.final_rows] = np.arange(len(generated.final_rows))
    origin[linked] = final_row[(origin + np.repeat(generated.offsets[:-1], np.diff(offsets)))[linked]]
    p4 = np.stack([flat(reco[name]) for name in _P4], axis=1, dtype=float)
    return Particles(
        offsets, p4, flat(reco["pdg"]).astype(np.int32), flat(reco["charge"]).astype(float), origin
    )
