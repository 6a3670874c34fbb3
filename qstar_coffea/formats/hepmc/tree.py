"""HepMC3 events in a ROOT tree."""

import numpy as np

from qstar_coffea.formats.parts import Entries, Lazy, Lists, Parts
from qstar_coffea.formats.reader import StoreReader, cross_section_in
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store, event_of

_MEV = 0


def is_hepmc(store: Store) -> bool:
    return "hepmc3_event/particles/particles.pid" in store or "particles.momentum.m_v1" in store


class HepMCTree(StoreReader):
    format = "HepMC3 ROOT tree"

    def __init__(self, file: File, store: Store) -> None:
        super().__init__(file, store)
        nested = "hepmc3_event" in store
        self._event = "hepmc3_event/" if nested else ""
        self._particles = "hepmc3_event/particles/particles." if nested else "particles."
        self.collections = ["particles"]

    def _parts(self, chunk: Entries) -> Parts:
        pid = self._particles + "pid"

        def stored(member: str) -> np.ndarray:
            return chunk.beside(self._particles + member, pid)

        def in_gev(values: np.ndarray) -> np.ndarray:
            in_mev = chunk[self._event + "momentum_unit"].values == _MEV
            return (
                values / np.where(in_mev, 1000, 1)[event_of(chunk[pid].offsets)] if in_mev.any() else values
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
        fields |= {"pdg": chunk.member(pid, pid), "status": chunk.member(self._particles + "status", pid)}
        gen = Lists(lambda: chunk[pid].offsets, fields)
        return {"gen": gen, **self._optional_weight(chunk, self._event + "weights")}

    def cross_section(self) -> float | None:
        columns = [f"{self._event}attribute_{part}" for part in ("name", "string")]
        if not self.entries or not all(column in self._store for column in columns):
            return None
        attributes = dict(zip(*map(self._store.last_strings, columns), strict=False))
        return cross_section_in(attributes.get("GenCrossSection"))
