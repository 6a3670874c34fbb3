"""Memory for one chunk after another."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np


def _glibc() -> ctypes.CDLL | None:
    libc = ctypes.CDLL(None) if sys.platform == "linux" else None
    return libc if hasattr(libc, "gnu_get_libc_version") else None


def return_freed_memory() -> None:
    """glibc keeps what each thread has freed for that thread, so that a cluster's client would grow with its tasks."""
    if (libc := _glibc()) is not None:
        libc.malloc_trim(0)


@contextmanager
def keeping_memory() -> Iterator[None]:
    """Keep glibc from handing each chunk's arrays back to the system, only to fault them in again."""
    if (libc := _glibc()) is None:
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
