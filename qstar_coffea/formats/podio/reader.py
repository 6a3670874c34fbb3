"""The reader of podio files."""

from functools import cache, cached_property, partial

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats import weights
from qstar_coffea.formats.cross_sections import estimate_in, sampled
from qstar_coffea.formats.parts import Entries, Lazy, Lists, Parts, parent_fields
from qstar_coffea.formats.podio import metadata
from qstar_coffea.formats.podio.relations import ElectronList, Layout, Read, parents_in
from qstar_coffea.formats.reader import StoreReader, no_collection
from qstar_coffea.io.root import RootFile
from qstar_coffea.io.store import Column, Store
from qstar_coffea.kinematics.particles import UNMATCHED

WEIGHT = "EventHeader.weight"
_WEIGHTS, _NAMES, _PARAMETER = "_EventHeader_weights", "EventWeightNames", "EventWeights"
_CROSS_SECTION = "GenCrossSection"


def collections_in(names: list[str]) -> list[str]:
    """Top-level branch names without those of relations, counters and event parameters."""
    branches = dict.fromkeys(name.partition(".")[0] for name in names)
    internal = ("_", "GP", "PARAMETERS", _CROSS_SECTION)
    counters = {f"n{name}" for name in branches}
    kept = [name for name in branches if not name.startswith(internal) and name not in counters]
    return list(dict.fromkeys(name.removesuffix("_objIdx").partition("#")[0] for name in kept))


def choose(
    file: str, layout: Layout, collections: list[str], tracks: str | None, electrons: str | None
) -> tuple[str | None, ElectronList | None]:
    """The collection of tracks and the list of electron candidates; an error lists what the file has."""
    if tracks is not None and not layout.holds_tracks(tracks):
        known = [name for name in collections if layout.holds_tracks(name)]
        raise no_collection(file, "collection of reconstructed particles", tracks, known)
    tracks = tracks or layout.best_tracks
    if electrons is None:
        return tracks, None
    candidates = layout.candidates(electrons, tracks) if tracks else None
    if candidates is None:
        known = [name for name in collections if tracks and "Electron" in name and layout.subset(name)]
        known = [name for name in known if not name.startswith("MC")]
        raise no_collection(file, "list of reconstructed electrons", electrons, known)
    return tracks, candidates


def candidate_rows(file: str, candidates: ElectronList, read: Read) -> np.ndarray:
    if candidates.strays(read):
        name = candidates.reference.row.removesuffix("_objIdx.index")
        raise InputError(file, f"the list {name} does not point into {' or '.join(candidates.origins)}")
    return candidates.rows(read)


