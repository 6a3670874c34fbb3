"""The bytes of a local or remote file. Every failure to get them is an InputError."""

import hashlib
import io
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qstar_coffea.errors import InputError, UsageError
from qstar_coffea.io.failures import fetching
from qstar_coffea.io.remote.held import Held
from qstar_coffea.io.remote.link import AnyLink, Link, Span, Stamp, awaited, background
from qstar_coffea.settings.urls import XROOTD, expanded, is_remote, scheme_of, without_tree

HEAD = 4096
_TAIL = 1024
_BLOCK, _BLOCKS_AHEAD = 1 << 20, 8  # of a file that is read from start to end


class Seal(NamedTuple):
    """Enough of a file to notice, in another process too, that it has been replaced."""

    size: int
    digest: bytes
    stamp: Stamp | None

    def broken_by(self, now: "Seal") -> bool:
        return self[:2] != now[:2] or bool(self.stamp and self.stamp.contradicts(now.stamp))


@dataclass
class Habits:
    """The columns that have been read from remote files, and so will be wanted from the next one too."""

    columns: set[str] = field(default_factory=set)
    sampled: set[str] = field(default_factory=set)
    """Those of which single entries are read, as of the cross section."""
    chunks: int = 0


class File(io.RawIOBase):
    """A seekable binary file that also reads many ranges in one go."""

    name: str
    size: int
    head: bytes
    stamp: Stamp | None = None
    habits: Habits | None = None
    """None for a local file, of which nothing is fetched ahead."""
    _position = 0

    def __init__(self, name: str) -> None:
        self.name = name
        self.stores: list[Any] = []

    def _fetch(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        raise NotImplementedError

    def ranges(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        if self.closed:
            raise UsageError(f"{self.name} is closed; use its events inside the `with` block")
        end = max((stop for _, stop in ranges), default=0)
        if end > self.size:
            raise InputError(self.name, f"truncated: it has {self.size} bytes but needs at least {end}")
        parts = self._fetch(ranges)
        if [len(part) for part in parts] != [stop - start for start, stop in ranges]:
            raise InputError(self.name, "a read returned fewer bytes than the file holds", transient=True)
        return parts

    def prefetch(self, ranges: Sequence[Span], most: int) -> bool:
        """Start to fetch these ranges, unless that takes more than so many bytes."""
        return False

    def expect(self, start: int, stop: int, most: int) -> None:
        """Start to fetch the usual columns of these entries; of text, the first blocks."""
        for store in self.stores:
            store.prefetch(start, stop, most)
        if not self.stores:
            self.prefetch([(0, min(self.size, _BLOCK * _BLOCKS_AHEAD))], most)

    def seal(self) -> Seal:
        (tail,) = self.ranges([(max(self.size - _TAIL, 0), self.size)])
        return Seal(self.size, hashlib.blake2b(self.head + tail, digest_size=12).digest(), self.stamp)

    def close(self) -> None:
        self.stores.clear()
        super().close()

    def read(self, size: int | None = -1) -> bytes:
        stop = self.size if size is None or size < 0 else min(self._position + size, self.size)
        if stop <= self._position:
            return b""
        (data,) = self.ranges([(self._position, stop)])
        self._position = stop
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = int(offset) + (0, self._position, self.size)[whence]
        return self._position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


class _Local(File):
    _descriptor: int | None = None

    def __init__(self, name: str) -> None:
        super().__init__(name)
        with fetching(name):
            self._descriptor = os.open(expanded(name.removeprefix("file://")), os.O_RDONLY | os.O_NONBLOCK)
            self.size = os.fstat(self._descriptor).st_size
            self.head = os.pread(self._descriptor, HEAD, 0)

    def _fetch(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        assert self._descriptor is not None
        with fetching(self.name):
            return [os.pread(self._descriptor, stop - start, start) for start, stop in ranges]

    def close(self) -> None:
        if not self.closed and self._descriptor is not None:
            os.close(self._descriptor)
        super().close()


def _link(url: str, options: Mapping[str, Any]) -> Link:
    """Each protocol's library loads only when it is needed."""
    if scheme_of(url) in XROOTD:
        from qstar_coffea.io.remote.xrootd import XRootDLink

        return XRootDLink(url, options)
    if scheme_of(url) in ("http", "https"):
        from qstar_coffea.io.remote.http import HttpLink

        return HttpLink(url, options)
    return AnyLink(url, options)


class Remote(File):
    """A file on a server. Only one thread may use it at a time; its requests run in others."""

    def __init__(self, url: str, options: Mapping[str, Any], head: int = HEAD) -> None:
        self._link = link = _link(url, options)
        super().__init__(link.name)
        self.held, self.habits = Held(), Habits()
        self._wanted: list[Sequence[Span]] = []

        def first() -> list[bytes]:
            with fetching(link.name):
                return [link.open(head)]

        (start,) = awaited(answer := background(first), link.server)
        if link.size is None or len(start) != min(head, link.size):
            raise InputError(self.name, "the server's answer does not tell the file's size", transient=True)
        self.size, self.stamp, self.head = link.size, link.stamp, start[:HEAD]
        self.held.add([(0, len(start))], answer)

    def _request(self, holes: list[Span], wanted: Sequence[Span]) -> None:
        link, spans = self._link, self.held.requests(holes, self._link.gap)

        def fetch() -> list[bytes]:
            with fetching(link.name):
                parts = link.fetch(spans)
            if [len(part) for part in parts] != [stop - start for start, stop in spans]:
                raise InputError(link.name, "the server sent other bytes than were asked for", transient=True)
            return parts

        self.held.trim([span for spans in (*self._wanted, wanted) for span in spans])
        self.held.add(spans, background(fetch))

    def prefetch(self, ranges: Sequence[Span], most: int) -> bool:
        ranges = [(start, stop) for start, stop in ranges if 0 <= start < stop <= self.size]
        holes = self.held.missing(ranges)
        if sum(stop - start for start, stop in holes) > most:
            return False
        if ranges not in self._wanted:
            self._wanted = [*self._wanted[-1:], ranges]  # this chunk's and the next one's
        if holes:
            self._request(holes, ranges)
        return True

    def _fetch(self, ranges: Sequence[Span]) -> list[bytes]:
        if any(start < 0 for start, _ in ranges):
            raise InputError(self.name, "damaged: it points to a place before its start")
        if holes := self.held.missing(ranges):
            self._request(holes, ranges)
        try:
            return [
                b"".join(
                    memoryview(awaited(part.answer, self._link.server))[
                        max(start - part.start, 0) : stop - part.start
                    ]
                    for part in self.held.within(start, stop)
                )
                for start, stop in ranges
            ]
        except InputError:
            self.forget_failures()
            raise

    def forget_failures(self) -> None:
        """Keep only what has arrived, so that the rest is asked for again."""
        self.held.drop(lambda part: not part.answer.done() or part.answer.exception() is not None)

    def read(self, size: int | None = -1) -> bytes:
        if size is not None and size >= _BLOCK and not self.stores:  # text, which is read in order
            starts = range(self._position, self.size, size)[:_BLOCKS_AHEAD]
            for start in starts:
                self.prefetch([(start, min(start + size, self.size))], size)
        return super().read(size)

    def close(self) -> None:
        if not self.closed and hasattr(self, "stores"):
            self._link.close()
            self.held = Held()
            super().close()


def open_file(name: "str | os.PathLike[str] | File", options: Mapping[str, Any] | None = None) -> File:
    """A path or URL, with fsspec's storage options. A file that is open already is given back."""
    if isinstance(name, File):
        return name
    name = without_tree(os.fspath(name))
    return Remote(name, options or {}) if is_remote(name) else _Local(name)
