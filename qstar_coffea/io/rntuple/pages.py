"""The numbers in a page of an RNTuple."""

from typing import Any

import numpy as np

from qstar_coffea.io.baskets import decompress
from qstar_coffea.io.rntuple.envelopes import Page, Storage, verified

_BIT, _TRUNCATED, _QUANTISED = 0x00, 0x1C, 0x1D
INDEX = {0x0E, 0x0F, 0x1A, 0x1B}
_PLAIN = dict(
    enumerate(["?", "u1", "u1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "u4", "i8"])
)
_SPLIT = dict(enumerate(["i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "u4", "i8"], 0x11))
_TYPES = _PLAIN | _SPLIT | {_TRUNCATED: "f4", _QUANTISED: "f4"}


def dtype_of(column: Storage) -> np.dtype:
    if column.type not in _TYPES:
        raise ValueError(f"columns of type {column.type:#x} are not supported")
    return np.dtype(_TYPES[column.type])


def _packed(raw: np.ndarray, count: int, column: Storage) -> np.ndarray:
    """Elements that take only some bits each."""
    bits = np.unpackbits(raw, count=count * column.bits, bitorder="little")
    if column.type == _BIT:
        return bits.view(bool)
    words = np.zeros((count, 32), np.uint8)
    words[:, : column.bits] = bits.reshape(count, column.bits)
    numbers = np.packbits(words, bitorder="little").view("<u4")
    if column.type == _TRUNCATED:
        return (numbers << np.uint32(32 - column.bits)).view(np.float32)
    low, high = column.limits
    return (low + numbers * ((high - low) / (2**column.bits - 1))).astype(np.float32)


def decoded(file: str, what: str, record: bytes, page: Page, column: Storage) -> np.ndarray:
    dtype, count = dtype_of(column), page.elements
    data: Any = memoryview(verified(record))[:-8] if page.checksummed else record
    raw = np.frombuffer(decompress(file, what, data, -(-count * column.bits // 8)), np.uint8)
    if column.type in (_BIT, _TRUNCATED, _QUANTISED):
        return _packed(raw, count, column)
    if column.type not in _SPLIT:
        return raw.view(dtype.newbyteorder("<"))
    # All first bytes come first, then all second ones.
    joined = np.empty((count, dtype.itemsize), np.uint8)
    for i, plane in enumerate(raw.reshape(dtype.itemsize, count)):
        joined[:, i] = plane
    values = joined.view(dtype.newbyteorder("<"))[:, 0]
    if column.type in INDEX:
        return np.cumsum(values, dtype=dtype)
    if dtype.kind == "i":  # zigzag
        unsigned = values.view(f"<u{dtype.itemsize}")
        return ((unsigned >> 1) ^ -(unsigned & 1)).view(dtype)
    return values
