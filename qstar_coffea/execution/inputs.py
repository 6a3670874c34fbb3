"""From what a user types to datasets of files: paths, URLs, folders, globs, lists and filesets."""

import glob
import os
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from qstar_coffea.errors import InputError, UsageError
from qstar_coffea.execution.filesets import datasets_of, parse_fileset
from qstar_coffea.execution.patience import Patience
from qstar_coffea.io import signatures
from qstar_coffea.io.remote.link import side_by_side
from qstar_coffea.io.remote.listing import globbed, listing
from qstar_coffea.settings.samples import Sample
from qstar_coffea.settings.textfiles import encoding_of, read_text
from qstar_coffea.settings.urls import (
    expanded,
    is_remote,
    is_url,
    scheme_of,
    shown,
    split_query,
    without_tree,
)

DEFAULT_DATASET = "events"

_EVENT_NAME = re.compile(r"\.(root|parquet|hepmc[23]?)(\.(gz|bz2|xz|zst|zstd))?$", re.IGNORECASE)
_TEXT_SUFFIXES = (".txt", ".list", ".lst", ".json", ".yaml", ".yml")
_RUCIO_NAME = re.compile(
    r"(epic|(user|group)\.[\w.-]+):\S+|(?!x?roots?:|https?:|file:)[a-z][\w.-]+:/(?!/)\S+"
)


@dataclass
class Fileset:
    files: dict[str, list[str]] = field(default_factory=dict)
    samples: dict[str, Sample] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(signatures.HEAD)
    except OSError:
        return b""


def _holds_events(path: Path) -> bool:
    """By content, or by name: a damaged event file must be reported, not passed over."""
    return bool(_EVENT_NAME.search(path.name)) or signatures.is_event_file(_head(path))


def _names_files(path: Path) -> bool:
    """Whether this is a list or a fileset."""
    if not os.path.isfile(path) or _holds_events(path):  # noqa: PTH113
        return False
    head = _head(path)
    text = head[:4096].decode(encoding_of(head), "replace")[:-1]
    if signatures.is_generator_text(head) and not text.lstrip().startswith("{"):
        return False
    return path.suffix.lower() in _TEXT_SUFFIXES or (bool(text) and not re.search("[\0-\x08\ufffd]", text))


def _in_folder(folder: str, names: Iterable[str], events: list[str], notes: list[str]) -> list[str]:
    if not events:
        raise InputError(folder, "the folder holds no event file; for its subfolders, use a glob with **")
    if others := sorted(set(names) - set(events)):
        notes.append(
            f"Not event files, and left out of {folder}: {', '.join(others[:5])}{' ...' * (len(others) > 5)}"
        )
    return sorted(events)


def _remote(url: str, notes: list[str], patience: Patience) -> list[str]:
    """HTTP cannot list. In a remote folder, event files are told by their names."""
    path, query = split_query(without_tree(url))
    url, is_glob = path + query, glob.has_magic(path.partition("://")[2].partition("/")[2])
    if scheme_of(url).startswith("http") or (_EVENT_NAME.search(path) and not is_glob):
        return [url]
    inside = patience.retried(url, partial(listing, url, patience.options), opened_before=False)
    if inside is not None:
        names = [name for name in inside if not name.startswith(".")]
        events = [name for name in names if not inside[name] and _EVENT_NAME.search(name)]
        return [f"{path.rstrip('/')}/{name}{query}" for name in _in_folder(shown(url), names, events, notes)]
    matches = is_glob and patience.retried(url, partial(globbed, url, patience.options), opened_before=False)
    return matches or [url]


def _exists(path: Path) -> bool:
    return os.path.lexists(path)  # unlike Path.exists, never raises for a name that is too long


def _globbed(pattern: str, base: Path) -> list[Path]:
    """The longest start of the pattern that is a real folder stands for itself, whatever brackets it has."""
    path = base / pattern
    real = next((parent for parent in path.parents if os.path.isdir(parent)), base)  # noqa: PTH112
    matches = glob.glob(str(path.relative_to(real)), root_dir=real, recursive=True)  # noqa: PTH207
    return [(real / match).absolute() for match in sorted(matches) if not (real / match).is_dir()]


def _local(name: str, base: Path, notes: list[str]) -> list[str]:
    if name.startswith("file://"):
        name = unquote(urlsplit(name).path)
    name = str(expanded(name)) if name.startswith("~") else name
    if not _exists(base / name):
        name = without_tree(name)
    if not _exists(base / name) and _exists(base / name.replace("\\", "/")):
        name = name.replace("\\", "/")
    path = (base / name).absolute()
    if os.path.isdir(path):  # noqa: PTH112
        names = [p.name for p in path.iterdir() if not p.name.startswith(".")]
        events = [name for name in names if not (path / name).is_dir() and _holds_events(path / name)]
        return [str(path / name) for name in _in_folder(str(path), names, events, notes)]
    matches = [path] if _exists(path) else _globbed(name, base)
    if not matches and _RUCIO_NAME.fullmatch(name):
        raise UsageError(
            f"{name} is no file, but looks like a Rucio name. Make a list of its files, and give that:\n"
            f"    rucio replica list file --protocols root --pfns --rses isopenaccess {shlex.quote(name)} > files.txt"
        )
    return [str(match) for match in matches or [path]]


def files_of(names: list[str], base: Path, notes: list[str], patience: Patience) -> list[str]:
    """The files that these names stand for. A name that matches nothing is kept, so that the run reports it."""
    urls = [name for name in names if is_remote(name)]
    remote = side_by_side(lambda url: _remote(url, notes, patience), urls)
    return [
        file for name in names for file in (next(remote) if is_remote(name) else _local(name, base, notes))
    ]


def _may_be_file(name: str, base: Path) -> bool:
    usual = is_url(name) or _EVENT_NAME.search(without_tree(name)) or _RUCIO_NAME.fullmatch(name)
    return bool(
        usual or _exists(base / expanded(name)) or re.fullmatch(r"\S*[/*]\S*", name) or _globbed(name, base)
    )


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


def gather(inputs: Iterable[Any], patience: Patience | None = None) -> Fileset:
    """The datasets that `inputs` name. Loose files and lists make up one dataset, called "events"."""
    fileset = Fileset()

    def add(dataset: str, names: list[str], sample: Sample, base: Path) -> None:
        if fileset.samples.setdefault(dataset, sample) != sample:
            raise UsageError(f"the dataset {dataset} is given twice, with different metadata")
        files = files_of(names, base, fileset.notes, patience or Patience({}))
        fileset.files.setdefault(dataset, []).extend(files)

    for given in inputs:
        if isinstance(given, Mapping):
            for dataset in datasets_of(given, "the fileset", fileset.notes):
                add(*dataset, Path())
        elif is_url(str(given)) or not _names_files(path := expanded(given)):
            add(DEFAULT_DATASET, [str(given)], Sample(), Path())
        elif (parsed := parse_fileset(text := read_text(path), path)) is not None:
            for dataset in datasets_of(parsed, path, fileset.notes):
                add(*dataset, path.parent)
        else:
            names = _listed(text, path)
            if not any(_may_be_file(name, path.parent) for name in names):
                names = [path.name]  # not a list after all: the reader will say what it is
            add(DEFAULT_DATASET, names, Sample(), path.parent)
    if not fileset.files:
        raise UsageError("no input is given")
    return fileset
