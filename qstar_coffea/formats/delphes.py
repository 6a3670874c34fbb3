"""Delphes trees."""

from collections.abc import Sequence

import numpy as np

from qstar_coffea.formats import links, weights
from qstar_coffea.formats.parts import Entries, Lazy, Lists, Parts, joined, masses_of
from qstar_coffea.formats.reader import StoreReader, no_collection
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Column, Store, event_of
from qstar_coffea.kinematics.particles import BROKEN_LINK, UNMATCHED

_GEN = {"px": "Px", "py": "Py", "pz": "Pz", "mass": "Mass", "pdg": "PID", "status": "Status"}
_VERTEX = {"vx": "X", "vy": "Y", "vz": "Z"}
_TRUE_PID = ("Track", "EFlowTrack")
_NEUTRALS = {"EFlowPhoton": 22, "EFlowNeutralHadron": 0}
_ALONG_BEAM = 100  # a track with no transverse momentum is stored with an eta of 999.9
_OBJECT_NUMBER = 0xFFFFFF  # the top byte of a unique ID names the process
_FIELDS: dict[str, type] = dict.fromkeys(("px", "py", "pz", "mass"), np.float64)
_FIELDS |= {"pdg": np.int32, "charge": np.int32, "gen_index": np.int32}


def is_delphes(store: Store) -> bool:
    return "Particle.PID" in store or "Track.PT" in store or "EFlowTrack.PT" in store


def _gen_index(chunk: Entries, name: str) -> np.ndarray:
    """The row of the particle that each track's TRef names."""
    offsets = chunk[f"{name}.PT"].offsets
    if f"{name}.Particle" not in chunk.store or "Particle.fUniqueID" not in chunk.store:
        return np.full(offsets[-1], UNMATCHED)
    references = chunk.beside(f"{name}.Particle", f"{name}.PT") & _OBJECT_NUMBER
    particles = chunk["Particle.fUniqueID"]
    rows = links.find_rows(offsets, [references], particles.offsets, [particles.values & _OBJECT_NUMBER])
    return np.where(references == 0, UNMATCHED, np.where(rows < 0, BROKEN_LINK, rows))


def _measured_pid(chunk: Entries, name: str, detectors: Sequence[str]) -> np.ndarray:
    """Each track's code in the first of these collections that holds a track of the same particle, or 0."""
    tracks = chunk[f"{name}.Particle"]
    pdg = np.zeros(len(tracks.values), np.int32)
    for detector in reversed(detectors):
        held = chunk[f"{detector}.Particle"]
        rows = links.find_rows(tracks.offsets, [tracks.values], held.offsets, [held.values])
        found = (rows >= 0) & (tracks.values & _OBJECT_NUMBER != 0)
        codes = chunk.beside(f"{detector}.PID", f"{detector}.Particle")
        pdg[found] = codes[links.global_rows(Column(tracks.offsets, rows), held.offsets)[found]]
    return pdg


def _field(chunk: Entries, name: str, field: str, pid: Sequence[str]) -> np.ndarray:
    """One field of the tracks or neutral objects in collection `name`."""

    def stored(member: str) -> np.ndarray:
        return chunk.beside(f"{name}.{member}", f"{name}.Eta").astype(_FIELDS[field])

    if field in ("px", "py", "pz"):
        pt = stored("ET" if name in _NEUTRALS else "PT")
        pt = pt if name in _NEUTRALS else np.where(pt < 0, np.nan, pt)
        return pt * (
            np.sinh(stored("Eta").clip(-_ALONG_BEAM, _ALONG_BEAM))
            if field == "pz"
            else {"px": np.cos, "py": np.sin}[field](stored("Phi"))
        )
    if name in _NEUTRALS:
        constant = {"pdg": _NEUTRALS[name], "gen_index": UNMATCHED}.get(field, 0)
        return np.full(len(chunk[f"{name}.Eta"].values), constant)
    if field == "gen_index":
        return _gen_index(chunk, name)
    if pid and field in ("pdg", "mass"):
        pdg = _measured_pid(chunk, name, pid)
        return pdg if field == "pdg" else masses_of(pdg)
    if field == "mass" and f"{name}.Mass" not in chunk.store:
        return masses_of(stored("PID"))
    return stored({"mass": "Mass", "pdg": "PID", "charge": "Charge"}[field])


def _reco(chunk: Entries, names: list[str], pid: Sequence[str]) -> Lists:
    return joined(
        lambda: [chunk[f"{name}.Eta"].offsets for name in names],
        lambda field: [_field(chunk, name, field, pid) for name in names],
        _FIELDS,
    )


