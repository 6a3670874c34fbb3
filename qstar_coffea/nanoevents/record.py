"""The generator record of a chunk as flat columns. Parents and vertices are read on first use."""

from functools import cached_property
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from qstar_coffea.formats.parts import PARENTS, VERTEX
from qstar_coffea.io.store import event_of, offsets_of
from qstar_coffea.nanoevents.flat import flat, list_offsets

P4 = ("px", "py", "pz", "mass")


class Part(NamedTuple):
    """Some events of a record, with their rows numbered through."""

    rows: np.ndarray
    """In the whole record."""
    event: np.ndarray
    status: np.ndarray
    pdg: np.ndarray
    p4: np.ndarray
    child: np.ndarray
    parent: np.ndarray
    """With `child`, each link between two rows."""


class Record:
    """Empty if the events have none. Fields are taken by name: awkward turns a read error into an AttributeError."""

    def __init__(self, events: Any) -> None:
        self._gen = events["gen"] if "gen" in events.fields else ak.Array([])
        fields = self._gen.fields
        self.has_parents, self.has_vertices = set(PARENTS) <= set(fields), set(VERTEX) <= set(fields)
        if fields:
            self.offsets = list_offsets(self._gen["status"])
            self.status, self.pdg, *self.columns = (flat(self._gen[name]) for name in ("status", "pdg", *P4))
        else:
            self.offsets = np.zeros(len(events) + 1, np.int64)
            self.status, self.pdg, *self.columns = [np.zeros(0, np.int32)] * 2 + [np.zeros(0)] * 4

    @cached_property
    def _vertex(self) -> list[np.ndarray]:
        return [flat(self._gen[name]) for name in VERTEX]

    def distance(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Between the places where these particles and those were made, in mm."""
        return np.sqrt(sum((axis[rows] - axis[others]) ** 2 for axis in self._vertex))

    def part(self, events: np.ndarray) -> Part:
        counts = np.diff(self.offsets)[events]
        offsets = offsets_of(counts)
        event = event_of(offsets)
        rows = np.arange(offsets[-1]) + (self.offsets[events] - offsets[:-1])[event]
        child = parent = np.zeros(0, np.int64)
        if self.has_parents:
            found = np.stack([flat(self._gen[name])[rows] for name in PARENTS], axis=1)
            child, which = np.nonzero((found >= 0) & (found < counts[event, None]))
            parent = found[child, which] + offsets[event[child]]
        p4 = np.stack([column[rows] for column in self.columns], axis=1, dtype=float)
        return Part(rows, event, self.status[rows], self.pdg[rows].astype(np.int64), p4, child, parent)
