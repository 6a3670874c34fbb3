"""ROOT files: their directory, and TTrees as stores of columns."""

from typing import Any

import awkward as ak
import uproot

from qstar_coffea.errors import InputError
from qstar_coffea.io.baskets import Baskets, Strings, spans_of
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.header import Classes, release
from qstar_coffea.io.rntuple.table import RNTuple
from qstar_coffea.io.store import Column, Store
from qstar_coffea.settings.limits import DEEPEST, TOO_DEEP

_TABLES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple")


class RootFile:
    """The top directory of a ROOT file."""

    def __init__(self, file: File, quick: bool = True) -> None:
        self.file = file
        with decoding(file.name, "truncated or damaged ROOT header"):
            options = {"object_cache": None, "array_cache": None, "use_threads": False}
            self._root = uproot.ReadOnlyFile(file, custom_classes=Classes() if quick else None, **options)
        if self._root.fEND > file.size:
            raise InputError(file.name, f"truncated: it has {file.size} of its {self._root.fEND} bytes")
        with decoding(file.name, "damaged ROOT directory"):
            self.directory = self._root.root_directory
            self.classes: dict[str, str] = self.directory.classnames(cycle=False)
        if not self.classes:
            raise InputError(file.name, "an empty ROOT file, or one that its writer never closed")
        self.tables = [name for name, kind in self.classes.items() if kind in _TABLES]

    def get(self, name: str) -> Any:
        with decoding(self.file.name, f"damaged header of {name!r}"):
            return self.directory[name]

    def store(self, name: str) -> Store:
        is_rntuple = self.classes[name] == "ROOT::RNTuple"
        return RNTuple(self.file, self.get(name)) if is_rntuple else Tree(self, name)


def _children(node: Any) -> list[str]:
    branches = node.member("fBranches")
    return list(getattr(branches, "positions", None) or dict.fromkeys(branch.name for branch in branches))


def _is_reference(holder: Any) -> bool:
    """A TRef. Before version 5.7, uproot shows its other members too."""
    return [name for name in holder.fields if not name.startswith("@")] == ["ref"]


class Tree(Store):
    """A TTree whose branches are deserialised as they are needed; after any surprise, all at once."""

    kind = "TTree"

    def __init__(self, root: RootFile, name: str) -> None:
        super().__init__(root.file)
        self._name = name
        self._baskets: dict[str, Baskets | None] = {}
        self._strings: dict[str, Strings] = {}
        self._nodes: dict[str, Any] = {}
        self.quick = True
        try:
            self._nodes[""] = root.get(name)
        except InputError as error:
            self._open_plainly(error)
        self.entries = int(self._nodes[""].num_entries)
        self.names = _children(self._nodes[""])

    def _open_plainly(self, error: InputError) -> None:
        if error.transient or not self.quick:
            raise error
        self._nodes = {"": RootFile(self._file, quick=False).get(self._name)}
        self.quick = False

    def _child(self, parent: str, name: str) -> Any:
        path = f"{parent}/{name}"
        if path not in self._nodes:
            branches = self._nodes[parent].member("fBranches")
            positions = getattr(branches, "positions", None)
            if positions is None:
                self._nodes[path] = next((branch for branch in branches if branch.name == name), None)
            else:
                with decoding(self.file, f"damaged header of branch {name!r}"):
                    self._nodes[path] = branches.load(name) if name in positions else None
        return self._nodes[path]

    def _descend(self, parts: list[str]) -> Any:
        path, branch = "", None
        for part in parts:
            if (branch := self._child(path, part)) is None:
                return None
            path += f"/{part}"
        return branch

    def branch(self, name: str) -> Any:
        """The branch at a path, or member "X.m" with or without a parent X. None if there is none."""
        try:
            branch = self._descend(name.split("/"))
            return branch if branch is not None else self._descend([name.partition(".")[0], name])
        except InputError as error:
            self._open_plainly(error)
            return self.branch(name)

    def __contains__(self, name: str) -> bool:
        return self.branch(name) is not None

    def columns(self) -> list[str]:
        def below(path: str) -> list[str]:
            if path.count("/") > DEEPEST:
                raise InputError(self.file, f"branch {path.partition('/')[0]}: {TOO_DEEP}")
            children = [] if (branch := self.branch(path)) is None else _children(branch)
            return [leaf for child in children for leaf in below(f"{path}/{child}")] or [path]

        return [leaf for name in self.names for leaf in below(name)]

    def class_of(self, name: str) -> str:
        """The C++ class that a branch holds, or an empty string."""
        branch = self.branch(name)
        return "" if branch is None else branch.member("fClassName", none_if_missing=True) or ""

    def path_of(self, name: str, below: str) -> str | None:
        """The path of a branch at any depth, looking only into base classes."""
        children = _children(self.branch(below))
        if name in children:
            return f"{below}/{name}"
        paths = (self.path_of(name, f"{below}/{child}") for child in children if "::" in child)
        return next(filter(None, paths), None)

    def _direct(self, name: str) -> Baskets | None:
        if name not in self._baskets:
            branch = self.branch(name)
            self._baskets[name] = None if branch is None else Baskets.of(self._file, branch, self.entries)
        return self._baskets[name]

    def _ask_uproot(self, name: str, question: Any) -> Any:
        branch = self.branch(name)
        try:
            with decoding(self.file, f"branch {name} is damaged or unreadable"):
                return question(branch)
        except InputError as error:
            self._open_plainly(error)
            return self._ask_uproot(name, question)

    def form(self, name: str) -> ak.forms.Form:
        if (baskets := self._direct(name)) is None:
            form = self._ask_uproot(name, lambda branch: branch.interpretation.awkward_form(branch.file))
            return form.length_zero_array(highlevel=False)["ref"].form if _is_reference(form) else form
        number = ak.forms.NumpyForm(baskets.dtype.name)
        return ak.forms.ListOffsetForm("i64", number) if baskets.jagged else number

    def spans(self, name: str, start: int, stop: int) -> list[tuple[int, int]]:
        return spans_of(self.branch(name), start, stop)

    def array(self, name: str, start: int, stop: int) -> ak.Array:
        self._reading(name, start, stop)
        array = self._ask_uproot(name, lambda branch: branch.array(entry_start=start, entry_stop=stop))
        return array["ref"] if _is_reference(array) else array  # a TRef, as the number that it holds

    def read(self, name: str, start: int, stop: int) -> Column:
        self._reading(name, start, stop)
        baskets = self._direct(name)
        return baskets.read(start, stop) if baskets else super().read(name, start, stop)

    def last_strings(self, name: str, depth: int = 1, entry: int | None = None) -> list[Any]:
        entry = self.entries - 1 if entry is None else entry
        self._reading(name, entry, entry + 1)
        if name not in self._strings:
            self._strings[name] = Strings(self._file, self.branch(name), self.entries)
        strings = self._strings[name].read(entry, depth)
        return super().last_strings(name, depth, entry) if strings is None else strings

    def release(self) -> None:
        release(self._nodes[""])
