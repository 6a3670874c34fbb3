"""Opening a run's files: the next ones while this one is analysed, and each as the file that was checked."""

import threading
import uuid
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from qstar_coffea.io.failures import Replaced
from qstar_coffea.io.files import File, Habits, Remote, Seal, open_file
from qstar_coffea.io.remote.held import Held
from qstar_coffea.io.remote.link import background
from qstar_coffea.io.store import MOST_FETCHED
from qstar_coffea.processor.survey import SURVEYED, open_for
from qstar_coffea.settings.card import Card
from qstar_coffea.settings.urls import is_remote

AHEAD = 6
"""Remote files that are open ahead of their turn. One takes five or six round trips in a row."""
_BYTES_AHEAD = 32 << 20
_MOST_KEPT = 128 << 20
_INDEX = 16 << 10  # a ROOT file's list of keys is usually this near its end


@dataclass(frozen=True)
class Address:
    """Where a file is, and what it was like when the run began."""

    name: str = field(compare=False)
    url: str = field(repr=False)
    seal: Seal | None = None


class Access:
    """What a process knows of a run's remote files. It travels to a worker as its name and options alone."""

    def __init__(self, options: Mapping[str, Any], run: str | None = None) -> None:
        self.options, self._run, self.habits = options, run or uuid.uuid4().hex, Habits()
        self._kept: dict[Address, tuple[Held, int]] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _access, (self._run,), {"options": self.options}

    def keep(self, address: Address, file: File, soon: bool) -> None:
        """Keep a file's bytes for its next opening. Only those needed soon push others out."""
        if isinstance(file, Remote):
            file.forget_failures()
            size, room = len(file.held), _MOST_KEPT if soon else _MOST_KEPT // 2
            with self._lock:
                room -= size + sum(size for _, size in self._kept.values())
                while soon and room < 0 and self._kept:
                    room += self._kept.popitem()[1][1]
                if room >= 0:
                    self._kept[address] = file.held, size

    def open(self, address: Address) -> File:
        file = open_file(address.url, self.options)
        try:
            with self._lock:
                kept = self._kept.pop(address, None)
            if kept is None:
                file.prefetch([(max(file.size - _INDEX, 0), file.size)], _INDEX)
            if address.seal is not None and address.seal.broken_by(file.seal()):
                raise Replaced.of(address.name)
        except BaseException:
            file.close()
            raise
        if isinstance(file, Remote):
            file.name, file.habits, file.held = address.name, self.habits, kept[0] if kept else file.held
        return file


@lru_cache(maxsize=1)
def _access(run: str) -> Access:
    return Access({}, run)


class Wanted(NamedTuple):
    """Entries of a file; with no stop, those that are read when it is first opened."""

    address: Address
    start: int = 0
    stop: int | None = None


class _Open(NamedTuple):
    address: Address
    file: File
    source: Any


class Opener:
    """Holds the file that is being read, and the remote ones that come next."""

    def __init__(self, access: Access, card: Card, chunk_size: int) -> None:
        self._access, self._card, self._chunk_size = access, card, chunk_size
        self._current: _Open | None = None
        self._again = False
        self._ahead: dict[Address, Future[_Open]] = {}

    def _expect(self, opened: _Open, wanted: Wanted, most: int) -> None:
        entries, (_, start, stop) = opened.source.entries or 0, wanted
        if stop is None:
            start, stop = 0, entries if entries <= self._chunk_size else SURVEYED
        opened.file.expect(start, stop, most)

    def _open(self, wanted: Wanted) -> _Open:
        file = self._access.open(wanted.address)
        opened = _Open(wanted.address, file, open_for(self._card, file))
        try:
            self._expect(opened, wanted, _BYTES_AHEAD)
        except BaseException:
            opened.source.close()
            raise
        return opened

    def look_ahead(self, later: Sequence[Wanted]) -> None:
        """Open the next remote files, and fetch from the open ones any columns that have come into use."""
        firsts = {wanted.address: wanted for wanted in reversed(later[:AHEAD])}
        for address, wanted in reversed(firsts.items()):
            future = self._ahead.get(address)
            if self._current and self._current.address == address:
                self._expect(self._current, wanted, MOST_FETCHED)
            elif future is None and is_remote(address.url) and len(self._ahead) < AHEAD:
                self._ahead[address] = background(self._open, wanted)
            elif future is not None and future.done() and not future.exception():
                self._expect(future.result(), wanted, _BYTES_AHEAD)

    def source(self, wanted: Wanted, later: Sequence[Wanted], again: bool = False) -> Any:
        """The open file. `again` keeps its bytes for another opening, as those of a long file always are."""
        if self._current is None or self._current.address != wanted.address:
            self._leave()
            future = self._ahead.pop(wanted.address, None)
            self.look_ahead([other for other in later if other.address != wanted.address])
            self._current = future.result() if future else self._open(wanted)
            self._again = again or (self._current.source.entries or 0) > self._chunk_size
        self._expect(self._current, wanted, MOST_FETCHED)
        self.look_ahead(later)
        return self._current.source

    def _leave(self) -> None:
        if self._current is not None:
            opened, self._current = self._current, None
            if self._again:
                self._access.keep(opened.address, opened.file, soon=True)
            opened.source.close()

    def close(self) -> None:
        """Close everything. The opener can be used again, as it is after a failure."""
        self._leave()
        while self._ahead:
            self._ahead.popitem()[1].add_done_callback(lambda f: f.exception() or f.result().source.close())
