"""Result folders appear whole or not at all, and replacing one removes only what we wrote."""

import glob
import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.io.atomic import abandoned, lock
from qstar_coffea.settings.urls import expanded

log = logging.getLogger("qstar_coffea")

MANIFEST = ".qstar-files"
"""Lists what we wrote besides a result's data: the page, the pictures, and a study's files."""
_DATA = re.compile(r"summary\.json|histograms\.(zip|root)|pairs/part-\d{6,}\.parquet")


def _files(folder: Path) -> set[str]:
    """Everything below a folder but its real subfolders, as relative names. Links are not followed."""
    return {
        path.relative_to(folder).as_posix()
        for parent, folders, files in os.walk(folder)
        for path in (Path(parent, name) for name in folders + files)
        if path.is_symlink() or not path.is_dir()
    }


def _is_result(folder: Path) -> bool:
    try:
        return "qstar_coffea" in json.loads((folder / "summary.json").read_bytes())["versions"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def _drawn(folder: Path) -> set[str]:
    """What the manifest lists. A result from before there were manifests names its pictures in its page."""
    with suppress(OSError, ValueError, TypeError):
        return {MANIFEST, *json.loads((folder / MANIFEST).read_bytes())}
    with suppress(OSError):
        page = (folder / "report.html").read_text("utf-8", "replace")
        if "<title>q* report</title>" in page:
            stems = re.findall(r"\((plots/\w+)\.pdf\)</figcaption>", page)
            return {"report.html", *(f"{stem}.{kind}" for stem in stems for kind in ("png", "pdf"))}
    return set()


def _clean_up(folder: Path) -> None:
    """Remove what a killed save left beside the folder. If it had moved the old result away, bring that back."""
    for scratch in folder.parent.glob(f".{glob.escape(folder.name)}.{'[a-z0-9_]' * 8}"):
        with suppress(OSError):
            names = {path.name for path in scratch.iterdir()}
            ours = names and (names >= {"lock", "new"} or names <= {"lock", "new", "old"})
            if ours and ("lock" not in names or abandoned(scratch / "lock")):
                if "old" in names and "new" in names:
                    (scratch / "old").rename(folder)  # fails, and so keeps it, if the place is taken
                shutil.rmtree(scratch)


def check_free(folder: Path, overwrite: bool) -> None:
    """Refuse a place that holds anything, or with `overwrite`, anything but our own output."""
    folder = expanded(folder)
    _clean_up(folder.resolve())
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} exists and is not a folder")
    if folder.exists() and any(folder.iterdir()):
        if not ((folder / MANIFEST).exists() or _is_result(folder)):
            raise UsageError(f"{folder} is neither empty nor a result; choose another folder")
        if not overwrite:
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
def _scratch(folder: Path) -> Iterator[Path]:
    """A hidden folder beside `folder`, with an empty `new` in it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=f".{folder.name}.", dir=folder.parent))
    try:
        with (scratch / "lock").open("wb") as held:
            lock(held)
            (scratch / "new").mkdir()
            yield scratch
    finally:
        if (scratch / "old").exists() and (scratch / "new").exists():  # interrupted between the two moves
            (scratch / "old").rename(folder)
        shutil.rmtree(scratch, ignore_errors=True)


def _list_in_manifest(folder: Path, written: set[str]) -> None:
    if listed := sorted(name for name in written - {MANIFEST} if not _DATA.fullmatch(name)):
        (folder / MANIFEST).write_text(json.dumps(listed, indent=1), "utf-8")


def _aside(path: Path, folder: Path) -> Path:
    """A free name for a user's file whose own name we need."""
    names = (path.with_name(f"{path.stem}.kept{i or ''}{path.suffix}") for i in count())
    free = next(name for name in names if not os.path.lexists(name))
    log.warning("Warning: your file %s in %s is kept as %s.", path.name, folder, free.name)
    return free


def _carry_over(old: Path, new: Path, ours: set[str], top: Path) -> None:
    """Duplicate in `new` all that is in `old` and not ours."""
    for path in old.iterdir():
        name, target = path.relative_to(top).as_posix(), new / path.name
        is_folder = path.is_dir() and not path.is_symlink()
        if is_folder and (target.is_dir() or any(own.startswith(f"{name}/") for own in ours)):
            target.mkdir(exist_ok=True)
            _carry_over(path, target, ours, top)
            if not any(target.iterdir()):
                target.rmdir()
        elif name not in ours:
            link_or_copy(path, _aside(target, top) if os.path.lexists(target) else target)


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """A new folder that takes the place of `folder` if the block ends well. The user's own files in it stay."""
    check_free(folder, overwrite)
    folder = expanded(folder).resolve()
    with writing(folder), _scratch(folder) as scratch:
        new = scratch / "new"
        yield new
        _list_in_manifest(new, _files(new))
        if folder.exists():
            check_free(folder, overwrite)  # another job may have taken the place meanwhile
            data = set(filter(_DATA.fullmatch, _files(folder))) if _is_result(folder) else set()
            _carry_over(folder, new, _drawn(folder) | data, folder)
            folder.rename(scratch / "old")
        new.rename(folder)


@contextmanager
def added_to(folder: Path) -> Iterator[Path]:
    """An empty folder whose files join a result's if the block ends well, in place of the plots that we drew before."""
    folder = expanded(folder).resolve()
    with writing(folder), tempfile.TemporaryDirectory(prefix="qstar-") as scratch:
        yield Path(scratch)
        ours, written = _drawn(folder), _files(Path(scratch))
        for name in written - ours:
            if os.path.lexists(folder / name):
                (folder / name).rename(_aside(folder / name, folder))
        _list_in_manifest(folder, ours | written)
        for name in sorted(written):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(Path(scratch, name), folder / name)
        stale = {name for name in (ours - written) & _files(folder) if name.startswith("plots/")}
        for name in stale:
            (folder / name).unlink()
        _list_in_manifest(folder, (ours | written) - stale)


def link_or_copy(source: Path | str, target: Path | str) -> None:
    """Duplicate a file or folder, by hard links where the file system has them."""
    if Path(source).is_dir() and not Path(source).is_symlink():
        shutil.copytree(source, target, symlinks=True, copy_function=link_or_copy)
        return
    try:
        os.link(source, target, follow_symlinks=False)
    except OSError:
        shutil.copy2(source, target, follow_symlinks=False)
