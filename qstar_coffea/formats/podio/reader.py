"""The reader of podio files."""

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats.parts import Entries, Lazy, Lists, Parts
from qstar_coffea.formats.podio.relations import ElectronList, Layout, Read
from qstar_coffea.formats.reader import StoreReader, cross_section_in, no_collection
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store
from qstar_coffea.kinematics.particles import UNMATCHED

WEIGHT = "EventHeader.weight"
_CROSS_SECTION = "GenCrossSection"
_STRING_PARAMETERS = (
    ("GPStringKeys", "GPStringValues"),
    ("PARAMETERS/_stringMap/_stringMap.first", "PARAMETERS/_stringMap/_stringMap.second"),
)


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
        self, file: File, store: Store, layout: Layout, tracks: str | None, electrons: str | None
    ) -> None:
        super().__init__(file, store)
        self.format, self._layout = f"podio {store.kind}", layout
        self.collections = collections_in(store.names)
        self._tracks, self._candidates = choose(file.name, layout, self.collections, tracks, electrons)
        self._matching = layout.matching(self._tracks) if self._tracks else None
        self.choices = {"tracks": self._tracks, "electrons": electrons}
        if layout.gen and self._tracks and not self._matching:
            self.warnings.append(f"{self._tracks} has no links to {layout.gen}, so no track is matched")

    def _parts(self, chunk: Entries) -> Parts:
        matching, candidates, file = self._matching, self._candidates, self._file.name
        parts: Parts = {}
        if self._layout.gen:
            parts["gen"] = chunk.particles(self._layout.gen_columns())
        if self._tracks:
            columns = self._layout.track_columns(self._tracks)

            def gen_index() -> np.ndarray:
                if matching is None:
                    return np.full(len(chunk[columns["px"]].values), UNMATCHED)
                chunk.beside(f"{matching.tracks}.mass", columns["px"])
                for name in filter(None, (*matching.from_track, *matching.to_gen, matching.weight)):
                    chunk.beside(name, matching.from_track.row)
                return matching.gen_index(chunk.__getitem__)

            parts["reco"] = chunk.particles(columns, gen_index=Lazy(np.int32, gen_index))
        if candidates:
            rows = Lazy(np.int32, lambda: candidate_rows(file, candidates, chunk.__getitem__))
            parts["electron_candidates"] = Lists(lambda: chunk[candidates.reference.row].offsets, rows)
        if WEIGHT in self._store:
            parts["weight"] = chunk.first(WEIGHT, missing=0)
        return parts

    def cross_section(self) -> float | None:
        store = self._store
        if not store.entries:
            return None
        for keys, values in _STRING_PARAMETERS:
            if keys in store and values in store and _CROSS_SECTION in (names := store.last_strings(keys)):
                texts = store.last_strings(values, depth=2)[names.index(_CROSS_SECTION)]
                return cross_section_in(texts[0]) if texts else None
        if _CROSS_SECTION in store:
            return cross_section_in(store.read(_CROSS_SECTION, store.entries - 1, store.entries).first(0)[0])
        return None
