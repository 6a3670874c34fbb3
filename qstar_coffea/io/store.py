"""Named columns of a file, whatever holds them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import awkward as ak
import numpy as np

from qstar_coffea.errors import InputError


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
        dtype = number_type(self.form(name))
        if dtype is None:
            raise InputError(self.file, f"column {name!r} holds {self.form(name).type}, not numbers")
        return dtype

    def release(self) -> None:  # noqa: B027
        """Free what would otherwise wait for the garbage collector."""

    def last_strings(self, name: str, depth: int = 1) -> list[Any]:
        """The last entry of a column that holds lists of strings, nested this deep."""
        return self.array(name, self.entries - 1, self.entries).to_list()[0]
