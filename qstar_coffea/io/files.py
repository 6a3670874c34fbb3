"""The bytes of a local or remote file. Every failure to get them is an InputError."""

import io
import os
import re
from collections.abc import Sequence
from typing import Any

from qstar_coffea.errors import InputError, UsageError, import_extra
from qstar_coffea.io.failures import fetching

_HEAD = 4096
_GAP = 32 << 10  # remote ranges closer than this are fetched as one
_REQUEST = 8 << 20


class File(io.RawIOBase):
    """A seekable binary file that also reads many ranges in one go."""

    name: str
    size: int
    head: bytes
    _position = 0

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
        self.name = name
        with fetching(name):
            self._descriptor = os.open(name.removeprefix("file://"), os.O_RDONLY | os.O_NONBLOCK)
            self.size = os.fstat(self._descriptor).st_size
            self.head = os.pread(self._descriptor, _HEAD, 0)

    def _fetch(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        assert self._descriptor is not None
        with fetching(self.name):
            return [os.pread(self._descriptor, stop - start, start) for start, stop in ranges]

    def close(self) -> None:
        if not self.closed and self._descriptor is not None:
            os.close(self._descriptor)
        super().close()


class _Remote(File):
    _whole: bytes | None = None

    def __init__(self, name: str) -> None:
        import fsspec

        if name.startswith(("root://", "roots://")):
            import_extra("fsspec_xrootd", "xrootd")
        self.name = name
        with fetching(name):
            self._system, self._path = fsspec.core.url_to_fs(name)
            size = self._system.size(self._path)
            self.head = self._system.cat_file(self._path, 0, min(size, _HEAD) if size else None)
        self.size = size or len(self.head)
        if len(self.head) == self.size:  # a small file, or a server that ignores ranges
            self._whole, self.head = self.head, self.head[:_HEAD]

    def _fetch(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        if self._whole is not None:
            return [self._whole[start:stop] for start, stop in ranges]
        starts: list[int] = []
        stops: list[int] = []
        request_of = []
        for start, stop in ranges:
            if starts and 0 <= start - stops[-1] < _GAP and stop - starts[-1] < _REQUEST:
                stops[-1] = stop
            else:
                starts.append(start)
                stops.append(stop)
            request_of.append(len(starts) - 1)
        with fetching(self.name):
            parts = self._system.cat_ranges([self._path] * len(starts), starts, stops, on_error="raise")
            for part in parts:
                if isinstance(part, Exception):
                    raise part
        if [len(part) for part in parts] != [stop - start for start, stop in zip(starts, stops, strict=True)]:
            raise InputError(self.name, "the server sent other bytes than were asked for", transient=True)
        return [
            parts[i][start - starts[i] : stop - starts[i]]
            for i, (start, stop) in zip(request_of, ranges, strict=True)
        ]


def open_file(name: str) -> File:
    return _Remote(name) if re.match(r"(?!file:)[a-z][a-z0-9+]+://", name) else _Local(name)
