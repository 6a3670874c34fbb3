"""An open event file."""

import math
from abc import ABC, abstractmethod
from typing import Any, Self

import awkward as ak

from qstar_coffea.errors import InputError
from qstar_coffea.nanoevents.assemble import Chunk, Parts, assemble
from qstar_coffea.nanoevents.files import File
from qstar_coffea.nanoevents.store import Store


class Source(ABC):
    """An open event file of any format. Use it in a `with` block, and its lazy events inside that."""

    format: str
    entries: int | None
    """The number of events; None for text, which is streamed."""
    collections: list[str]
    warnings: list[str]
    """Complete once the file has been read."""

    def __init__(self, file: File) -> None:
        self._file = file
        self._choices: dict[str, str | None] = {"tracks": None, "electrons": None}
        self.warnings = []

    @abstractmethod
    def events(self, start: int = 0, stop: int | None = None) -> ak.Array:
        """Events `start` to `stop`, or fewer at the end of the file."""

    def cross_section(self) -> float | None:
        """The file's last estimate in pb; for text, the last one seen."""
        return None

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class StoreSource(Source):
    """A source whose events are the entries of a tree or table."""

    entries: int

    def __init__(self, file: File, store: Store) -> None:
        super().__init__(file)
        self._store, self.entries, self.collections = store, store.entries, store.names

    def close(self) -> None:
        self._store.release()
        super().close()

    @abstractmethod
    def _parts(self, chunk: Chunk) -> Parts: ...

    def _optional_weight(self, chunk: Chunk, name: str | None) -> Parts:
        """The first of a list of weights, unless it is empty in this chunk and at the start of the file."""
        if name is None or name not in self._store:
            return {}
        if len(chunk[name].values) or len(self._store.read(name, 0, min(self.entries, 1)).values):
            return {"weight": chunk.first(name, missing=1)}
        return {}

    def events(self, start: int = 0, stop: int | None = None) -> ak.Array:
        start, stop, _ = slice(start, stop).indices(self.entries)
        chunk = Chunk(self._store, start, max(start, stop))
        return assemble(len(chunk), self._parts(chunk), self._choices)


def cross_section_in(text: Any) -> float | None:
    """The leading number of a stored cross section, if it is a usable one."""
    try:
        value = float(str(text).split()[0])
    except (ValueError, IndexError):
        return None
    return value if 0 < value < math.inf else None


def no_collection(file: str, kind: str, name: str, known: list[str]) -> InputError:
    return InputError(file, f"it has no {kind} {name!r}; it has {', '.join(known) or 'none'}")
