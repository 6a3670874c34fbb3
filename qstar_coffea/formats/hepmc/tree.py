"""HepMC3 events in a ROOT tree."""

from functools import cached_property

import numpy as np

from qstar_coffea.formats import weights
from qstar_coffea.formats.cross_sections import estimate_in, sampled
from qstar_coffea.formats.hepmc.graph import MM_PER_CM, Graph, history
from qstar_coffea.formats.parts import Entries, Lazy, Lists, Parts
from qstar_coffea.formats.reader import StoreReader
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store, event_of

_MEV, _CM = 0, 1
_NAMES = ("GenRunInfo/weight_names", "weight_names")


def is_hepmc(store: Store) -> bool:
    return "hepmc3_event/particles/particles.pid" in store or "particles.momentum.m_v1" in store


class HepMCTree(StoreReader):
    format = "HepMC3 ROOT tree"

    def __init__(self, file: File, store: Store) -> None:
        super().__init__(file, store)
        nested = "hepmc3_event" in store
        self._event = "hepmc3_event/" if nested else ""
        self._particles = "hepmc3_event/particles/particles." if nested else "particles."
        self._vertices = "hepmc3_event/vertices/vertices." if nested else "vertices."
        self._position = "hepmc3_event/event_pos/event_pos." if nested else "event_pos."
        self._weights = self._event + "weights"
        self._attribute = [f"{self._event}attribute_{part}" for part in ("name", "string")]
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
        linked = self._event + "links1" in self._store
        more = history(lambda: self._graph(chunk), lambda: chunk[pid].offsets) if linked else {}
        parts: Parts = {"gen": Lists(lambda: chunk[pid].offsets, {**fields, **more})}
        parts |= self._optional_weight(chunk, self._weights)
        if weights.nominal_place(self._listed) or self._has_attribute:
            parts["weight"] = Lazy(np.float64, lambda: self._nominal_weight(chunk))
        return parts

    def _graph(self, chunk: Entries) -> Graph:
        """A link runs from a particle, numbered from 1, into a vertex, numbered from −1; or out of one."""
        first, n = self._event + "links1", len(chunk)
        start, end, event = (
            chunk[first].values,
            chunk.beside(self._event + "links2", first),
            event_of(chunk[first].offsets),
        )
        row, number = np.maximum(start, end) - 1, -np.minimum(start, end) - 1
        particles = chunk[self._particles + "pid"].offsets
        if self._vertices + "position.m_v1" in self._store:
            vertices = chunk[self._vertices + "position.m_v1"].offsets
            stored = np.stack([chunk[f"{self._vertices}position.m_v{i}"].values for i in (1, 2, 3)], axis=1)
        else:
            vertices, stored = chunk[first].offsets, np.zeros((len(start), 3))
        # HepMC writes the links vertex by vertex, in the order of the positions. The numbers may be in another.
        run = np.cumsum((np.diff(number, prepend=-1) != 0) | (np.diff(event, prepend=-1) != 0)) - 1
        runs = np.searchsorted(event[np.flatnonzero(np.diff(run, prepend=-1))], np.arange(n + 1))
        number = np.where((np.diff(runs) == np.diff(vertices))[event], run - runs[event], number)
        good = (
            (row >= 0)
            & (row < np.diff(particles)[event])
            & (number >= 0)
            & (number < np.diff(vertices)[event])
        )
        vertex, made, into = vertices[event] + number, good & (start < 0), good & (start > 0)
        made_at = np.full(particles[-1], -1)
        made_at[(particles[event] + row)[made]] = vertex[made]

        def optional(name: str) -> np.ndarray:
            return chunk[name].values if name in self._store else np.zeros(n)

        mm = np.where(optional(self._event + "length_unit") == _CM, MM_PER_CM, 1.0)[:, None]
        return Graph(
            made_at=made_at,
            vertex=vertex[into],
            incoming=row[into],
            position=np.where(np.any(stored, axis=1, keepdims=True), stored * mm[event_of(vertices)], np.nan),
            origin=np.stack([optional(f"{self._position}m_v{i}") for i in (1, 2, 3)], axis=1) * mm,
        )

    def _attributes(self, entry: int) -> dict[str, str]:
        if not self.entries or not all(column in self._store for column in self._attribute):
            return {}
        return dict(
            zip(*(self._store.last_strings(name, entry=entry) for name in self._attribute), strict=False)
        )

    @cached_property
    def _has_attribute(self) -> bool:
        return weights.ATTRIBUTE in self._attributes(self.entries - 1)

    @cached_property
    def _listed(self) -> list[str]:
        count, column = (
            self._count(self._weights),
            next((name for name in _NAMES if name in self._store), None),
        )
        return weights.named(self._store.last_strings(column) if count and column else [], count)

    def weight_names(self) -> list[str]:
        return list(dict.fromkeys(self._listed + [weights.ATTRIBUTE] * self._has_attribute))

    def _attribute_weight(self, chunk: Entries) -> np.ndarray:
        keys, values = (self._store.array(name, chunk.start, chunk.stop) for name in self._attribute)
        return weights.numbers_in(weights.value_of(keys, values, weights.ATTRIBUTE))

    def _weight(self, chunk: Entries, name: str) -> np.ndarray | None:
        if name in self._listed:
            return weights.at_place(chunk[self._weights], self._listed.index(name))
        return self._attribute_weight(chunk) if name in self.weight_names() else None

    def _nominal_weight(self, chunk: Entries) -> np.ndarray:
        found = np.full(len(chunk), np.nan)
        if self._listed:
            found = weights.at_place(chunk[self._weights], weights.nominal_place(self._listed) or 0)
        return weights.or_attribute(found, self._attribute_weight(chunk)) if self._has_attribute else found

    def _read_estimates(self) -> np.ndarray:
        found = [
            estimate_in(self._attributes(i).get("GenCrossSection", ""), i) for i in sampled(self.entries)
        ]
        return np.reshape(found, (-1, 3))
