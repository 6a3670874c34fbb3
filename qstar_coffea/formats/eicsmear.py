"""eic-smear's EICTree."""

import numpy as np

from qstar_coffea.formats.parts import Entries, Lazy, Parts
from qstar_coffea.formats.reader import StoreReader, cross_section_in
from qstar_coffea.io.root import RootFile, Tree
from qstar_coffea.io.store import event_of
from qstar_coffea.kinematics.particles import BEAM

_MEMBERS = {"px": "px", "py": "py", "pz": "pz", "mass": "m", "pdg": "id"}
_DOCUMENTATION = 21
_PB_PER_MICROBARN = 1e6


def is_eictree(tree: Tree) -> bool:
    return tree.class_of("event").startswith("erhic::") or "particles.KS" in tree


class EICTree(StoreReader):
    format = "eic-smear EICTree"

    def __init__(self, root: RootFile, tree: Tree) -> None:
        super().__init__(root.file, tree)
        self._root = root
        self._from_hepmc = tree.class_of("event") == "erhic::EventHepMC"
        # The depth of `particles` depends on how many classes lie between the generator's and EventMC.
        parent = tree.path_of("particles", below="event") if "event" in tree else None
        self._particles = f"{parent}/particles" if parent else "particles"
        self._weight = next(
            (name for name in ("event/weight", "event/weights", "weight") if name in tree), None
        )
        self.collections = ["particles"]

    def _parts(self, chunk: Entries) -> Parts:
        columns = {field: f"{self._particles}.{member}" for field, member in _MEMBERS.items()}

        def status() -> np.ndarray:
            stored = chunk.beside(f"{self._particles}.KS", columns["px"])
            offsets = chunk[columns["px"]].offsets
            row = np.arange(len(stored)) - offsets[event_of(offsets)]
            return np.where(row < 2, BEAM, np.where(stored == BEAM, _DOCUMENTATION, stored))

        gen = chunk.particles(columns, status=Lazy(np.int32, status))
        return {"gen": gen, **self._optional_weight(chunk, self._weight)}

    def cross_section(self) -> float | None:
        if self._root.classes.get("crossSection") != "TObjString":
            return None
        value = cross_section_in(self._root.get("crossSection"))
        return value and value * (1 if self._from_hepmc else _PB_PER_MICROBARN)
