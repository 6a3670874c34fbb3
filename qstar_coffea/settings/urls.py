"""The names of files, and how they are shown: a URL may hold a password or a token."""

import os
import re
from pathlib import Path

XROOTD = ("root", "roots", "xroot", "xroots")

_START = r"[A-Za-z][A-Za-z0-9+]+://"
_PARTS = re.compile(rf"(?s)({_START})(?:[^/?]*@)?([^/?]*)(.*)")
_HARMLESS = {"id", "file", "filename", "name", "path", "lfn", "version", "download", "ref", "svcclass"}


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with `~` as the home folder. Unlike `Path.expanduser`, it lets a name such as `~draft` be."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def is_url(name: str) -> bool:
    return bool(re.match(_START, name))


def is_remote(name: str) -> bool:
    return is_url(name) and not name.startswith("file://")


def scheme_of(name: str) -> str:
    return name.partition("://")[0].lower() if is_url(name) else ""


def server_of(name: str) -> str:
    """The scheme, host and port; empty for a local file."""
    parts = _PARTS.match(name)
    return parts[1] + parts[2] if parts and is_remote(name) else ""


def split_query(url: str) -> tuple[str, str]:
    """The URL before its query, and the query. Outside HTTP, a `?` that no `key=` follows is a glob's.

    >>> split_query("root://host//run?.root?authz=abc")
    ('root://host//run?.root', '?authz=abc')
    """
    query = re.search(r"\?" if scheme_of(url).startswith("http") else r"\?&?[\w.-]+=[^?]*$", url)
    return (url[: query.start()], url[query.start() :]) if query else (url, "")


def without_tree(name: str) -> str:
    """The file in uproot's `file.root:events`, unless a local file has that very name."""
    path, query = split_query(name) if is_remote(name) else (name, "")
    return name if os.path.lexists(name) else re.sub(r"(?<=\.root):/?\w[\w/;]*$", "", path) + query


def shown(name: str) -> str:
    """The name for results and messages: no login, and of a query only the values that name a file.

    >>> shown("https://me:secret@host/get?id=7&token=abc")
    'https://host/get?id=7&token=***'
    """
    if not is_remote(name):
        return name
    url, query = split_query(name)
    words = []
    for word in query[1:].split("&") if query else ():
        key, _, value = word.partition("=")
        harmless = not word or key.lower() in _HARMLESS
        words.append(word if harmless else f"{key}=***" if value.strip("=") else "***")
    return _PARTS.sub(r"\1\2\3", url) + query[:1] + "&".join(words)


def without_secrets(text: str) -> str:
    """Another library's message, with each URL in it as `shown` gives it."""
    return re.sub(rf"{_START}[^\s'\"]+", lambda url: shown(url[0]), text)
