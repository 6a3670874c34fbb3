"""Opening a TTree of thousands of branches without deserialising those that are not read.

Each branch in a tree's header starts with its length and its name. A replacement for uproot's TObjArray,
passed as `custom_classes` to one file, notes where each branch is and steps over it.
"""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import uproot
from uproot.deserialization import read_object_any
from uproot.models import RNTuple, TObjArray

from qstar_coffea.errors import QstarError
from qstar_coffea.settings.urls import shown

_HAS_LENGTH = 0x40000000
_IS_CLASS = 0x80000000
_NEW_CLASS = 0xFFFFFFFF
_MAP_OFFSET = 2
_WORDS = struct.Struct(">II").unpack_from


class _References(dict[int, Any]):
    """The classes and leaves that a header refers back to, read on demand if they were stepped over."""

    def __init__(self, known: dict[int, Any], raw: bytes, origin: int, chunk: Any, file: Any) -> None:
        super().__init__(known)
        self.raw, self.origin, self.chunk, self.file = raw, origin, chunk, file

    def class_at(self, position: int) -> str:
        """The class named by the tag at this position."""
        tag = _WORDS(self.raw, position)[0]
        if tag != _NEW_CLASS:
            position = (tag & ~_IS_CLASS) - _MAP_OFFSET + self.origin
            if not tag & _IS_CLASS or _WORDS(self.raw, position)[0] != _NEW_CLASS:
                raise ValueError("no class tag where one is expected")
        return self.raw[position + 4 : self.raw.index(b"\0", position + 4)].decode()

    def read(self, position: int, parent: Any) -> Any:
        cursor = uproot.Cursor(position, origin=self.origin, refs=self)
        return read_object_any(self.chunk, cursor, {"breadcrumbs": ()}, self.file, self.file, parent)

    def __contains__(self, tag: Any) -> bool:
        if not super().__contains__(tag):
            position = int(tag) - _MAP_OFFSET + self.origin
            if _WORDS(self.raw, position)[0] == _NEW_CLASS:
                self[int(tag)] = self.file.class_named(self.class_at(position))
            elif self.class_at(position + 4).startswith("TLeaf"):
                self[int(tag)] = self.read(position, None)
        return super().__contains__(tag)


def _locate(raw: bytes, position: int, count: int) -> tuple[dict[str, int], int]:
    """Where each of `count` branches starts, by name, and where the last one ends."""
    positions: dict[str, int] = {}
    for _ in range(count):
        length, tag = _WORDS(raw, position)
        if length >> 30 != 1 or not tag & _IS_CLASS:
            raise ValueError("a branch is not stored in place")
        at = raw.index(b"\0", position + 8) + 1 if tag == _NEW_CLASS else position + 8
        while raw[at] & 0x40:  # the length and version of each base class, down to TObject
            at += 6
        at += 12 if raw[at + 9] & 0x10 else 10  # TObject, with a process number if it is referenced
        size = raw[at]
        if size == 255:
            size, at = _WORDS(raw, at + 1)[0], at + 4
        positions.setdefault(raw[at + 1 : at + 1 + size].decode(), position)
        position += 4 + (length & ~_HAS_LENGTH)
    return positions, position


class Model_TObjArray(TObjArray.Model_TObjArray):  # uproot reads the C++ name off the class's
    """A TObjArray that holds only the branches that are kept, and can load any other by name."""

    positions: dict[str, int] | None = None

    def read_members(self, chunk: Any, cursor: Any, context: dict[str, Any], file: Any) -> None:
        keep = file.custom_classes.keep
        if isinstance(self._parent, uproot.TTree) or (
            keep is None and isinstance(self._parent, uproot.TBranch)
        ):
            start = cursor.index
            with suppress(ValueError, IndexError, struct.error):
                if self._step_over(chunk, cursor, file):
                    self._members.update(fName="", fSize=0, fLowerBound=0)
                    self._data = [self.load(name) for name in self.positions or () if keep and keep(name)]
                    return
            self.positions = None
            cursor.move_to(start)
        super().read_members(chunk, cursor, context, file)

    def _step_over(self, chunk: Any, cursor: Any, file: Any) -> bool:
        if not isinstance(cursor.refs, _References):
            cursor._refs = _References(cursor.refs, chunk.raw_data.tobytes(), cursor.origin, chunk, file)
        self._references = references = cursor.refs
        end = self._cursor.index + self._num_bytes
        at = cursor.index + 10  # past TObject
        at += 1 + references.raw[at]  # past the array's name
        count = _WORDS(references.raw, at)[0]
        if isinstance(self._parent, uproot.TTree) and self._parent.has_member("fBranches"):
            cursor.move_to(end)  # the tree's list of all leaves, which nothing reads
            return True
        if count == 0 or not references.class_at(at + 12).startswith("TBranch"):
            return False
        self.positions, stop = _locate(references.raw, at + 8, count)
        cursor.move_to(end)
        return stop == end

    def load(self, name: str) -> Any:
        assert self.positions is not None
        branch = self._references.read(self.positions[name], self._parent)
        branch._index = self.positions[
            name
        ]  # uproot would look for it among its siblings, to name it uniquely
        return branch


def _copy_arrays(model: Any) -> None:
    """A model's arrays are views of the whole header, and would keep it."""
    if isinstance(model, uproot.Model):
        members = model._members
        members |= {name: value.copy() for name, value in members.items() if isinstance(value, np.ndarray)}
        for base in model.bases:
            _copy_arrays(base)


def release(tree: Any) -> None:
    """Drop a tree's header, megabytes that uproot's reference cycles would hold for a long time."""
    tree._chunk = None
    references = getattr(tree.member("fBranches"), "_references", None)
    if references is not None:
        references.raw, references.chunk = b"", None
        for model in tree, *references.values():
            _copy_arrays(model)


class Model_ROOT_3a3a_RNTuple(RNTuple.Model_ROOT_3a3a_RNTuple):
    """For coffea, which reads through uproot. An old one fails on a newer file with a bare assertion."""

    @property
    def footer(self) -> Any:
        try:
            return super().footer
        except AssertionError:
            raise QstarError(
                f"{shown(str(self.file.file_path))}: uproot {uproot.__version__} cannot read this RNTuple for coffea. "
                "Install uproot 5.7.2 or later, or use qstar run or open_source, which need no more"
            ) from None


class Classes(dict[str, Any]):
    """uproot's `custom_classes` for a quick open, showing the top-level branches for which `keep` is true.

    With no `keep`, every branch at every depth stays hidden until it is loaded by name.
    """

    def __init__(self, keep: Callable[[str], bool] | None = None) -> None:
        super().__init__(uproot.classes, TObjArray=Model_TObjArray)
        self.keep = keep
        if [int(part) for part in re.findall(r"\d+", uproot.__version__)[:3]] < [5, 7, 2]:
            self["ROOT::RNTuple"] = Model_ROOT_3a3a_RNTuple

    def __reduce__(self) -> tuple[Any, ...]:
        return Classes, (self.keep,)
