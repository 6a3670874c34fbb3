"""A file that appears whole or not at all, and telling a killed writer's leftovers from a live one's work."""

import hashlib
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.settings.urls import expanded

_DAY = 86_400


def lock(file: IO[Any]) -> bool | None:
    """Lock a file until it is closed. False if another has the lock; None where the file system has no locks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True


def abandoned(path: Path) -> bool:
    """Whether the process that locked this file is gone. Without locks, whether a day has passed."""
    with path.open("r+b") as file:
        free = lock(file)
    return time.time() - path.stat().st_mtime > _DAY if free is None else free


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[IO[bytes]]:
    def refuse_to_replace() -> None:
        if path.exists() and not path.is_file():
            raise UsageError(f"{path}: this is not a file; give the name of the file to write")
        if path.exists() and not overwrite:
            raise UsageError(f"{path}: the file exists; choose another name, or pass --overwrite")

    path = expanded(path)
    stem = f".qstar-{hashlib.blake2b(bytes(Path(path.name)), digest_size=6).hexdigest()}"
    partial = path.parent / f"{stem}-{uuid.uuid4().hex}.part"
    try:
        refuse_to_replace()
        path.parent.mkdir(parents=True, exist_ok=True)
        for leftover in path.parent.glob(f"{stem}-*.part"):
            with suppress(OSError):
                if abandoned(leftover):
                    leftover.unlink()
        try:
            with partial.open("x+b") as stream:
                lock(stream)
                yield stream
            refuse_to_replace()  # Another job may have taken the name meanwhile.
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise QstarError(f"{path}: cannot write: {error.strerror or error}") from None
