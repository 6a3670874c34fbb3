"""A file that appears whole or not at all."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from qstar_coffea.errors import QstarError, UsageError


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[IO[bytes]]:
    def refuse_to_replace() -> None:
        if path.exists() and not path.is_file():
            raise UsageError(f"{path}: this is not a file; give the name of the file to write")
        if path.exists() and not overwrite:
            raise UsageError(f"{path}: the file exists; choose another name, or pass --overwrite")

    partial = path.parent / f".qstar-{uuid.uuid4().hex}.part"
    try:
        refuse_to_replace()
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("x+b") as stream:
                yield stream
            refuse_to_replace()  # Another job may have taken the name meanwhile.
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise QstarError(f"{path}: cannot write: {error.strerror or error}") from None
