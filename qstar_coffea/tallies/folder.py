"""Result folders appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qstar_coffea.errors import QstarError, UsageError

_OURS = {"summary.json", "histograms.zip", "histograms.root", "report.html", "plots", "pairs"}


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a place that holds anything, or with `overwrite`, anything but a result."""
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} exists and is not a folder")
    names = {path.name for path in folder.iterdir()} if folder.exists() else set()
    if names and "summary.json" not in names:
        raise UsageError(f"{folder} is neither empty nor a result; choose another folder")
    if names and not overwrite:
        raise UsageError(f"{folder} already holds a result; choose another folder, or add --overwrite")
    if folder.resolve() == Path.cwd():
        raise UsageError("the result cannot replace the current folder; name a folder in it")


@contextmanager
def writing(folder: Path) -> Iterator[None]:
    """Turn a full disk or a forbidden place into a clear error."""
    try:
        yield
    except OSError as error:
        raise QstarError(f"{folder}: cannot write the result: {error}") from None


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """A new folder that takes the place of `folder` if the block ends well. The user's own files in it stay."""
    check_free(folder, overwrite)
    folder = folder.resolve()
    with writing(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as scratch:
            new = Path(scratch, "new")
            new.mkdir()
            yield new
            if folder.exists():
                for path in folder.iterdir():
                    if path.name not in _OURS and not (new / path.name).exists():
                        link_or_copy(path, new / path.name)
                folder.rename(Path(scratch, "old"))
            new.rename(folder)


def link_or_copy(source: Path | str, target: Path | str) -> None:
    """Duplicate a file or folder, by hard links where the file system has them."""
    if Path(source).is_dir() and not Path(source).is_symlink():
        shutil.copytree(source, target, symlinks=True, copy_function=link_or_copy)
        return
    try:
        os.link(source, target, follow_symlinks=False)
    except OSError:
        shutil.copy2(source, target, follow_symlinks=False)
