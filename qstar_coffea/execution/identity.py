"""Checking every file before a run, and telling the same file under another name: a link, a copy or a URL."""

import filecmp
import hashlib
from collections import Counter
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from qstar_coffea.errors import InputError
from qstar_coffea.execution.inputs import Fileset
from qstar_coffea.execution.opening import Access, Address
from qstar_coffea.execution.patience import Patience
from qstar_coffea.io.failures import Replaced
from qstar_coffea.io.files import Remote, open_file
from qstar_coffea.io.progress import stage
from qstar_coffea.io.remote.link import side_by_side
from qstar_coffea.settings.urls import is_remote, shown

_ENDS = 1 << 16


def _modified(url: str) -> int | None:
    try:
        return None if is_remote(url) else Path(url).stat().st_mtime_ns
    except OSError:
        return None


class InputFile(NamedTuple):
    dataset: str
    address: Address
    size: int = 0
    fingerprint: str | None = None
    modified: int | None = None
    error: InputError | None = None

    @property
    def name(self) -> str:
        return self.address.name

    def check_unchanged(self) -> None:
        """For a local file, which may be rewritten while it is open. A server's answers are checked as they come."""
        if self.modified is not None and _modified(self.address.url) not in (self.modified, None):
            raise Replaced.of(self.name)


def _identify(dataset: str, url: str, access: Access, patience: Patience) -> InputFile:
    """The fingerprint covers the size and both ends, which in a ROOT file hold its UUID and its index."""

    def read() -> InputFile:
        modified = _modified(url)
        with Remote(url, access.options, _ENDS) if is_remote(url) else open_file(url) as file:
            size = file.size
            ends = file.ranges([(0, min(size, _ENDS)), (max(size - _ENDS, 0), size)])
            address = Address(shown(url), url, file.seal())
            access.keep(address, file, soon=False)
        digest = hashlib.blake2b(b"".join(ends), digest_size=12).hexdigest()
        return InputFile(dataset, address, size, f"{size}-{digest}", modified)

    try:
        return patience.retried(url, read, opened_before=False)
    except InputError as error:
        return InputFile(dataset, Address(shown(url), url), error=error)


def _same(a: InputFile, b: InputFile) -> bool:
    """For files with one fingerprint. Local ones are compared in full, because one may be a damaged copy."""
    if a.address.url == b.address.url or (a.size and (is_remote(a.name) or is_remote(b.name))):
        return True
    return a.size > 0 and filecmp.cmp(a.name, b.name, shallow=False)


def _checked(fileset: Fileset, access: Access, patience: Patience) -> list[InputFile]:
    given = [
        (name, url)
        for name, urls in fileset.files.items()
        for url in sorted(urls, key=lambda u: (shown(u), u))
    ]
    patience.witnesses(url for _, url in given)
    slow, files = len(given) > 100 or any(is_remote(url) for _, url in given), list[InputFile]()
    with stage("checking the files", len(given)) if slow else nullcontext(lambda done: None) as report:
        for file in side_by_side(lambda pair: _identify(pair[0], pair[1], access, patience), given):
            files.append(file)
            report(len(files))
    patience.witnesses(file.address.url for file in files if file.error is None)
    return files


def distinct_files(fileset: Fileset, access: Access, patience: Patience) -> list[InputFile]:
    """Each file once, by dataset and name, so that the order in which they were given changes nothing."""
    kept, by_fingerprint, names = [], dict[str, list[InputFile]](), Counter[str]()
    for file in _checked(fileset, access, patience):
        alike = by_fingerprint.setdefault(file.fingerprint or file.address.url, [])
        twin = next((other for other in alike if _same(other, file)), None)
        if twin is None:
            if alike and file.size:
                fileset.notes.append(
                    f"{file.name} and {alike[0].name} differ only inside: one may be a damaged copy. Both are read."
                )
            names[file.name] += 1
            if names[file.name] > 1:  # URLs that differ only in what is hidden
                file = file._replace(address=replace(file.address, name=f"{file.name} ({names[file.name]})"))
            alike.append(file)
            kept.append(file)
        else:
            also = "is given twice" if twin.name == file.name else f"is a duplicate of {twin.name}"
            fileset.notes.append(f"{file.name} {also}, and is counted once, in the dataset {twin.dataset}.")
    return kept
