"""What the readers of all formats share."""

import math
from abc import ABC, abstractmethod
from typing import Any

from qstar_coffea.errors import InputError
from qstar_coffea.formats.parts import Entries, Parts
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Store


class Reader(ABC):
    """An open file of one format. `nanoevents.Source` describes the attributes."""

    format: str
    entries: int | None
    collections: list[str]

    def __init__(self, file: File) -> None:
        self._file = file
        self.choices: dict[str, str | None] = {"tracks": None, "electrons": None}
        self.warnings: list[str] = []

    @abstractmethod
    def read(self, start: int, stop: int | None) -> tuple[int, Parts]:
        """The number of events from `start` to `stop`, and their parts."""

    def cross_section(self) -> float | None:
        return None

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

    def read(self, start: int, stop: int | None) -> tuple[int, Parts]:
        start, stop, _ = slice(start, stop).indices(self.entries)
        chunk = Entries(self._store, start, max(start, stop))
        return len(chunk), self._parts(chunk)


def cross_section_in(text: Any) -> float | None:
    """The leading number of a stored cross section, if it is a usable one."""
    try:
        value = float(str(text).split()[0])
    except (ValueError, IndexError):
        return None
    return value if 0 < value < math.inf else None


def no_collection(file: str, kind: str, name: str, known: list[str]) -> InputError:
    return InputError(file, f"it has no {kind} {name!r}; it has {', '.join(known) or 'none'}")
