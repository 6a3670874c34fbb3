"""Memory for one chunk after another."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np


@contextmanager
def keeping_memory() -> Iterator[None]:
    """Keep glibc from handing each chunk's arrays back to the system, only to fault them in again."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "gnu_get_libc_version"):
        yield
        return
    trim_threshold, mmap_threshold = -1, -3
    libc.mallopt(mmap_threshold, 32 << 20)
    libc.mallopt(trim_threshold, 512 << 20)
    # numpy asks for huge pages for these. Never touched, they leave that stretch of the heap marked for the loops.
    with suppress(MemoryError):  # under a batch job's limit on addresses
        stretch = [np.empty(31 << 20, np.uint8) for _ in range(10)]
        del stretch
    try:
        yield
    finally:
        libc.mallopt(trim_threshold, 64 << 20)  # both as glibc sets them itself once it has seen large arrays
