"""Where podio keeps particles and the relations between them, in each of its layouts."""

from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

import mmh3
import numpy as np

from qstar_coffea.formats import links
from qstar_coffea.io.store import Column, event_of

RECO, CHARGED = "ReconstructedParticles", "ReconstructedChargedParticles"
_GEN_NAMES = ("MCParticles", "MCParticle", "Particle", "MCParticleCollection")
_RECO_NAMES = (RECO, CHARGED, "ReconstructedParticleCollection")
MOMENTUM = {"px": "momentum.x", "py": "momentum.y", "pz": "momentum.z"}
_GENERAL_LINKS = ("MCRecoAssociations", "RecoMCParticleLinkCollection")
_VERTEX = {"vx": "vertex.x", "vy": "vertex.y", "vz": "vertex.z"}
_ENDS = (("_{}_from", "_{}_to"), ("_{}_rec", "_{}_sim"), ("{}#0", "{}#1"))


def collection_id(name: str) -> int:
    """podio's number for a collection: the 32-bit MurmurHash3 of its name.

    >>> collection_id("MCParticles")
    2714477136
    """
    return mmh3.hash(name, signed=False)


class Read(NamedTuple):
    """The columns of a range of events, and the file's table of IDs, which is read only if a hash does not fit."""

    column: Callable[[str], Column]
    table: Callable[[], Mapping[str, int]]

    def __call__(self, name: str) -> Column:
        return self.column(name)


class Reference(NamedTuple):
    """The columns of a reference."""

    row: str
    target: str | None = None
    """The collection's ID."""
    plain: str | None = None
    """The row again, as a plain number. Until its version 1.2, EICrecon left the reference itself unset."""

    def is_checked(self, read: Read) -> bool:
        """Whether the IDs say which collection is meant. In the oldest layout they are no hashes."""
        return self.target is not None and ("#" not in self.target or bool(read.table()))

    def is_set(self, read: Read) -> np.ndarray:
        index = read(self.row).values.astype(np.int32, copy=False)
        return (index != -1) & (index != -2)

    def points_into(self, read: Read, collection: str) -> np.ndarray:
        is_set = self.is_set(read)
        if self.target is None or not self.is_checked(read):
            return is_set
        ids = read(self.target).values.astype(np.uint32, copy=False)
        there = ids == collection_id(collection)
        if (is_set & ~there).any() and collection in read.table():
            there |= ids == read.table()[collection]
        return is_set & there

    def rows(self, read: Read, collection: str) -> Column:
        """Checked rows of `collection`; a reference that is unset or points elsewhere is unmatched."""
        offsets, index = read(self.row)
        index, there = index.astype(np.int32, copy=False), self.points_into(read, collection)
        if self.plain and (unset := ~self.is_set(read)).any():
            index = np.where(unset, read(self.plain).values.astype(np.int32), index)
            there |= unset & (index >= 0)
        return Column(
            offsets, links.checked(Column(offsets, index), read(f"{collection}.mass").offsets, there)
        )


def parents_in(begin: Column, end: Column, rows: Column) -> Column:
    """Each particle's part of its event's list of rows."""
    event = event_of(begin.offsets)
    first, last = rows.offsets[:-1][event], rows.offsets[1:][event]
    starts = np.minimum(first + begin.values, last)
    return links.ranges(rows.values.astype(np.int32), starts, np.clip(first + end.values, starts, last))


class Matching(NamedTuple):
    """The truth links of a collection of tracks. They may start from the tracks that it has copies of."""

    tracks: str
    origin: str
    gen: str
    from_track: Reference
    to_gen: Reference
    weight: str | None

    def columns(self) -> list[str]:
        own = [*self.from_track, *self.to_gen, self.weight, f"{self.tracks}.mass", f"{self.gen}.mass"]
        copied = _identity(self.tracks) + _identity(self.origin) if self.origin != self.tracks else []
        return [name for name in own + copied if name is not None]

    def gen_index(self, read: Read) -> np.ndarray:
        tracks = read(f"{self.tracks}.mass").offsets
        start = _as_rows_of(read, self.from_track.rows(read, self.origin), self.origin, self.tracks)
        end = self.to_gen.rows(read, self.gen).values
        weights = read(self.weight).values if self.weight else np.ones(len(end))
        return links.best_links(links.global_rows(start, tracks), end, weights, tracks[-1])


class ElectronList(NamedTuple):
    """A stored list of tracks, and the collections that it may point into."""

    tracks: str
    reference: Reference
    origins: list[str]

    def columns(self) -> list[str]:
        return [
            *filter(None, self.reference),
            *(name for origin in self.origins for name in _identity(origin)),
        ]

    def strays(self, read: Read) -> bool:
        """Whether the list points into something other than reconstructed particles."""
        elsewhere = self.reference.is_set(read)
        for origin in self.origins:
            elsewhere &= ~self.reference.points_into(read, origin)
        return bool(elsewhere.any())

    def rows(self, read: Read) -> np.ndarray:
        rows = self.reference.rows(read, self.tracks).values
        for origin in self.origins[1:] if self.reference.is_checked(read) else ():
            if (there := self.reference.points_into(read, origin)).any():
                moved = _as_rows_of(read, self.reference.rows(read, origin), origin, self.tracks)
                rows = np.where(there, moved.values, rows)
        return rows


