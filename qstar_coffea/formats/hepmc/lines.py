"""The lines of an event in HepMC 2 and 3 text."""

import io
import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qstar_coffea.formats import weights
from qstar_coffea.formats.hepmc.graph import MM_PER_CM, Graph
from qstar_coffea.formats.hepmc.listings import Record
from qstar_coffea.io.store import offsets_of
from qstar_coffea.kinematics.particles import BEAM

_PARTICLE = re.compile(rb"\nP ([^\n]*)")
_VERTEX = re.compile(rb"\nV ([^\n]*)")
_UNITS = re.compile(rb"\nU +(\S+) *(\S*)")
_WEIGHTS = re.compile(rb"\nW +([^\n]+)")
_NAMES = re.compile(rb"\nN +\d+ ([^\n]*)")
_ATTRIBUTE = re.compile(rb"\nA 0 [Ww]eight +(\S+)")
_CROSS_SECTION = {2: re.compile(rb"\nC +([^\n]+)"), 3: re.compile(rb"\nA 0 GenCrossSection +([^\n]+)")}
_PER_GEV = {b"GEV": 1.0, b"MEV": 1000.0}
FIELDS = {"pdg": "i4", **dict.fromkeys(("px", "py", "pz", "mass"), "f8"), "status": "i4"}
_ROW = {
    2: np.dtype([("barcode", "i8"), *FIELDS.items(), ("link", "i4")]),
    3: np.dtype([*FIELDS.items(), ("link", "i4")]),
}
"""`link` is the vertex where a particle ends in version 2, and its parent or its own vertex in version 3."""
_PLACES = {2: (0, 1, 2, 3, 4, 6, 7, 10), 3: (2, 3, 4, 5, 7, 8, 1)}
_WORDS = {2: 12, 3: 9}
_UNSET = (np.nan, np.nan, np.nan)


class Event(NamedTuple):
    """All of an event but its particles. What few analyses need stays text."""

    version: int
    particles: int
    per_gev: float
    mm: float
    head: bytes
    """The E line."""
    vertices: bytes
    weights: bytes
    names: tuple[str, ...]
    attribute: bytes | None
    cross_section: bytes | None

    def named_weights(self) -> dict[str, float]:
        values = self.weights.split()
        found = dict(zip(weights.named(self.names, len(values)), map(weights.number_in, values), strict=True))
        return found if self.attribute is None else {weights.ATTRIBUTE: float(self.attribute)} | found

    def nominal_weight(self) -> float | None:
        values = self.weights.split()
        stored = float(values[_nominal(self.names, len(values))]) if values else None
        return float(self.attribute) if self.attribute is not None and stored in (None, 0, 1) else stored


@lru_cache(maxsize=64)
def _nominal(names: tuple[str, ...], count: int) -> int:
    return weights.nominal_place(weights.named(names, count)) or 0


@lru_cache(maxsize=64)
def _quoted(line: bytes) -> tuple[str, ...]:
    return tuple(re.findall(r'"([^"]*)"', line.decode(errors="replace")))


def event_in(record: Record) -> tuple[Event, list[bytes]]:
    """The event and its lines of particles. Raises if they are fewer or more than it announces."""
    text, version, names = record.text, record.version, record.names
    top = text.find(b"\nP ") % (len(text) + 1)
    head, lines = text[: text.find(b"\n")], _PARTICLE.findall(text, top)
    words, vertices = head.split(), _VERTEX.findall(text, text.find(b"\nV ") % (len(text) + 1))
    if version == 3:
        announced, values = int(words[2]), found[1] if (found := _WEIGHTS.search(text, 0, top)) else b""
    else:
        if len(vertices) != int(words[7]):
            raise ValueError(f"it announces {int(words[7])} vertices and has {len(vertices)}")
        announced = sum(int(vertex[6]) + int(vertex[7]) for vertex in map(bytes.split, vertices))
        values = b" ".join(words[12 + int(words[10]) :])
        names = _quoted(found[1]) if (found := _NAMES.search(text, 0, top)) else ()
    if len(lines) != announced:
        raise ValueError(f"it announces {announced} particles and has {len(lines)}")
    if record.unclosed and lines and len(lines[-1].split()) < _WORDS[version]:
        raise ValueError("its last line is cut off")
    unit, length = (found[1].upper(), found[2].upper()) if (found := _UNITS.search(text)) else (b"GEV", b"MM")
    if unit not in _PER_GEV:
        raise ValueError(f"unknown momentum unit {unit!r}")
    event = Event(
        version=version,
        particles=announced,
        per_gev=_PER_GEV[unit],
        mm=MM_PER_CM if length == b"CM" else 1.0,
        head=head,
        vertices=b"\n".join(vertices),
        weights=values,
        names=names,
        attribute=found[1] if (found := _ATTRIBUTE.search(text, 0, top)) else None,
        cross_section=found[1] if (found := _CROSS_SECTION[version].search(text, 0, top)) else None,
    )
    return event, lines


