"""HepMC 2 and 3 text, streamed."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats.hepmc.listings import Listings, Record, compression_of
from qstar_coffea.formats.parts import Lazy, Lists, Parts
from qstar_coffea.formats.reader import Reader, cross_section_in
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.store import offsets_of
from qstar_coffea.kinematics.particles import BEAM

_BATCH = 1000
_PARTICLE = re.compile(rb"\nP ([^\n]*)")
_VERTEX = re.compile(rb"\nV ([^\n]*)")
_UNIT = re.compile(rb"\nU +(\S+)")
_WEIGHT = re.compile(rb"\nW +(\S+)")
_CROSS_SECTION = {2: re.compile(rb"\nC +(\S+)"), 3: re.compile(rb"\nA 0 GenCrossSection +(\S+)")}
_PER_GEV = {b"GEV": 1.0, b"MEV": 1000.0}
_ROW = np.dtype(
    [("id", "i8"), ("pdg", "i4"), *((name, "f8") for name in ("px", "py", "pz", "mass")), ("status", "i4")]
)
_FIELDS = ("px", "py", "pz", "mass", "pdg", "status")
_PLACES = {2: (0, 1, 2, 3, 4, 6, 7), 3: (0, 2, 3, 4, 5, 7, 8)}


class _Event(NamedTuple):
    version: int
    lines: list[bytes]
    per_gev: float
    weight: float | None
    beams: tuple[int, ...]


def _event(record: Record) -> _Event:
    """An event's lines of particles. Raises if they are fewer or more than it announces."""
    text = record.text
    head, lines = text[: text.find(b"\n")].split(), _PARTICLE.findall(text)
    if record.version == 3:
        announced, beams = int(head[2]), (0, 0)
        weight = float(found[1]) if (found := _WEIGHT.search(text)) else None
    else:
        vertices = [line.split() for line in _VERTEX.findall(text)]
        if len(vertices) != int(head[7]):
            raise ValueError(f"it announces {int(head[7])} vertices and has {len(vertices)}")
        announced = sum(int(vertex[6]) + int(vertex[7]) for vertex in vertices)
        beams, weights = (int(head[8]), int(head[9])), head[11 + int(head[10]) :]
        weight = float(weights[1]) if int(weights[0]) else None
    if len(lines) != announced:
        raise ValueError(f"it announces {announced} particles and has {len(lines)}")
    unit = found[1].upper() if (found := _UNIT.search(text)) else b"GEV"
    if unit not in _PER_GEV:
        raise ValueError(f"unknown momentum unit {unit!r}")
    return _Event(record.version, lines, _PER_GEV[unit], weight, beams)


def _rows(events: list[_Event]) -> np.ndarray:
    """The particles of events of one HepMC version, in GeV and in the generator's order."""
    counts = [len(event.lines) for event in events]
    if not any(counts):
        return np.empty(0, _ROW)
    version, text = events[0].version, b"\n".join([line for event in events for line in event.lines])
    rows = np.loadtxt(io.BytesIO(text), _ROW, comments=None, usecols=_PLACES[version], ndmin=1)
    if len(rows) != sum(counts):
        raise ValueError("a particle's line is empty")
    if any(event.per_gev != 1 for event in events):
        for name in ("px", "py", "pz", "mass"):
            rows[name] /= np.repeat([event.per_gev for event in events], counts)
    if version == 2:  # it groups particles by vertex, and old generators name the beams only on the E line
        event = np.repeat(np.arange(len(events)), counts)
        rows = rows[np.lexsort((rows["id"], event))]
        unmarked = np.bincount(event[rows["status"] == BEAM], minlength=len(events)) == 0
        named = (np.array([each.beams for each in events])[event] == rows["id"][:, None]).any(axis=1)
        rows["status"][unmarked[event] & named] = BEAM
    return rows


class HepMCText(Reader):
    entries = None

    def __init__(self, file: File, version: int) -> None:
        super().__init__(file)
        compression = compression_of(file)
        self.format = f"HepMC{version} text" + (f" ({compression})" if compression else "")
        self.collections = ["particles"]
        self._cross_section: float | None = None
        self._weighted = False
        self._rewind()

    def _rewind(self) -> None:
        self._listings = Listings(self._file)
        self._records: Iterator[Record] = iter(self._listings)
        self._position: int | None = 0

    def _parse(self, records: list[Record], first: int) -> tuple[list[_Event], np.ndarray]:
        """The events without their text, and their particles."""
        if len({record.version for record in records}) == 1:
            try:
                with decoding(self._file.name, f"corrupt HepMC text in event {first + 1}"):
                    events = [_event(record) for record in records]
                    return events, _rows(events)
            except InputError:
                if len(records) == 1:
                    raise
        parsed = [self._parse([record], first + i) for i, record in enumerate(records)]
        return [events[0] for events, _ in parsed], np.concatenate([rows for _, rows in parsed])

    def read(self, start: int, stop: int | None) -> tuple[int, Parts]:
        if self._position is None or start < self._position:
            self._rewind()
        assert self._position is not None
        skip, self._position = start - self._position, None  # after an error, the next call starts afresh
        wanted = islice(self._records, skip, None if stop is None else skip + max(stop - start, 0))
        counts: list[int] = []
        weights: list[float | None] = []
        batches = {name: [np.empty(0, _ROW[name])] for name in _FIELDS}
        while records := list(islice(wanted, _BATCH)):
            events, rows = self._parse(records, start + len(counts))
            for name, batch in batches.items():
                batch.append(rows[name].copy())
            counts += [len(event.lines) for event in events]
            weights += [event.weight for event in events]
            self._note_cross_section(records)
        self._position = start + len(counts)
        self._note_listings()
        fields = {name: Lazy.of(np.concatenate(batches.pop(name))) for name in _FIELDS}
        offsets = offsets_of(counts)
        parts: Parts = {"gen": Lists(lambda: offsets, fields)}
        self._weighted |= any(weight is not None for weight in weights)
        if self._weighted:
            parts["weight"] = Lazy.of(np.array([1.0 if weight is None else weight for weight in weights]))
        return len(counts), parts

    def _note_cross_section(self, records: list[Record]) -> None:
        for record in reversed(records):
            if found := _CROSS_SECTION[record.version].search(record.text):
                self._cross_section = cross_section_in(found[1].decode("latin-1"))
                return

    def _note_listings(self) -> None:
        count, repeats = self._listings.count, self._listings.repeats
        if count > 1:
            outcome = (
                f"{repeats} events repeat those of an earlier listing exactly and are counted once"
                if repeats
                else "no event repeats an earlier listing's, so all are read"
            )
            self.warnings[:] = [f"it holds {count} HepMC event listings; {outcome}"]

    def cross_section(self) -> float | None:
        return self._cross_section
