"""From what a user types to datasets of files: paths, URLs, folders, globs, lists and filesets."""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import fsspec

from qstar_coffea.errors import InputError, UsageError
from qstar_coffea.execution.filesets import datasets_of, parse_fileset
from qstar_coffea.settings.samples import Sample
from qstar_coffea.settings.textfiles import encoding_of, read_text

DEFAULT_DATASET = "events"

_EVENT_STARTS = (b"root\0", b"PAR1", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_EVENT_NAME = re.compile(r"\.(root|parquet|hepmc[23]?)(\.(gz|bz2|xz|zst|zstd))?$", re.IGNORECASE)
_TEXT_SUFFIXES = (".txt", ".list", ".lst", ".json", ".yaml", ".yml")


@dataclass
class Fileset:
    files: dict[str, list[str]] = field(default_factory=dict)
    samples: dict[str, Sample] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def is_url(name: str) -> bool:
    return bool(re.match(r"[A-Za-z][A-Za-z0-9+]+://", name))


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError:
        return b""


def _holds_events(path: Path) -> bool:
    """By content, or by name: a damaged event file must be reported, not passed over."""
    head = _head(path)
    return head.startswith(_EVENT_STARTS) or b"HepMC::" in head or bool(_EVENT_NAME.search(path.name))


def _names_files(path: Path) -> bool:
    """Whether this is a list or a fileset."""
    if not os.path.isfile(path) or _holds_events(path):  # noqa: PTH113
        return False
    head = _head(path)
    text = head.decode(encoding_of(head), "replace")[:-1]
    return path.suffix.lower() in _TEXT_SUFFIXES or (bool(text) and not re.search("[\0-\x08\ufffd]", text))


def _remote(url: str) -> list[str]:
    if url.startswith("http") or "*" not in urlsplit(url).path:
        return [url]
    try:
        system, pattern = fsspec.url_to_fs(url)
        return sorted(system.unstrip_protocol(match) for match in system.glob(pattern)) or [url]
    except (OSError, ImportError, ValueError) as error:
        raise InputError(url, f"cannot be listed: {error}") from None


def _exists(path: Path) -> bool:
    return os.path.lexists(path)  # unlike Path.exists, never raises for a name that is too long


def files_of(name: str, base: Path, notes: list[str]) -> list[str]:
    """The files that one name stands for. A name that matches nothing is kept, so that the run reports it."""
    if name.startswith("file://"):
        name = unquote(urlsplit(name).path)
    if is_url(name):
        return _remote(name)
    name = os.path.expanduser(name)  # noqa: PTH111
    if not _exists(base / name) and _exists(base / name.replace("\\", "/")):
        name = name.replace("\\", "/")
    path = (base / name).absolute()
    if os.path.isdir(path):  # noqa: PTH112
        inside = sorted(p for p in path.iterdir() if not p.name.startswith("."))
        files = [p for p in inside if not p.is_dir() and _holds_events(p)]
        if not files:
            raise InputError(
                str(path), "the folder holds no event file; for its subfolders, use a glob with **"
            )
        if others := [p.name for p in inside if p not in set(files)]:
            notes.append(
                f"Not event files, and left out of {path}: {', '.join(others[:5])}{' ...' * (len(others) > 5)}"
            )
        return [str(p) for p in files]
    matches = [] if _exists(path) else sorted(glob.glob(name, root_dir=base, recursive=True))  # noqa: PTH207
    return [str((base / match).absolute()) for match in matches if not (base / match).is_dir()] or [str(path)]


def _listed(text: str, path: Path) -> list[str]:
    names = []
    for number, line in enumerate(text.split("\n"), 1):
        name = line.strip()
        if re.search("[\0-\x08]", name):
            raise UsageError(f"{path}: line {number} is not text")
        if not (name and _exists(path.parent / name)):
            name = re.sub(r"(^|\s+)#.*", "", name)
            name = name[1:-1] if len(name) > 1 and name[0] == name[-1] in "'\"" else name
        names += [name] if name else []
    if not names:
        raise UsageError(f"{path}: the list names no file")
    return names


def gather(inputs: Iterable[Any]) -> Fileset:
    """The datasets that `inputs` name. Loose files and lists make up one dataset, called "events"."""
    fileset = Fileset()

    def add(dataset: str, names: Iterable[str], sample: Sample, base: Path) -> None:
        if fileset.samples.setdefault(dataset, sample) != sample:
            raise UsageError(f"the dataset {dataset} is given twice, with different metadata")
        fileset.files.setdefault(dataset, []).extend(
            f for name in names for f in files_of(name, base, fileset.notes)
        )

    for given in inputs:
        if isinstance(given, Mapping):
            for dataset in datasets_of(given, "the fileset", fileset.notes):
                add(*dataset, Path())
        elif is_url(str(given)) or not _names_files(path := Path(given)):
            add(DEFAULT_DATASET, [str(given)], Sample(), Path())
        elif (parsed := parse_fileset(text := read_text(path), path)) is not None:
            for dataset in datasets_of(parsed, path, fileset.notes):
                add(*dataset, path.parent)
        else:
            names = _listed(text, path)
            if path.suffix.lower() not in _TEXT_SUFFIXES and not any(
                is_url(n) or _exists(path.parent / n) or "*" in n for n in names
            ):
                names = [path.name]  # not a list after all: the reader will say what it is
            add(DEFAULT_DATASET, names, Sample(), path.parent)
    if not fileset.files:
        raise UsageError("no input is given")
    return fileset
