"""Reading branches of plain numbers straight from their baskets, with one copy after decompression."""

import io
import lzma
import struct
from typing import Any, NamedTuple

import cramjam
import numpy as np
import xxhash

from qstar_coffea.errors import InputError
from qstar_coffea.io.failures import decoding
from qstar_coffea.io.files import File
from qstar_coffea.io.store import Column

try:
    from deflate import zlib_decompress as _inflate
except ImportError:  # isal gives the same bytes at about 0.6 of libdeflate's speed
    from isal import isal_zlib

    def _inflate(block: Any, size: int) -> bytes:  # type: ignore[misc]
        return isal_zlib.decompress(block, bufsize=size + 1)


_LEAVES = {"TLeafB": "i1", "TLeafS": "i2", "TLeafI": "i4", "TLeafL": "i8", "TLeafF": "f4", "TLeafD": "f8"}
# TVirtualStreamerInfo::EReadWrite
_MEMBERS = {1: "i1", 2: "i2", 3: "i4", 4: "i8", 5: "f4", 8: "f8", 16: "i8", 18: "?"}
_MEMBERS |= {11: "u1", 12: "u2", 13: "u4", 14: "u8", 17: "u8"}
_LIST_MEMBER = (31, 41)  # TBranchElement's type for a member of a TClonesArray or an STL collection
_KEY = struct.Struct(">i2xi4xh").unpack_from
_BASKET = struct.Struct(">ii").unpack_from


def decompress(file: str, what: str, data: Any, size: int) -> Any:
    """ROOT's compressed blocks. Those of zlib, LZMA and LZ4 carry checksums, which are verified."""
    if len(data) == size:
        return data
    blocks: list[Any] = []
    at = 0
    with decoding(file, what):
        while at < len(data):
            packed = int.from_bytes(data[at + 3 : at + 6], "little")
            unpacked = int.from_bytes(data[at + 6 : at + 9], "little")
            algorithm, block = bytes(data[at : at + 2]), data[at + 9 : at + 9 + packed]
            if algorithm == b"ZL":
                blocks.append(_inflate(block, unpacked))
            elif algorithm == b"ZS":
                blocks.append(cramjam.zstd.decompress(block, output_len=unpacked))
            elif algorithm == b"XZ":
                blocks.append(lzma.decompress(block))
            elif algorithm == b"L4":
                if xxhash.xxh64_digest(block[8:]) != block[:8]:
                    raise ValueError("wrong LZ4 checksum")
                blocks.append(cramjam.lz4.decompress_block(block[8:], output_len=unpacked))
            else:
                raise ValueError(f"unknown compression {algorithm!r}")
            at += 9 + packed
        if sum(map(len, blocks)) != size:
            raise ValueError("it does not have the stated length")
    return memoryview(blocks[0] if len(blocks) == 1 else b"".join(blocks))


def _usual(branch: Any, entries: int) -> bool:
    """Whether every entry is in a basket of its own record, with its offsets stored."""
    count, edges = branch.member("fWriteBasket"), branch.member("fBasketEntry")
    features = branch.member("fIOFeatures", none_if_missing=True)
    in_order = len(edges) > count >= 0 and edges[0] == 0 and (np.diff(edges[: count + 1]) >= 0).all()
    return in_order and edges[count] == entries and not (features and features.member("fIOBits"))


def spans_of(branch: Any, start: int, stop: int) -> list[tuple[int, int]]:
    """The bytes of the baskets that hold these entries."""
    count = branch.member("fWriteBasket")
    edges = branch.member("fBasketEntry")[: count + 1]
    first, last = np.searchsorted(edges, [start, stop - 1], side="right") - 1
    numbers = slice(max(first, 0), min(last + 1, count))
    seeks, sizes = (branch.member(name)[numbers].tolist() for name in ("fBasketSeek", "fBasketBytes"))
    return [(seek, seek + size) for seek, size in zip(seeks, sizes, strict=False)]


def _strings(raw: io.BytesIO, depth: int) -> Any:
    if depth:
        return [_strings(raw, depth - 1) for _ in range(struct.unpack(">I", raw.read(4))[0])]
    (size,) = struct.unpack("B", raw.read(1))
    (size,) = struct.unpack(">I", raw.read(4)) if size == 255 else (size,)
    return struct.unpack(f"{size}s", raw.read(size))[0].decode(errors="replace")


