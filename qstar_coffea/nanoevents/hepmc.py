"""HepMC3 events in a ROOT tree."""

import numpy as np

from qstar_coffea.nanoevents.assemble import Chunk, Lazy, Lists, Parts
from qstar_coffea.nanoevents.source import StoreSource, cross_section_in
from qstar_coffea.nanoevents.store import event_of

_EVENT = "hepmc3_event/"
_PARTICLES = "hepmc3_event/particles/particles."
MARK = _PARTICLES + "pid"
_MEV = 0


class HepMCTree(StoreSource):
    format = "HepMC3 ROOT tree"

    def _parts(self, chunk: Chunk) -> Parts:
        def stored(member: str) -> np.ndarray:
            return chunk.beside(_PARTICLES + member, MARK)

        def in_gev(values: np.ndarray) -> np.ndarray:
            in_mev = chunk[_EVENT + "momentum_unit"].values == _MEV
            return (
                values / np.where(in_mev, 1000, 1)[event_of(chunk[MARK].offsets)] if in_mev.any() else values
            )

        def momentum(axis: int) -> Lazy:
            return Lazy(np.float64, lambda: in_gev(stored(f"momentum.m_v{axis}")))

        def mass() -> np.ndarray:
            is_set = stored("is_mass_set")
            if is_set.all():
                return in_gev(stored("mass"))
            px, py, pz, energy = (stored(f"momentum.m_v{axis}") for axis in (1, 2, 3, 4))
            squared = energy**2 - px**2 - py**2 - pz**2
            return in_gev(np.where(is_set, stored("mass"), np.sign(squared) * np.sqrt(np.abs(squared))))

        fields = {"px": momentum(1), "py": momentum(2), "pz": momentum(3), "mass": Lazy(np.float64, mass)}
        fields |= {"pdg": chunk.member(MARK, MARK), "status": chunk.member(_PARTICLES + "status", MARK)}
        parts: Parts = {"gen": Lists(lambda: chunk[MARK].offsets, fields)}
        weights = _EVENT + "weights"
        if weights in self._store and len(chunk[weights].values):
            parts["weight"] = chunk.first(weights, missing=1)
        return parts

    def cross_section(self) -> float | None:
        columns = [f"{_EVENT}attribute_{part}" for part in ("name", "string")]
        if not self.entries or not all(column in self._store for column in columns):
            return None
        attributes = dict(zip(*map(self._store.last_strings, columns), strict=False))
        return cross_section_in(attributes.get("GenCrossSection"))