class Podio(StoreReader):
    def __init__(
        self, root: RootFile, store: Store, layout: Layout, tracks: str | None, electrons: str | None
    ) -> None:
        super().__init__(file := root.file, store)
        self._root, self._table = root, cache(partial(metadata.id_table, root))
        self.format, self._layout = f"podio {store.kind}", layout
        self.collections = collections_in(store.names)
        self._tracks, self._candidates = choose(file.name, layout, self.collections, tracks, electrons)
        self._matching = layout.matching(self._tracks) if self._tracks else None
        self.choices = {"tracks": self._tracks, "electrons": electrons}
        self.true_pid = None if f"{self._tracks}.particleIDs_begin" in store else False
        if layout.gen and self._tracks and not self._matching:
            self.warnings.append(f"{self._tracks} has no links to {layout.gen}, so no track is matched")

    def _parts(self, chunk: Entries) -> Parts:
        matching, candidates, file = self._matching, self._candidates, self._file.name
        parts: Parts = {}
        read = Read(chunk.__getitem__, self._table)
        if self._layout.gen:
            parts["gen"] = self._gen(chunk)
        self._store.expect([name for plan in (matching, candidates) if plan for name in plan.columns()])
        if self._tracks:
            columns = self._layout.track_columns(self._tracks)

            def gen_index() -> np.ndarray:
                if matching is None:
                    return np.full(len(chunk[columns["px"]].values), UNMATCHED)
                chunk.beside(f"{matching.tracks}.mass", columns["px"])
                for name in filter(None, (*matching.from_track[:2], *matching.to_gen[:2], matching.weight)):
                    chunk.beside(name, matching.from_track.row)
                return matching.gen_index(read)

            parts["reco"] = chunk.particles(columns, gen_index=Lazy(np.int32, gen_index))
        if candidates:
            rows = Lazy(np.int32, lambda: candidate_rows(file, candidates, read))
            parts["electron_candidates"] = Lists(lambda: chunk[candidates.reference.row].offsets, rows)
        if self.weight_elsewhere():
            parts["weight"] = Lazy(np.float64, lambda: self._nominal_weight(chunk))
        elif WEIGHT in self._store:
            parts["weight"] = chunk.first(WEIGHT, missing=0)
        return parts

    def _gen(self, chunk: Entries) -> Lists:
        columns = self._layout.gen_columns()
        more: dict[str, Lazy] = {}
        if names := self._layout.parent_columns():

            def parents() -> Column:
                for name in names[:2]:
                    chunk.beside(name, columns["px"])
                return parents_in(*(chunk[name] for name in names))

            more |= parent_fields(parents)
        more |= {
            field: chunk.place(name, columns["px"]) for field, name in self._layout.vertex_columns().items()
        }
        return chunk.particles(columns, **more)

    @cached_property
    def _last_strings(self) -> dict[str, list[str]]:
        return metadata.strings_at(self._store, self.entries - 1)

    @cached_property
    def _names(self) -> list[str]:
        """The names of the list of weights, which each event or else the file's metadata may hold."""
        if _NAMES in self._last_strings or "metadata" not in self._root.tables or self._count(_WEIGHTS) < 2:
            return self._last_strings.get(_NAMES, [])
        return metadata.strings_at(self._root.store("metadata"), 0).get(_NAMES, [])

    @property
    def _attribute(self) -> bool:
        """Whether HepMC's attribute for the weight was copied to the events' parameters."""
        return weights.ATTRIBUTE in self._last_strings

    def weight_elsewhere(self) -> bool:
        return bool(self._attribute or (weights.nominal_place(self._names) and self._listed))

    def _weights(self, chunk: Entries) -> Column:
        if self._count(_WEIGHTS):
            return chunk[_WEIGHTS]
        return Column.of(metadata.parameter(self._store, "Double", _PARAMETER, chunk.start, chunk.stop))

    @cached_property
    def _listed(self) -> list[str]:
        if not self._count(_WEIGHTS) and _PARAMETER not in metadata.keys_of(self._store, "Double"):
            return []
        if metadata.strings_at(self._store, 0).get(_NAMES, self._names) != self._names:
            raise InputError(self._file.name, "its first and last events name their weights differently")
        last = Entries(self._store, self.entries - 1, self.entries)
        return weights.named(self._names, len(self._weights(last).values))

    def weight_names(self) -> list[str]:
        names = self._listed + [weights.ATTRIBUTE] * self._attribute
        return list(dict.fromkeys(names)) or [WEIGHT] * (WEIGHT in self._store)

    def _attribute_weight(self, chunk: Entries) -> np.ndarray:
        values = metadata.parameter(self._store, "String", weights.ATTRIBUTE, chunk.start, chunk.stop)
        return weights.numbers_in(ak.firsts(values))

    def _weight(self, chunk: Entries, name: str) -> np.ndarray | None:
        if name in self._listed:
            return weights.at_place(self._weights(chunk), self._listed.index(name))
        if self._attribute and name == weights.ATTRIBUTE:
            return self._attribute_weight(chunk)
        return chunk[WEIGHT].first(0) if name == WEIGHT and WEIGHT in self._store else None

    def _nominal_weight(self, chunk: Entries) -> np.ndarray:
        found = chunk[WEIGHT].first(0) if WEIGHT in self._store else np.full(len(chunk), np.nan)
        if self._listed:
            found = weights.at_place(self._weights(chunk), weights.nominal_place(self._listed) or 0)
        return weights.or_attribute(found, self._attribute_weight(chunk)) if self._attribute else found

    def member_names(self) -> list[str]:
        return self._members_of(self._tracks)

    def _member(self, chunk: Entries, name: str) -> Column | None:
        column, leader = f"{self._tracks}.{name}", f"{self._tracks}.momentum.x"
        return Column(chunk[leader].offsets, chunk.beside(column, leader)) if column in self._store else None

    def _read_estimates(self) -> np.ndarray:
        if _CROSS_SECTION in self._last_strings:
            texts = {
                i: metadata.strings_at(self._store, i).get(_CROSS_SECTION, []) for i in sampled(self.entries)
            }
            return np.array([estimate_in(" ".join(text), i) for i, text in texts.items()])
        return (
            self._estimates_in(_CROSS_SECTION) if _CROSS_SECTION in self._store else super()._read_estimates()
        )
