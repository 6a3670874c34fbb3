"""What the readers of all formats share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qstar_coffea.errors import InputError
from qstar_coffea.formats.cross_sections import sampled
from qstar_coffea.formats.parts import Entries, Parts
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Column, Store


class Batch(NamedTuple):
    """A range of events."""

    start: int
    length: int
    parts: Parts
    weight: Callable[[str], np.ndarray | None]
    """Each event's weight of this name; None if the file has none."""
    member: Callable[[str], Column | None] = lambda name: None
    """A stored member of the tracks, in the rows of `reco`. A row from another collection is masked."""


class Reader(ABC):
    """An open file of one format. `nanoevents.Source` describes the attributes."""

    format: str
    entries: int | None
    collections: list[str]
    pid: tuple[str, ...] = ()
    true_pid: bool | None = False
    """Whether the tracks' PID is the truth; None if only a comparison can tell."""

    def __init__(self, file: File) -> None:
        self._file = file
        self.choices: dict[str, str | None] = {"tracks": None, "electrons": None}
        self.warnings: list[str] = []
        self._known: np.ndarray | None = None

    @abstractmethod
    def read(self, start: int, stop: int | None) -> Batch:
        """The events from `start` to `stop`."""

    def estimates(self) -> np.ndarray:
        """The rows of `cross_sections.Estimate`, in the order of the file."""
        if self._known is None:
            self._known = self._read_estimates()
        return self._known

    def _read_estimates(self) -> np.ndarray:
        return np.empty((0, 3))

    def weight_names(self) -> list[str]:
        return []

    def weight_doubt(self) -> str | None:
        """Why the weight that is taken as nominal may not be."""
        return None

    def weight_elsewhere(self) -> bool:
        """Whether the nominal weight is not the one in podio's header, which is all that a schema can give."""
        return False

    def member_names(self) -> list[str]:
        return []

    def close(self) -> None:
        self._file.close()


class StoreReader(Reader):
    """A reader whose events are the entries of a tree or table."""

    entries: int

    def __init__(self, file: File, store: Store) -> None:
        super().__init__(file)
        self._store, self.entries, self.collections = store, store.entries, store.names

    def close(self) -> None:
        self._store.release()
        super().close()

    @abstractmethod
    def _parts(self, chunk: Entries) -> Parts: ...

    def _optional_weight(self, chunk: Entries, name: str | None) -> Parts:
        """The first of a list of weights, unless it is empty in this chunk and at the start of the file."""
        if name is None or name not in self._store:
            return {}
        if len(chunk[name].values) or len(self._store.read(name, 0, min(self.entries, 1)).values):
            return {"weight": chunk.first(name, missing=1)}
        return {}

    def _weight(self, chunk: Entries, name: str) -> np.ndarray | None:
        return None

    def _member(self, chunk: Entries, name: str) -> Column | None:
        return None

    def _count(self, name: str) -> int:
        """How many values the last event has in this column."""
        if not self.entries or name not in self._store:
            return 0
        return len(self._store.read(name, self.entries - 1, self.entries).values)

    def _members_of(self, collection: str | None) -> list[str]:
        names = (path.rpartition("/")[2].partition(".") for path in self._store.columns())
        return [member for own, _, member in names if own == collection and member]

    def _estimates_in(self, *columns: str) -> np.ndarray:
        """From the columns of the cross section and, if there is one, of its error."""
        found = np.zeros((len(entries := sampled(self.entries)), 3))
        found[:, 0] = entries
        for i, name in enumerate(columns, 1):
            if name in self._store:
                found[:, i] = [self._store.read(name, entry, entry + 1).first(0)[0] for entry in entries]
        return found

    def read(self, start: int, stop: int | None) -> Batch:
        start, stop, _ = slice(start, stop).indices(self.entries)
        chunk = Entries(self._store, start, max(start, stop))
        more = partial(self._weight, chunk), partial(self._member, chunk)
        return Batch(start, len(chunk), self._parts(chunk), *more)


def no_collection(file: str, kind: str, name: str, known: list[str]) -> InputError:
    return InputError(file, f"it has no {kind} {name!r}; it has {', '.join(known) or 'none'}")
