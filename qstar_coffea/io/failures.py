"""Telling a bad file from a bug: only what fails inside these guards is blamed on the file."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from qstar_coffea.errors import InputError, QstarError

_LASTING = {errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP, errno.ESPIPE}


def _first_line(error: BaseException) -> str:
    return next(iter(str(error).strip().splitlines()), "") or type(error).__name__


def _diagnose(error: BaseException) -> tuple[str, bool]:
    """The cause, and whether another try may cure it."""
    text = _first_line(error)
    status = getattr(error, "status", None)
    if isinstance(status, int) and status >= 400:
        missing = "no such file: " if status in (404, 410) else ""
        return f"{missing}the server answered HTTP {status}", status >= 500 or status in (408, 429)
    # fsspec reports every failed HTTP request as a missing file, with the real failure as its cause.
    if isinstance(error, FileNotFoundError) and error.__cause__ is not None:
        return _diagnose(error.__cause__)
    if isinstance(error, FileNotFoundError) or "[3011]" in text:  # the numbers are XRootD's
        return "no such file", False
    if isinstance(error, PermissionError) or "[3010]" in text:
        return "permission denied", False
    if isinstance(error, OSError) and error.errno in _LASTING:
        return (error.strerror or text).lower(), False
    network = type(error).__module__.startswith("aiohttp") and not isinstance(error, ValueError)
    return f"cannot be read: {text}", isinstance(error, OSError) or network


@contextmanager
def fetching(file: str) -> Iterator[None]:
    """Around a call to the operating system or the network."""
    try:
        yield
    except (QstarError, MemoryError):
        raise
    except Exception as error:
        raise InputError(file, *_diagnose(error)) from error


@contextmanager
def decoding(file: str, what: str) -> Iterator[None]:
    """Around a call that decompresses or deserialises. Libraries raise all kinds of errors for bad bytes."""
    try:
        yield
    except (QstarError, MemoryError):
        raise
    except Exception as error:
        raise InputError(file, f"{what}: {_first_line(error)}") from error
