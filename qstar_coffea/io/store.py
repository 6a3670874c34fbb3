"""Named columns of a file, whatever holds them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.io.files import File

MOST_FETCHED = 256 << 20
"""Bytes of a chunk that are asked for at once. A larger chunk's columns come one by one."""
_MOST_SAMPLED = 1 << 20


class Column(NamedTuple):
    """Numbers for a range of events. Event i has values[offsets[i]:offsets[i + 1]]."""

    offsets: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, array: ak.Array) -> "Column":
        """From an array with a number or a list of numbers for each event. A null number becomes NaN."""
        if array.ndim == 1:
            offsets = np.arange(len(array) + 1)
        else:
            offsets = offsets_of(ak.to_numpy(ak.fill_none(ak.num(array), 0)))
            array = ak.flatten(array)
        values = ak.to_numpy(array)
        if isinstance(values, np.ma.MaskedArray):
            values = np.where(values.mask, np.nan, values.data) if values.mask.any() else values.data
        return cls(offsets, values)

    def first(self, missing: float) -> np.ndarray:
        """Each event's first value."""
        filled = np.diff(self.offsets) > 0
        first = np.full(len(filled), missing, self.values.dtype)
        first[filled] = self.values[self.offsets[:-1][filled]]
        return first


def offsets_of(counts: Any) -> np.ndarray:
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def event_of(offsets: np.ndarray) -> np.ndarray:
    """The event that each value belongs to."""
    return np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))


def number_type(form: ak.forms.Form) -> np.dtype | None:
    """The dtype of a number or a list of numbers, and None for anything else."""
    content, depth = form.type, 0
    while isinstance(content, ak.types.OptionType | ak.types.ListType | ak.types.RegularType):
        depth += not isinstance(content, ak.types.OptionType)
        content = content.content
    if depth > 1 or not isinstance(content, ak.types.NumpyType) or content.parameter("__array__"):
        return None
    return np.dtype(content.primitive)


class Store(ABC):
    """A TTree, an RNTuple or a Parquet table. Member m of X is the column "X.m"."""

    file: str
    kind: str
    entries: int
    names: list[str]
    """The top-level names."""

    def __init__(self, file: File) -> None:
        self.file, self._file = file.name, file
        self._named: set[str] = set()
        self._sampled: set[str] = set()
        self._chunk: tuple[int, int] | None = None
        self._fetched: dict[tuple[int, int], set[str]] = {}
        if file.habits is not None:
            file.stores.append(self)

    @abstractmethod
    def spans(self, name: str, start: int, stop: int) -> list[tuple[int, int]]:
        """The bytes of the file that hold these entries of a column."""

    def expect(self, names: Iterable[str]) -> None:
        """Name columns that will probably be read. Asking for a column's dtype does so too."""
        self._named.update(names)

    def _spans(self, name: str, start: int, stop: int) -> list[tuple[int, int]]:
        try:
            return self.spans(name, start, stop) if name in self else []
        except InputError as error:  # a damaged column is reported if it is really read
            if error.transient:
                raise
            return []

    def _sample_spans(self, name: str) -> list[tuple[int, int]]:
        spans = self._spans(name, 0, self.entries)
        small = sum(stop - start for start, stop in spans) <= _MOST_SAMPLED
        return spans if small else self._spans(name, self.entries - 1, self.entries)

    def prefetch(self, start: int, stop: int, most: int, also: Iterable[str] = ()) -> None:
        """Ask a server at once for all the columns that were read before, in this file or an earlier one."""
        habits, stop = self._file.habits, min(stop, self.entries)
        if habits is None or start >= stop:
            return
        asked = self._fetched.get((start, stop), set())
        names, sampled = habits.columns.union(also, asked), habits.sampled - self._sampled
        if names != asked or (sampled and start == 0):
            spans = [span for name in names for span in self._spans(name, start, stop)]
            spans += [span for name in sampled if start == 0 for span in self._sample_spans(name)]
            if self._file.prefetch(spans, most):
                self._sampled |= sampled if start == 0 else set()
                others = [item for item in self._fetched.items() if item[0] != (start, stop)]
                self._fetched = dict([*others[-1:], ((start, stop), names)])

    def _reading(self, name: str, start: int, stop: int) -> None:
        """Learn from a read. Until a survey and a chunk have shown what is read, the named columns are a guess."""
        if (habits := self._file.habits) is None or start == stop:
            return
        if stop - start == 1:
            if name not in habits.columns and name not in self._sampled:
                habits.sampled.add(name)
                self._sampled.add(name)
                self._file.prefetch(self._sample_spans(name), _MOST_SAMPLED)
            return
        habits.columns.add(name)
        habits.chunks += self._chunk != (start, stop)
        self._chunk = start, stop
        self.prefetch(start, stop, MOST_FETCHED, self._named if habits.chunks <= 2 else ())

    @abstractmethod
    def __contains__(self, name: Any) -> bool: ...

    @abstractmethod
    def columns(self) -> list[str]:
        """Every column, which can be slow."""

    @abstractmethod
    def form(self, name: str) -> ak.forms.Form: ...

    @abstractmethod
    def array(self, name: str, start: int, stop: int) -> ak.Array:
        """A column of any type."""

    def read(self, name: str, start: int, stop: int) -> Column:
        """A column of numbers."""
        return Column.of(self.array(name, start, stop))

    def dtype(self, name: str) -> np.dtype:
        if name not in self:
            raise InputError(self.file, f"it has no column {name!r}")
        self._named.add(name)
        dtype = number_type(self.form(name))
        if dtype is None:
            raise InputError(self.file, f"column {name!r} holds {self.form(name).type}, not numbers")
        return dtype

    def release(self) -> None:  # noqa: B027
        """Free what would otherwise wait for the garbage collector."""

    def last_strings(self, name: str, depth: int = 1, entry: int | None = None) -> list[Any]:
        """One entry, by default the last, of a column that holds lists of strings, nested this deep."""
        entry = self.entries - 1 if entry is None else entry
        return self.array(name, entry, entry + 1).to_list()[0]
