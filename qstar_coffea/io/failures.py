"""Telling a bad file from a bug: only what fails inside these guards is blamed on the file."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

from qstar_coffea.errors import InputError, QstarError
from qstar_coffea.settings.urls import is_remote, without_secrets

_LASTING = {errno.EISDIR, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP, errno.ESPIPE}


_BUSY = (408, 429, 502, 503, 504)


class Unreachable(InputError):
    """The server gives no answer, or says that it is busy. That tells nothing about the file."""


class Replaced(QstarError):
    """Not an InputError, since it is never skipped: events of two files may have been mixed."""

    @classmethod
    def of(cls, file: str) -> "Replaced":
        return cls(f"{file}: the file was changed or replaced during the run; run again once it is final")


def _first_line(error: BaseException) -> str:
    return without_secrets(next(iter(str(error).strip().splitlines()), "")) or type(error).__name__


def _diagnose(file: str, error: BaseException) -> InputError:
    text = _first_line(error)
    status = getattr(error, "status", None)
    if isinstance(status, int) and status >= 400:
        reason = f"{'no such file: ' * (status in (404, 410))}the server answered HTTP {status}"
        return Unreachable(file, reason, True) if status in _BUSY else InputError(file, reason, status >= 500)
    # fsspec reports every failed request as a missing file, with the real failure as its cause.
    if isinstance(error, FileNotFoundError) and error.__cause__ is not None:
        return _diagnose(file, error.__cause__)
    if isinstance(error, FileNotFoundError):
        return InputError(file, "no such file")
    if isinstance(error, PermissionError):
        return InputError(file, "permission denied")
    if isinstance(error, OSError) and error.errno in _LASTING:
        return InputError(file, (error.strerror or text).lower())
    network = type(error).__module__.startswith("aiohttp") or isinstance(
        error, ConnectionError | TimeoutError
    )
    if isinstance(error, ValueError):  # a wrong URL, or a certificate that does not hold
        return InputError(file, f"cannot be read: {text}")
    if network and is_remote(file):
        return Unreachable(file, f"cannot be read: {text}", True)
    return InputError(file, f"cannot be read: {text}", isinstance(error, OSError))


@contextmanager
def fetching(file: str) -> Iterator[None]:
    """Around a call to the operating system or the network."""
    try:
        yield
    except (QstarError, MemoryError):
        raise
    except Exception as error:
        raise _diagnose(file, error) from None  # the cause could show a URL's secrets


@contextmanager
def decoding(file: str, what: str) -> Iterator[None]:
    """Around a call that decompresses or deserialises. Libraries raise all kinds of errors for bad bytes."""
    try:
        yield
    except (QstarError, MemoryError):
        raise
    except Exception as error:
        raise InputError(file, f"{what}: {_first_line(error)}") from error
