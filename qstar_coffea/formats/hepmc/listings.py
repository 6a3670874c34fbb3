"""Splitting HepMC text into events, and noticing what is cut off, corrupt or repeated."""

import bz2
import io
import lzma
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import xxhash
from isal import igzip

from qstar_coffea.errors import InputError
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File

_BLOCK = 1 << 20
_LONGEST_EVENT = 64 << 20
_DIGEST = 16
_MARKER = re.compile(rb"HepMC::(\w+)-(START|END)_EVENT_LISTING")
_NAMES = re.compile(rb"\nW +([^\n]+)")
_VERSIONS = {b"Asciiv3": 3, b"IO_GenEvent": 2}
_DECOMPRESSORS: dict[bytes, tuple[str, Callable[[Any], Any]]] = {
    b"\x1f\x8b": ("gzip", igzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
    b"\x28\xb5\x2f\xfd": ("zstd", lambda raw: pa.CompressedInputStream(pa.PythonFile(raw, "r"), "zstd")),
}


class _Borrowed(io.BufferedReader):
    """A reader that leaves its file open."""

    def close(self) -> None:
        pass


def compression_of(file: File) -> str | None:
    return next((name for magic, (name, _) in _DECOMPRESSORS.items() if file.head.startswith(magic)), None)


def blocks_of(file: File, size: int = _BLOCK) -> Iterator[bytes]:
    """The decompressed content, from its start."""
    file.seek(0)
    stream: Any = file
    for magic, (_, decompressor) in _DECOMPRESSORS.items():
        if file.head.startswith(magic):
            stream = decompressor(_Borrowed(file, size))
    while True:
        with decoding(file.name, f"truncated or damaged {compression_of(file)} data"):
            block = stream.read(size)
        if not block:
            return
        yield block


def version_of(file: File) -> int | None:
    """2 or 3 by the first listing's opening line, which is truer than the version line. None if it has none."""
    marker = _MARKER.search(next(blocks_of(file, 1 << 16), b""))
    return marker and _version(file.name, marker)


def _version(file: str, marker: re.Match[bytes]) -> int:
    if marker[1] not in _VERSIONS:
        raise InputError(file, f"HepMC listings of kind {marker[1].decode()} are not supported")
    return _VERSIONS[marker[1]]


def _pieces(file: File) -> Iterator[tuple[bytes, bool]]:
    """The text cut before every E line, whose "E " is left off; and whether each piece is the last."""
    rest = b""
    for block in blocks_of(file):
        *whole, rest = (rest + block.replace(b"\r", b"")).split(b"\nE ")
        yield from ((piece, False) for piece in whole)
        if len(rest) > _LONGEST_EVENT:
            raise InputError(file.name, f"corrupt HepMC text: no event starts within {_LONGEST_EVENT} bytes")
    yield rest, True


class Record(NamedTuple):
    """The text of one event."""

    version: int
    text: bytes
    names: tuple[str, ...]
    """Of the weights, from the head of a listing of version 3."""
    unclosed: bool
    """Whether the file ends here, with no closing line."""


def _weight_names(head: bytes) -> tuple[str, ...]:
    """HepMC separates them by a line break, written as \\|. Other writers use blanks."""
    text = found[1].decode(errors="replace").strip() if (found := _NAMES.search(head)) else ""
    return tuple(text.split("\\|") if "\\|" in text else text.split())


class Listings:
    """The events of a file, in order. One that repeats an event of an earlier listing exactly is left out."""

    def __init__(self, file: File) -> None:
        self._file = file
        self.count = 0
        self.repeats = 0
        self.unclosed = False

    def __iter__(self) -> Iterator[Record]:
        name, version, events = self._file.name, None, -1
        names: tuple[str, ...] = ()
        earlier: set[bytes] = set()
        current = bytearray()
        for piece, is_last in _pieces(self._file):
            markers = list(_MARKER.finditer(piece)) if b"HepMC::" in piece else []
            if version is not None:
                text = piece[: piece.index(b"HepMC::")].rstrip() if markers else piece.rstrip()
                digest = xxhash.xxh3_128_digest(text)
                if digest in earlier:
                    self.repeats += 1
                else:
                    current += digest
                    if not markers or markers[0][2] == b"END":
                        yield Record(version, text, names, unclosed=is_last and not markers)
            elif events >= 0 and b"\nP " in piece.partition(b"HepMC::")[0]:
                raise InputError(
                    name, f"corrupt HepMC text: an event outside any listing follows event {events}"
                )
            events += 1
            for marker in markers:
                if marker[2] == b"END":
                    version = None
                elif version is not None:
                    raise InputError(
                        name, f"a HepMC listing is cut off in event {events}, where another starts"
                    )
                else:
                    version, self.count = _version(name, marker), self.count + 1
                    names = _weight_names(piece[marker.end() :])
                    earlier.update(bytes(current[i : i + _DIGEST]) for i in range(0, len(current), _DIGEST))
                    current.clear()
        self.unclosed = version is not None