def _candidates(chunk: Entries, electrons: str, tracks: str) -> Lists:
    """The tracks that come from the same particles as the listed electrons."""

    def rows() -> np.ndarray:
        listed = chunk[f"{electrons}.Particle"]
        found = chunk[f"{tracks}.Particle"]
        same = links.find_rows(listed.offsets, [listed.values], found.offsets, [found.values])
        return np.where(listed.values == 0, UNMATCHED, same)

    return Lists(lambda: chunk[f"{electrons}.Particle"].offsets, Lazy(np.int32, rows))


class Delphes(StoreReader):
    format = "Delphes"

    def __init__(
        self, file: File, store: Store, tracks: str | None, electrons: str | None, pid: Sequence[str]
    ) -> None:
        super().__init__(file, store)
        stems = dict.fromkeys(name.partition(".")[0] for name in store.names)
        self.collections = [name for name in stems if not name.endswith("_size")]
        for chosen in filter(None, (tracks, *pid)):
            if not self._has(chosen, "PT", "PID", "Particle"):
                known = [name for name in self.collections if self._has(name, "PT", "PID", "Particle")]
                raise no_collection(file.name, "collection of tracks", chosen, known)
        neutrals = [] if tracks else [name for name in _NEUTRALS if self._has(name, "ET")]
        preferred = ("EFlowTrack", "Track") if neutrals else ("Track", "EFlowTrack")
        tracks = tracks or next((name for name in preferred if self._has(name, "PT")), None)
        if electrons is not None and not (tracks and self._has(electrons, "PT", "Particle")):
            known = [name for name in self.collections if tracks and self._has(name, "PT", "Particle")]
            raise no_collection(file.name, "list of reconstructed electrons", electrons, known)
        self._reco = [tracks, *neutrals] if tracks else []
        self.pid, self.true_pid = tuple(pid), next(iter(pid), tracks) in _TRUE_PID
        self.choices = {"tracks": tracks, "electrons": electrons}

    def _has(self, name: str, *members: str) -> bool:
        return all(f"{name}.{member}" in self._store for member in members)

    def _parts(self, chunk: Entries) -> Parts:
        parts: Parts = {}
        if self._has("Particle", "PID"):
            more: dict[str, Lazy] = {}
            if mothers := [f"Particle.{member}" for member in ("M1", "M2") if self._has("Particle", member)]:
                more |= chunk.mothers(mothers, "Particle.Px", first_row=0)
            if self._has("Particle", "X"):
                more |= {
                    field: chunk.place(f"Particle.{name}", "Particle.Px") for field, name in _VERTEX.items()
                }
            parts["gen"] = chunk.particles(
                {field: f"Particle.{member}" for field, member in _GEN.items()}, **more
            )
        if self._reco:
            parts["reco"] = _reco(chunk, self._reco, self.pid)
        if electrons := self.choices["electrons"]:
            parts["electron_candidates"] = _candidates(chunk, electrons, self._reco[0])
        if self._has("Event", "Weight"):
            parts["weight"] = chunk.first("Event.Weight", missing=0)
        return parts

    def weight_names(self) -> list[str]:
        """Delphes keeps no names for the generator's list of weights."""
        return ["Weight"] * self._has("Event", "Weight") + weights.named([], self._count("Weight.Weight"))

    def _weight(self, chunk: Entries, name: str) -> np.ndarray | None:
        if name not in self.weight_names():
            return None
        column, place = ("Event.Weight", 0) if name == "Weight" else ("Weight.Weight", int(name))
        return weights.at_place(chunk[column], place)

    def member_names(self) -> list[str]:
        return self._members_of(self.choices["tracks"])

    def _member(self, chunk: Entries, name: str) -> Column | None:
        if not self._reco or not self._has(tracks := self._reco[0], name):
            return None
        own = Column(chunk[f"{tracks}.Eta"].offsets, chunk.beside(f"{tracks}.{name}", f"{tracks}.Eta"))
        offsets = np.sum([chunk[f"{each}.Eta"].offsets for each in self._reco], axis=0)
        values = np.ma.masked_all(offsets[-1])
        values[np.arange(len(own.values)) + (offsets - own.offsets)[event_of(own.offsets)]] = own.values
        return Column(offsets, values)

    def _read_estimates(self) -> np.ndarray:
        if not self._has("Event", "CrossSection"):
            return super()._read_estimates()
        return self._estimates_in("Event.CrossSection", "Event.CrossSectionError")
