"""eic-smear's EICTree."""

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.nanoevents.assemble import Chunk, Lazy, Parts
from qstar_coffea.nanoevents.behavior import BEAM
from qstar_coffea.nanoevents.root import RootFile, Tree
from qstar_coffea.nanoevents.source import StoreSource, cross_section_in
from qstar_coffea.nanoevents.store import event_of

_MEMBERS = {"pdg": "id", "px": "px", "py": "py", "pz": "pz", "mass": "m"}
_DOCUMENTATION = 21
_PB_PER_MICROBARN = 1e6


class EICTree(StoreSource):
    def __init__(self, root: RootFile, tree: Tree) -> None:
        super().__init__(root.file, tree)
        self._root = root
        self._generator = tree.class_of("event").removeprefix("erhic::Event")
        self.format = f"eic-smear EICTree ({self._generator})"
        # The depth of `particles` depends on how many classes lie between the generator's and EventMC.
        self._particles = tree.path_of("particles", below="event")
        if self._particles is None:
            raise InputError(tree.file, "its EICTree has no split `particles` branch")
        self._weight = next((name for name in ("event/weight", "event/weights") if name in tree), None)
        self.collections = ["particles"]

    def _parts(self, chunk: Chunk) -> Parts:
        columns = {field: f"{self._particles}/particles.{member}" for field, member in _MEMBERS.items()}

        def status() -> np.ndarray:
            stored = chunk.beside(f"{self._particles}/particles.KS", columns["pdg"])
            offsets = chunk[columns["pdg"]].offsets
            row = np.arange(len(stored)) - offsets[event_of(offsets)]
            return np.where(row < 2, BEAM, np.where(stored == BEAM, _DOCUMENTATION, stored))

        parts: Parts = {"gen": chunk.particles(columns, status=Lazy(np.int32, status))}
        if self._weight and len(chunk[self._weight].values):
            parts["weight"] = chunk.first(self._weight, missing=1)
        return parts

    def cross_section(self) -> float | None:
        if self._root.classes.get("crossSection") != "TObjString":
            return None
        value = cross_section_in(self._root.get("crossSection"))
        return value and value * (1 if self._generator == "HepMC" else _PB_PER_MICROBARN)