class Strings:
    """A branch of nested vectors of strings, read without the file's streamers."""

    def __init__(self, file: File, branch: Any, entries: int) -> None:
        usual = branch.classname == "TBranchElement" and _usual(branch, entries)
        self._branch, self._baskets = branch, Baskets(file, branch, "u1", jagged=True) if usual else None

    def read(self, entry: int, depth: int) -> list[Any] | None:
        """None if the entry is laid out otherwise."""
        data = self._baskets.read(entry, entry + 1).values.tobytes() if self._baskets else b""
        if int.from_bytes(data[:4]) != 0x40000000 + len(data) - 4:
            return None
        raw, strings = io.BytesIO(data[6:]), []
        try:
            if self._branch.member("fType") not in _LIST_MEMBER:
                strings = _strings(raw, depth)
            else:  # the keys or values of a map, whose size is in the parent branch
                while raw.tell() < len(data) - 6:
                    strings.append(_strings(raw, depth - 1))
        except struct.error:
            return None
        return None if raw.read(1) else strings


class _Basket(NamedTuple):
    number: int
    offsets: np.ndarray
    values: np.ndarray


class Baskets:
    """One branch. It remembers the basket in which a read ends, since the next read starts there."""

    def __init__(self, file: File, branch: Any, dtype: str, jagged: bool) -> None:
        count = branch.member("fWriteBasket")
        self.file, self.name, self.jagged = file, branch.name, jagged
        self.dtype = np.dtype(dtype)
        self._stored = self.dtype.newbyteorder(">")
        self._edges = branch.member("fBasketEntry")[: count + 1].astype(np.int64)
        self._seeks = branch.member("fBasketSeek")[:count].tolist()
        self._sizes = branch.member("fBasketBytes")[:count].tolist()
        self._unfinished: _Basket | None = None

    @classmethod
    def of(cls, file: File, branch: Any, entries: int) -> "Baskets | None":
        """None unless the branch holds a number or a bare list of them, in baskets of the usual kind."""
        leaves = branch.member("fLeaves")
        if (
            len(leaves) != 1
            or leaves[0] is None
            or leaves[0].member("fLen") != 1
            or not _usual(branch, entries)
        ):
            return None
        leaf = leaves[0]
        if leaf.classname in _LEAVES:
            dtype = _LEAVES[leaf.classname]
            dtype = dtype.replace("i", "u") if leaf.member("fIsUnsigned") else dtype
            return cls(file, branch, dtype, leaf.member("fLeafCount") is not None)
        if branch.classname == "TBranchElement" and branch.member("fType") in _LIST_MEMBER:
            member = _MEMBERS.get(branch.member("fStreamerType"))
            return cls(file, branch, member, True) if member else None
        return None

    def _decode(self, number: int, record: bytes) -> _Basket:
        first, stop = self._edges[number : number + 2].tolist()
        what = f"damaged basket of {self.name}, entries {first} to {stop}"
        with decoding(self.file.name, what):
            size, unpacked, key = _KEY(record)
            entries, last = _BASKET(record, key - 9)
        border, width = last - key, self.dtype.itemsize
        if size != len(record) or entries != stop - first or not 0 <= border <= unpacked or border % width:
            raise InputError(self.file.name, f"{what}: its header contradicts the tree's")
        data = decompress(self.file.name, what, memoryview(record)[key:], unpacked)
        if not self.jagged:
            offsets = np.arange(entries + 1)
            sound = border == entries * width
        elif sound := unpacked - border >= 4 * (entries + 1):
            offsets = np.empty(entries + 1, np.int64)
            np.subtract(np.frombuffer(data, ">i4", entries, border + 4), key, out=offsets[:-1])
            offsets[-1] = border
            sound = offsets[0] == 0 and (offsets[1:] >= offsets[:-1]).all()
            offsets >>= width.bit_length() - 1
        if not sound:
            raise InputError(self.file.name, f"{what}: its entries do not fit its length")
        return _Basket(number, offsets, np.frombuffer(data, self._stored, border // width))

    def read(self, start: int, stop: int) -> Column:
        offsets = np.zeros(stop - start + 1, np.int64)
        if start == stop:
            return Column(offsets, np.empty(0, self.dtype))
        first, last = np.searchsorted(self._edges, [start, stop - 1], side="right") - 1
        known = self._unfinished
        baskets = [known] if known is not None and known.number == first else []
        numbers = range(first + len(baskets), last + 1)
        records = self.file.ranges([(self._seeks[i], self._seeks[i] + self._sizes[i]) for i in numbers])
        baskets += map(self._decode, numbers, records)
        self._unfinished = baskets[-1] if self._edges[last + 1] > stop else None
        parts, row = [], 0
        for basket in baskets:
            edge = int(self._edges[basket.number])
            inside = basket.offsets[max(start - edge, 0) : stop - edge + 1]
            parts.append(basket.values[inside[0] : inside[-1]])
            np.add(inside, offsets[row] - inside[0], out=offsets[row : row + len(inside)])
            row += len(inside) - 1
        return Column(offsets, np.concatenate(parts, dtype=self.dtype))
