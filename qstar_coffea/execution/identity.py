"""Telling the same file under another name: a link, a copy or a URL."""

import filecmp
import hashlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from qstar_coffea.errors import InputError
from qstar_coffea.execution.inputs import Fileset, is_url
from qstar_coffea.io.files import open_file

T = TypeVar("T")

PAUSES = (0.5, 2.0, 5.0)
"""Seconds before each further try after a passing read error."""

_ENDS = 1 << 16


def retried(action: Callable[[], T]) -> T:
    for pause in PAUSES:
        try:
            return action()
        except InputError as error:
            if not error.transient:
                raise
            time.sleep(pause)
    return action()


class InputFile(NamedTuple):
    dataset: str
    name: str
    size: int = 0
    fingerprint: str | None = None
    error: InputError | None = None


def _identify(dataset: str, name: str) -> InputFile:
    """The fingerprint covers the size and both ends, which in a ROOT file hold its UUID and its index."""

    def read() -> InputFile:
        with open_file(name) as stream:
            digest = hashlib.blake2b(stream.read(_ENDS), digest_size=12)
            size = stream.seek(0, 2)
            stream.seek(max(size - _ENDS, 0))
            digest.update(stream.read(_ENDS))
        return InputFile(dataset, name, size, f"{size}-{digest.hexdigest()}")

    try:
        return retried(read)
    except InputError as error:
        return InputFile(dataset, name, error=error)


def _same(a: InputFile, b: InputFile) -> bool:
    """For files with one fingerprint. Local ones are compared in full, because one may be a damaged copy."""
    if a.name == b.name or (a.size and (is_url(a.name) or is_url(b.name))):
        return True
    return a.size > 0 and filecmp.cmp(a.name, b.name, shallow=False)


def distinct_files(fileset: Fileset) -> list[InputFile]:
    """Each file once, by dataset and name, so that the order in which they were given changes nothing."""
    with ThreadPoolExecutor(8) as pool:
        given = [(dataset, name) for dataset, names in fileset.files.items() for name in sorted(names)]
        files = list(pool.map(lambda pair: _identify(*pair), given))
    kept, by_fingerprint = [], dict[str, list[InputFile]]()
    for file in files:
        alike = by_fingerprint.setdefault(file.fingerprint or file.name, [])
        twin = next((other for other in alike if _same(other, file)), None)
        if twin is None:
            if alike and file.size:
                fileset.notes.append(
                    f"{file.name} and {alike[0].name} differ only inside: one may be a damaged copy. Both are read."
                )
            alike.append(file)
            kept.append(file)
        else:
            also = "is given twice" if twin.name == file.name else f"is a duplicate of {twin.name}"
            fileset.notes.append(f"{file.name} {also}, and is counted once, in the dataset {twin.dataset}.")
    return kept
