"""Where podio keeps particles and the relations between them, in each of its layouts."""

from collections.abc import Callable, Container
from typing import NamedTuple

import mmh3
import numpy as np

from qstar_coffea.formats import links
from qstar_coffea.io.store import Column

Read = Callable[[str], Column]

RECO, CHARGED = "ReconstructedParticles", "ReconstructedChargedParticles"
_GEN_NAMES = ("MCParticles", "MCParticle", "Particle", "MCParticleCollection")
_RECO_NAMES = (RECO, CHARGED, "ReconstructedParticleCollection")
MOMENTUM = {"px": "momentum.x", "py": "momentum.y", "pz": "momentum.z"}
_GENERAL_LINKS = ("MCRecoAssociations", "RecoMCParticleLinkCollection")
_ENDS = (("_{}_from", "_{}_to"), ("_{}_rec", "_{}_sim"), ("{}#0", "{}#1"))


def collection_id(name: str) -> int:
    """podio's number for a collection: the 32-bit MurmurHash3 of its name.

    >>> collection_id("MCParticles")
    2714477136
    """
    return mmh3.hash(name, signed=False)


class Reference(NamedTuple):
    """The columns of a reference. Only IDs that are hashes of a name say which collection is meant."""

    row: str
    target: str | None = None

    @classmethod
    def at(cls, branch: str) -> "Reference":
        return cls(f"{branch}.index", None if "#" in branch else f"{branch}.collectionID")

    def rows(self, read: Read, collection: str) -> Column:
        """Checked rows of `collection`; a reference that is unset or points elsewhere is unmatched."""
        offsets, index = read(self.row)
        index = index.astype(np.int32, copy=False)
        is_set = (index != -1) & (index != -2)
        if self.target is not None:
            is_set &= read(self.target).values.astype(np.uint32, copy=False) == collection_id(collection)
        return Column(
            offsets, links.checked(Column(offsets, index), read(f"{collection}.mass").offsets, is_set)
        )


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
        if self.reference.target is None:
            return False
        targets = read(self.reference.target).values.astype(np.uint32)[read(self.reference.row).values >= 0]
        return not np.isin(targets, [collection_id(name) for name in self.origins]).all()

    def rows(self, read: Read) -> np.ndarray:
        rows = self.reference.rows(read, self.tracks).values
        if self.reference.target is not None:
            for origin in self.origins[1:]:
                there = read(self.reference.target).values.astype(np.uint32) == collection_id(origin)
                if there.any():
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

    def track_columns(self, name: str) -> dict[str, str]:
        # EDM4hep, unlike EDM4eic, kept the PDG code in `type` until its version 0.99.
        pdg = "PDG" if f"{name}.PDG" in self._columns or f"{name}.type" not in self._columns else "type"
        members = MOMENTUM | {"mass": "mass", "pdg": pdg, "charge": "charge"}
        return {field: f"{name}.{member}" for field, member in members.items()}

    def subset(self, name: str) -> Reference | None:
        if f"{name}_objIdx.index" in self._columns:
            return Reference.at(f"{name}_objIdx")
        if f"{name}#0.index" in self._columns and f"{name}#1.index" not in self._columns:
            return Reference.at(f"{name}#0")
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
        forms = [(Reference.at(start.format(name)), Reference.at(end.format(name))) for start, end in _ENDS]
        forms.append((Reference(f"{name}.recID"), Reference(f"{name}.simID")))
        return next((ends for ends in forms if all(end.row in self._columns for end in ends)), None)
