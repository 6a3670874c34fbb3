"""eic-smear's EICTree."""

import numpy as np

from qstar_coffea.formats import weights
from qstar_coffea.formats.cross_sections import estimate_in
from qstar_coffea.formats.parts import Entries, Lazy, Parts
from qstar_coffea.formats.reader import StoreReader
from qstar_coffea.io.root import RootFile, Tree
from qstar_coffea.io.store import event_of
from qstar_coffea.kinematics.particles import BEAM

_MEMBERS = {"px": "px", "py": "py", "pz": "pz", "mass": "m", "pdg": "id"}
_VERTEX = {"vx": "xv", "vy": "yv", "vz": "zv"}
_WEIGHTS = ("weight", "Weight", "WEIGHT", "weights", "Weights")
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
        self._weights = {name: path for name in _WEIGHTS if (path := self._path(name))}
        self.collections = ["particles"]

    def _path(self, name: str) -> str | None:
        return next((path for path in (f"event/{name}", name) if path in self._store), None)

    def _parts(self, chunk: Entries) -> Parts:
        columns = {field: f"{self._particles}.{member}" for field, member in _MEMBERS.items()}

        def status() -> np.ndarray:
            """The first two rows are the beams. Pythia 6 has another use for the status that HepMC gives them."""
            stored = chunk.beside(f"{self._particles}.KS", columns["px"])
            offsets = chunk[columns["px"]].offsets
            first = offsets[event_of(offsets)]
            other_use = (stored == BEAM) & (stored[first] != BEAM)
            return np.where(
                np.arange(len(stored)) - first < 2, BEAM, np.where(other_use, _DOCUMENTATION, stored)
            )

        more: dict[str, Lazy] = {"status": Lazy(np.int32, status)}
        if mothers := [
            name for name in (f"{self._particles}.orig", f"{self._particles}.orig1") if name in self._store
        ]:
            more |= chunk.mothers(mothers, columns["px"], first_row=1)
        if f"{self._particles}.xv" in self._store:
            more |= {
                field: chunk.place(f"{self._particles}.{name}", columns["px"])
                for field, name in _VERTEX.items()
            }
        nominal = next(iter(self._weights.values()), None)
        return {"gen": chunk.particles(columns, **more), **self._optional_weight(chunk, nominal)}

    def _listed(self) -> dict[str, tuple[str, int]]:
        """Each weight's column and place in it."""
        found: dict[str, tuple[str, int]] = {}
        for name, path in self._weights.items():
            count = self._count(path)
            found |= {name: (path, 0)} if count == 1 else {str(i): (path, i) for i in range(count)}
        return found

    def weight_names(self) -> list[str]:
        return list(self._listed())

    def _weight(self, chunk: Entries, name: str) -> np.ndarray | None:
        path, place = self._listed().get(name, (self._path(name), 0))
        return None if path is None else weights.at_place(chunk[path], place)

    def _read_estimates(self) -> np.ndarray:
        if self._root.classes.get("crossSection") != "TObjString":
            return super()._read_estimates()
        found = np.array([estimate_in(str(self._root.get("crossSection")))])
        return found * (1 if self._from_hepmc else _PB_PER_MICROBARN)
