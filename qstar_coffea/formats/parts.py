"""The parts of a range of events, as columns that are read on first use."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.io.store import Column, Store, event_of, offsets_of
from qstar_coffea.kinematics.species import mass_of


class Lazy(NamedTuple):
    dtype: Any
    make: Callable[[], np.ndarray]

    @classmethod
    def of(cls, values: np.ndarray) -> "Lazy":
        return cls(values.dtype, lambda: values)


class Lists(NamedTuple):
    """A list for each event: of particles with these fields, or of plain numbers."""

    offsets: Callable[[], np.ndarray]
    content: dict[str, Lazy] | Lazy


Parts = dict[str, Lists | Lazy]

VERTEX = ("vx", "vy", "vz")
"""Where a particle was made, in mm."""


PARENTS = ("parent1", "parent2")
"""A particle's first parent and, if it has several, its last: rows of its event, or −1.

Lists would be complete, but would break `ak.local_index(gen)` and all else that works on the innermost axis.
"""


def ends_of(parents: Column) -> tuple[np.ndarray, np.ndarray]:
    """`PARENTS`, from each particle's list."""
    last = np.append(parents.values, -1)[np.where(np.diff(parents.offsets) > 1, parents.offsets[1:] - 1, -1)]
    return parents.first(-1).astype(np.int32), last.astype(np.int32)


def parent_fields(make: Callable[[], Column]) -> dict[str, Lazy]:
    ends = cache(lambda: ends_of(make()))
    return {PARENTS[0]: Lazy(np.int32, lambda: ends()[0]), PARENTS[1]: Lazy(np.int32, lambda: ends()[1])}


class Entries:
    """A range of entries of a store, in which each column is read once."""

    def __init__(self, store: Store, start: int, stop: int) -> None:
        self.store, self.start, self.stop = store, start, stop
        self._columns: dict[str, Column] = {}

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, name: str) -> Column:
        if name not in self._columns:
            self.store.dtype(name)  # refuses a column that is missing, or holds no numbers
            column = self.store.read(name, self.start, self.stop)
            if len(column.offsets) != len(self) + 1:
                raise InputError(self.store.file, f"column {name} ends before entry {self.stop}")
            self._columns[name] = column
        return self._columns[name]

    def beside(self, name: str, leader: str) -> np.ndarray:
        """The values of a column that has one for each of the leader's."""
        if not np.array_equal(self[name].offsets, self[leader].offsets):
            raise InputError(
                self.store.file,
                f"columns {name} and {leader} differ in length within entries {self.start} to {self.stop}",
            )
        return self[name].values

    def member(self, name: str, leader: str) -> Lazy:
        return Lazy(self.store.dtype(name), lambda: self.beside(name, leader))

    def particles(self, columns: dict[str, str], **derived: Lazy) -> Lists:
        """Particles with a stored column for each field. The first column gives their number."""
        leader = next(iter(columns.values()))
        stored = {field: self.member(name, leader) for field, name in columns.items()}
        return Lists(lambda: self[leader].offsets, {**stored, **derived})

    def place(self, name: str, leader: str) -> Lazy:
        """A coordinate of a vertex. Few analyses read it, so not even its branch is opened before."""
        return Lazy(np.float64, lambda: self.beside(name, leader))

    def mothers(self, names: list[str], leader: str, first_row: int) -> dict[str, Lazy]:
        """Parents from the columns of the first and second mother, in a record that counts from `first_row`."""

        def make() -> Column:
            rows = np.stack([self.beside(name, leader) for name in names], axis=1, dtype=np.int32) - first_row
            is_set = rows >= 0
            is_set[:, 1:] &= rows[:, 1:] != rows[:, :1]
            return Column(offsets_of(is_set.sum(axis=1)), rows[is_set])

        return parent_fields(make)

    def first(self, name: str, missing: float) -> Lazy:
        """Each event's first value."""
        return Lazy(self.store.dtype(name), lambda: self[name].first(missing))


def joined(
    offsets: Callable[[], list[np.ndarray]],
    values: Callable[[str], list[np.ndarray]],
    dtypes: Mapping[str, Any],
) -> Lists:
    """Several collections, one after another in each event."""

    @cache
    def order() -> np.ndarray:
        return np.argsort(np.concatenate([event_of(each) for each in offsets()]), kind="stable")

    def field(name: str) -> Lazy:
        return Lazy(dtypes[name], lambda: np.concatenate(values(name))[order()])

    return Lists(lambda: np.sum(offsets(), axis=0), {name: field(name) for name in dtypes})


def masses_of(pdg: np.ndarray) -> np.ndarray:
    """For formats that store no mass; 0 for an unknown code."""
    if len(pdg) and pdg.min() == pdg.max():
        return np.full(len(pdg), np.nan_to_num(mass_of(int(pdg[0]))))
    codes, code_of = np.unique(pdg, return_inverse=True)
    return np.nan_to_num(np.array([mass_of(int(code)) for code in codes]))[code_of]
