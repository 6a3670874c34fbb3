"""Files and folders on XRootD servers, through the XRootD client itself.

fsspec-xrootd turns roots:// into root:// and so drops TLS, keeps a dead file handle after an outage, and
gives its errors as text only.
"""

import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

from qstar_coffea.errors import InputError, import_extra
from qstar_coffea.io.failures import Unreachable
from qstar_coffea.io.remote.link import CONNECTIONS, TIMEOUT, Link, Span, Stamp, awaited, background
from qstar_coffea.settings.urls import server_of, shown, split_query, without_secrets

# Within the limits of a vector read on any server, and short enough to arrive before the timeout.
_PIECE, _PIECES, _REQUEST = 512 << 10, 512, 8 << 20

# By default the client tries to connect for ten minutes, and then refuses the server for half an hour.
# We try again ourselves. XRD_* variables take precedence over these.
_SETTINGS = {"ConnectionWindow": 15, "ConnectionRetry": 1, "StreamErrorWindow": 0, "TimeoutResolution": 1}

_SERVER_SAID = 400
_REFUSALS = {
    3010: "permission denied",
    3011: "no such file",
    3016: "is a directory",
    3030: "permission denied",
}
_BUSY = {3014, 3024}
_LASTING = {9, 13, 110, 203, 204}  # a wrong URL, an unsupported request, TLS, login, authentication

_turns: dict[str, threading.Semaphore] = defaultdict(lambda: threading.Semaphore(CONNECTIONS))


@cache
def _client() -> Any:
    client = import_extra("XRootD.client", "xrootd")
    for key, value in _SETTINGS.items():
        client.EnvPutInt(key, value)
    return client


def _ask(url: str, options: Mapping[str, Any], request: Callable[..., Any], *arguments: Any) -> Any:
    with _turns[server_of(url)]:
        status, answer = request(*arguments, timeout=max(1, round(options.get("timeout") or TIMEOUT)))
    if status.ok:
        return answer
    reason = f"cannot be read: {without_secrets(' '.join(status.message.split()))}"
    if query := split_query(url)[1][1:]:
        reason = reason.replace(query, "***")
    if status.code != _SERVER_SAID and status.code in _LASTING:
        raise InputError(shown(url), reason)
    if status.code != _SERVER_SAID or status.errno in _BUSY:
        raise Unreachable(shown(url), reason, True)
    raise InputError(shown(url), _REFUSALS.get(status.errno, reason), status.errno not in _REFUSALS)


class XRootDLink(Link):
    gap = 2 << 10  # one request holds many ranges
    _file: Any = None

    def open(self, head: int) -> bytes:
        file = _client().File()
        _ask(self.url, self.options, file.open, self.url, _client().flags.OpenFlags.READ)
        self._file = file
        self._stat(file, force=False)
        return _ask(self.url, self.options, file.read, 0, head) if self.size else b""

    def _stat(self, file: Any, force: bool = True) -> None:
        info = _ask(self.url, self.options, file.stat, force)
        self._saw(info.size, Stamp(file.get_property("DataServer").rpartition("@")[2], str(info.modtime)))

    def fetch(self, spans: Sequence[Span]) -> list[bytes]:
        file, requests, load = self._file, list[list[Span]](), _REQUEST
        for start, stop in spans:
            for at in range(start, stop, _PIECE):
                if load >= _REQUEST or len(requests[-1]) == _PIECES:
                    requests.append([])
                    load = 0
                requests[-1].append((at, min(_PIECE, stop - at)))
                load += requests[-1][-1][1]
        unchanged = background(self._stat, file)
        answers = [background(_ask, self.url, self.options, file.vector_read, each) for each in requests]
        unchanged.result()
        pieces = {chunk.offset: chunk.buffer for answer in answers for chunk in answer.result()}
        return [b"".join(pieces.get(at, b"") for at in range(start, stop, _PIECE)) for start, stop in spans]

    def close(self) -> None:
        if self._file is not None:
            background(lambda file: file.close(timeout=3), self._file, daemon=False)


def listing(url: str, options: Mapping[str, Any]) -> dict[str, bool] | None:
    """The names in a folder, and whether each is a folder itself. None if the URL is a file, or nothing."""
    client = _client()
    parsed = client.URL(url)
    system, path = client.FileSystem(f"{parsed.protocol}://{parsed.hostid}"), parsed.path_with_params

    def ask(*request: Any) -> Any:
        return awaited(background(_ask, url, options, *request), server_of(url))

    is_folder = client.flags.StatInfoFlags.IS_DIR
    try:
        if not ask(system.stat, path).flags & is_folder:
            return None
    except InputError as error:
        if error.transient:
            raise
        return None
    entries = ask(system.dirlist, path, client.flags.DirListFlags.STAT)
    return {entry.name: bool(entry.statinfo and entry.statinfo.flags & is_folder) for entry in entries}
