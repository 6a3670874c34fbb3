"""The files that a remote folder or glob stands for."""

import glob
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from functools import cache
from typing import Any

from qstar_coffea.io.failures import fetching
from qstar_coffea.settings.limits import DEEPEST
from qstar_coffea.settings.urls import XROOTD, scheme_of, shown, split_query

Listing = dict[str, bool]
"""The names in a folder, and whether each is a folder itself."""


def listing(url: str, options: Mapping[str, Any]) -> Listing | None:
    """None if the URL is no folder."""
    with fetching(shown(url)):
        if scheme_of(url) in XROOTD:
            from qstar_coffea.io.remote import xrootd

            return xrootd.listing(url, options)
        import fsspec

        system, path = fsspec.url_to_fs(url, **options)
        if not system.isdir(path):
            return None
        entries = system.ls(path, detail=True)
        return {e["name"].rstrip("/").rpartition("/")[2]: e["type"] == "directory" for e in entries}


def _matches(folder: str, parts: list[str], listed: Callable[[str], Listing], depth: int = 0) -> set[str]:
    part, rest = parts[0], parts[1:]
    if rest and not glob.has_magic(part):
        return _matches(f"{folder}/{part}", rest, listed)
    inside = listed(folder)
    if part == "**":
        below = [name for name, is_folder in inside.items() if is_folder and not name.startswith(".")]
        deeper = (_matches(f"{folder}/{name}", parts, listed, depth + 1) for name in below if depth < DEEPEST)
        return _matches(folder, rest or ["*"], listed).union(*deeper)
    visible = (name for name in inside if part.startswith(".") or not name.startswith("."))
    names = [part] if part in inside else [name for name in visible if fnmatchcase(name, part)]
    if not rest:
        return {f"{folder}/{name}" for name in names if not inside[name]}
    return set().union(*(_matches(f"{folder}/{name}", rest, listed) for name in names if inside[name]))


def globbed(url: str, options: Mapping[str, Any]) -> list[str]:
    """The files that match, each with the URL's query. Only folders that the pattern can reach are listed."""
    pattern, query = split_query(url)
    scheme, _, path = pattern.partition("://")
    host, *parts = path.split("/")
    listed = cache(lambda folder: listing(f"{folder}/{query}", options) or {})
    return sorted(match + query for match in _matches(f"{scheme}://{host}", parts or [""], listed))
