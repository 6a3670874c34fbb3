"""An RNTuple's description of itself: its fields and columns, and where their pages lie."""

import struct
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import xxhash

_SIZE = struct.Struct("<q").unpack_from
_COUNT = struct.Struct("<I").unpack_from
_FIELD = struct.Struct("<16xIHHI").unpack_from
_COLUMN = struct.Struct("<8xHHIHH").unpack_from
_LOCATOR = struct.Struct("<iQ").unpack_from
_REPEATED = _DEFERRED = 1
_RANGED = 2


class Role(IntEnum):
    LEAF, COLLECTION, RECORD = 0, 1, 2


class Field(NamedTuple):
    name: str
    type: str
    parent: int
    role: int
    repetition: int


class Storage(NamedTuple):
    """A physical column."""

    number: int
    type: int
    bits: int
    representation: int
    deferred: bool
    """It was added after the first entries had been written, which count as zeros."""
    limits: tuple[float, ...]


class Page(NamedTuple):
    elements: int
    start: int
    stop: int
    """Past the checksum, if it has one."""
    checksummed: bool


class Envelope(NamedTuple):
    """Where a compressed block of metadata lies, and its full length."""

    start: int
    stop: int
    length: int


def verified(data: bytes) -> bytes:
    if xxhash.xxh3_64_intdigest(memoryview(data)[:-8]) != int.from_bytes(data[-8:], "little"):
        raise ValueError("wrong checksum")
    return data


def _items(data: bytes, at: int) -> Iterator[int]:
    """Where each frame of a list starts."""
    end, count = at - _SIZE(data, at)[0], _COUNT(data, at + 8)[0]
    at += 12
    for _ in range(count):
        if at >= end:
            raise ValueError("a list is shorter than it says")
        yield at
        at += max(abs(_SIZE(data, at)[0]), 8)


def _past(data: bytes, at: int) -> int:
    return at + abs(_SIZE(data, at)[0])


def _past_strings(data: bytes, at: int, count: int) -> int:
    for _ in range(count):
        at += 4 + _COUNT(data, at)[0]
    return at


def _locator(data: bytes, at: int) -> tuple[int, int, int]:
    """The start and stop of some bytes, and where the locator ends."""
    size, start = _LOCATOR(data, at)
    if size >= 0:
        return start, start + size, at + 12
    if -size >> 24 != 1:
        raise ValueError("its pages are not in this file")
    size, start = struct.unpack_from("<QQ", data, at + 4)
    return start, start + size, at + 20


class Schema:
    """The fields, by number, with their children and columns."""

    def __init__(self) -> None:
        self.fields: list[Field] = []
        self.children: dict[int, list[int]] = {-1: []}
        self.storage: dict[int, list[Storage]] = {}
        self._physical: list[Storage] = []

    def extend(self, data: bytes, at: int) -> None:
        for item in _items(data, at):
            parent, role, flags, size = _FIELD(data, item)
            end = item + 28 + size
            kind = data[end + 4 : end + 4 + _COUNT(data, end)[0]].decode()
            repetition = _SIZE(data, _past_strings(data, end, 3))[0] if flags & _REPEATED else 0
            parent = -1 if parent == len(self.fields) else parent
            self.children.setdefault(parent, []).append(len(self.fields))
            self.fields.append(Field(data[item + 28 : end].decode(), kind, parent, role, repetition))
        for item in _items(data, at := _past(data, at)):
            kind, bits, field, flags, representation = _COLUMN(data, item)
            deferred = bool(flags & _DEFERRED)
            limits = struct.unpack_from("<dd", data, item + 20 + 8 * deferred) if flags & _RANGED else ()
            self._physical.append(Storage(len(self._physical), kind, bits, representation, deferred, limits))
            self.storage.setdefault(field, []).append(self._physical[-1])
        for item in _items(data, _past(data, at)):  # a projected field borrows another's columns
            physical, field = struct.unpack_from("<II", data, item + 8)
            self.storage.setdefault(field, []).append(self._physical[physical])


@lru_cache(maxsize=4)
def _schema(header: bytes, extension: bytes) -> Schema:
    """The files of a dataset share their header, so it is parsed once."""
    if _SIZE(header, 8)[0]:
        raise ValueError("it needs features of a later version of the format")
    schema = Schema()
    schema.extend(header, _past_strings(header, 16, 3))
    if len(extension) > 8:
        schema.extend(extension, 8)
    return schema


def described(header: bytes, footer: bytes) -> tuple[Schema, list[Envelope]]:
    """The schema, and the page lists."""
    if footer[16:24] != header[-8:]:
        raise ValueError("its footer belongs to another header")
    groups, lists = _past(footer, 24), []
    for item in _items(footer, groups):
        lists.append(Envelope(*_locator(footer, item + 36)[:2], _SIZE(footer, item + 28)[0]))
    return _schema(header, footer[24:groups]), lists


class Cluster:
    """A range of entries. Its list of columns is walked only as far as it is needed."""

    def __init__(self, data: bytes, summary: int, columns: int) -> None:
        self.first, self.entries = struct.unpack_from("<QQ", data, summary + 8)
        if self.entries >> 56:
            raise ValueError("its clusters are sharded")
        self._data, self._count = data, _COUNT(data, columns + 8)[0]
        self._places, self._rest = list[int](), _items(data, columns)

    def pages(self, column: int) -> list[Page] | None:
        """None if this cluster holds the field in another representation."""
        if column >= self._count:
            return []
        while len(self._places) <= column:
            self._places.append(next(self._rest))
        data, at, pages = self._data, self._places[column] + 12, []
        for _ in range(_COUNT(data, at - 4)[0]):
            (elements,) = struct.unpack_from("<i", data, at)
            start, stop, at = _locator(data, at + 4)
            pages.append(Page(abs(elements), start, stop + 8 * (elements < 0), elements < 0))
        return None if _SIZE(data, at)[0] < 0 else pages


def clusters_of(data: bytes) -> list[Cluster]:
    pairs = zip(_items(data, 16), _items(data, _past(data, 16)), strict=True)
    return [Cluster(data, summary, columns) for summary, columns in pairs]