def particles_in(events: Sequence[Event], lines: Sequence[list[bytes]]) -> dict[str, np.ndarray]:
    """The columns of events of one version, in GeV and in the generator's order. `line` is the file's order."""
    counts, version = [event.particles for event in events], events[0].version
    text = b"\n".join([line for own in lines for line in own])
    rows = np.empty(0, _ROW[version])
    if any(counts):
        rows = np.loadtxt(io.BytesIO(text), rows.dtype, comments=None, usecols=_PLACES[version], ndmin=1)
    if len(rows) != sum(counts):
        raise ValueError("a particle's line is empty")
    if any(event.per_gev != 1 for event in events):
        for name in ("px", "py", "pz", "mass"):
            rows[name] /= np.repeat([event.per_gev for event in events], counts)
    line = np.zeros(len(rows), np.int32)
    if version == 2:  # it groups particles by vertex, and old generators name the beams only on the E line
        event = np.repeat(np.arange(len(events)), counts)
        order = np.lexsort((rows["barcode"], event))
        rows, line = rows[order], (order - offsets_of(counts)[event]).astype(np.int32)
        unmarked = np.bincount(event[rows["status"] == BEAM], minlength=len(events)) == 0
        beams = np.array([[int(word) for word in each.head.split(None, 10)[8:10]] for each in events])
        rows["status"][unmarked[event] & (beams[event] == rows["barcode"][:, None]).any(axis=1)] = BEAM
    return {name: rows[name].copy() for name in (*FIELDS, "link")} | {"line": line}


class _Vertices(NamedTuple):
    """One event's part of a `Graph`."""

    made_at: list[int]
    incoming: list[tuple[int, int]]
    position: list[Sequence[float]]


def _position(line: bytes) -> Sequence[float]:
    return [float(word) for word in line.partition(b"@")[2].split()[:3]] or _UNSET


def _vertices_3(event: Event, link: list[int]) -> _Vertices:
    """A vertex with one parent and no position has no line: its particles name that parent."""
    lines = event.vertices.splitlines()
    number = {int(line.split(None, 1)[0]): i for i, line in enumerate(lines)}
    listed = (line.partition(b"[")[2].partition(b"]")[0].split(b",") for line in lines)
    incoming = [(i, int(row) - 1) for i, rows in enumerate(listed) for row in rows if row.strip()]
    number |= {row + 1: i for i, row in incoming}
    position = [_position(line) for line in lines]
    for parent in link:
        if parent > 0 and parent not in number:
            number[parent] = len(position)
            incoming.append((len(position), parent - 1))
            position.append(_UNSET)
    return _Vertices([number.get(own, -1) if own else -1 for own in link], incoming, position)


def _vertices_2(event: Event, link: list[int], line: list[int]) -> _Vertices:
    """Each vertex is followed by its incoming particles that have no parent, and then by those that it makes."""
    lines = [own.split() for own in event.vertices.splitlines()]
    number = {int(words[0]): i for i, words in enumerate(lines)}
    made_at = [at for i, words in enumerate(lines) for at in [-1] * int(words[6]) + [i] * int(words[7])]
    return _Vertices(
        [made_at[place] for place in line],
        [(number[end], row) for row, end in enumerate(link) if end in number],
        [[float(word) for word in words[2:5]] for words in lines],
    )


def graph_of(events: Sequence[Event], link: np.ndarray, line: np.ndarray) -> Graph:
    made_at: list[int] = []
    incoming: list[tuple[int, int]] = []
    position: list[Sequence[float]] = []
    counts = []
    for event in events:
        rows, first = slice(len(made_at), len(made_at) + event.particles), len(position)
        if event.version == 3:
            own = _vertices_3(event, link[rows].tolist())
        else:
            own = _vertices_2(event, link[rows].tolist(), line[rows].tolist())
        made_at += [at if at < 0 else first + at for at in own.made_at]
        incoming += [(first + at, row) for at, row in own.incoming]
        position += own.position
        counts.append(len(own.position))
    mm = np.array([event.mm for event in events])[:, None]
    vertex, row = np.array(incoming, np.int64).reshape(-1, 2).T
    return Graph(
        made_at=np.array(made_at, np.int64),
        vertex=vertex,
        incoming=row,
        position=np.reshape(position, (-1, 3)) * np.repeat(mm, counts, axis=0),
        origin=np.nan_to_num(np.reshape([_position(event.head) for event in events], (-1, 3))) * mm,
    )