def _identity(collection: str) -> list[str]:
    return [f"{collection}.{member}" for member in (*MOMENTUM.values(), "mass")]


def _as_rows_of(read: Read, rows: Column, origin: str, tracks: str) -> Column:
    """Rows of `origin` as the rows of their copies in `tracks`, which have the very same momentum."""
    if origin == tracks:
        return rows
    places = links.global_rows(rows, read(f"{origin}.mass").offsets)
    momenta = [np.append(read(name).values, np.nan)[places] for name in _identity(origin)[:3]]
    copies = [read(name).values for name in _identity(tracks)[:3]]
    found = links.find_rows(rows.offsets, momenta, read(f"{tracks}.mass").offsets, copies)
    return Column(rows.offsets, np.where(rows.values < 0, rows.values, found))


def _link_names(tracks: str) -> tuple[str, ...]:
    stem = tracks.removesuffix("s")
    return f"{stem}Links", f"{stem}Associations", f"{tracks}Associations"


def with_relations(collections: list[str]) -> set[str]:
    """These collections, those that a `Layout` looks for, and the truth links of all."""
    names = {*collections, *_GEN_NAMES, *_RECO_NAMES}
    return names | {link for name in names for link in _link_names(name)} | set(_GENERAL_LINKS)


class Layout:
    """The collections of a podio file, found from the names of its columns."""

    def __init__(self, columns: Container[str]) -> None:
        self._columns = columns
        self.gen = next((name for name in _GEN_NAMES if f"{name}.generatorStatus" in columns), None)
        self.best_tracks = next((name for name in _RECO_NAMES if self.holds_tracks(name)), None)

    def holds_tracks(self, name: str) -> bool:
        has = all(f"{name}.{member}" in self._columns for member in ("momentum.x", "mass", "charge"))
        return has and f"{name}.generatorStatus" not in self._columns

    def gen_columns(self) -> dict[str, str]:
        members = MOMENTUM | {"mass": "mass", "pdg": "PDG", "status": "generatorStatus"}
        return {field: f"{self.gen}.{member}" for field, member in members.items()}

    def vertex_columns(self) -> dict[str, str]:
        columns = {field: f"{self.gen}.{member}" for field, member in _VERTEX.items()}
        return columns if columns["vx"] in self._columns else {}

    def parent_columns(self) -> list[str]:
        """The arguments of `parents_in`, if the file has them."""
        if f"{self.gen}.parents_begin" in self._columns:
            for rows in f"_{self.gen}_parents.index", f"{self.gen}#0.index":
                if rows in self._columns:
                    return [f"{self.gen}.parents_begin", f"{self.gen}.parents_end", rows]
        return []

    def _reference(self, branch: str, plain: str = "") -> Reference:
        target, row = (
            name if name and name in self._columns else None for name in (f"{branch}.collectionID", plain)
        )
        return Reference(f"{branch}.index", target, row)

    def track_columns(self, name: str) -> dict[str, str]:
        # EDM4hep, unlike EDM4eic, kept the PDG code in `type` until its version 0.99.
        pdg = "PDG" if f"{name}.PDG" in self._columns or f"{name}.type" not in self._columns else "type"
        members = MOMENTUM | {"mass": "mass", "pdg": pdg, "charge": "charge"}
        return {field: f"{name}.{member}" for field, member in members.items()}

    def subset(self, name: str) -> Reference | None:
        if f"{name}_objIdx.index" in self._columns:
            return self._reference(f"{name}_objIdx")
        if f"{name}#0.index" in self._columns and f"{name}#1.index" not in self._columns:
            return self._reference(f"{name}#0")
        return None

    def candidates(self, name: str, tracks: str) -> ElectronList | None:
        reference = self.subset(name)
        others = [other for other in _RECO_NAMES if other != tracks and self.holds_tracks(other)]
        return reference and ElectronList(tracks, reference, [tracks, *others])

    def matching(self, tracks: str) -> Matching | None:
        if self.gen is None:
            return None
        for name in _link_names(tracks) + (_GENERAL_LINKS if tracks == self.best_tracks else ()):
            if ends := self._ends(name):
                weight = f"{name}.weight" if f"{name}.weight" in self._columns else None
                return Matching(tracks, tracks, self.gen, *ends, weight)
        if tracks == RECO and self.holds_tracks(CHARGED) and (charged := self.matching(CHARGED)):
            return charged._replace(tracks=RECO)
        return None

    def _ends(self, name: str) -> tuple[Reference, Reference] | None:
        rec, sim = f"{name}.recID", f"{name}.simID"
        for start, end in ((start.format(name), end.format(name)) for start, end in _ENDS):
            if f"{start}.index" in self._columns and f"{end}.index" in self._columns:
                return self._reference(start, rec), self._reference(end, sim)
        return (Reference(rec), Reference(sim)) if rec in self._columns and sim in self._columns else None
