"""What the links to all kinds of servers share."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from typing import Any, NamedTuple, TypeVar

from qstar_coffea.io.failures import Replaced
from qstar_coffea.settings.urls import server_of, shown

log = logging.getLogger("qstar_coffea")

T = TypeVar("T")
Span = tuple[int, int]

CONNECTIONS = 16
"""The most requests that a process has open at one server."""
TIMEOUT = 30
"""Seconds without an answer after which a request has failed."""
SILENCE = 8.0
"""Seconds without an answer after which the user is told."""

_heard: dict[str, float] = {}


def background(action: Callable[..., T], *arguments: Any, daemon: bool = True) -> Future[T]:
    """Run in a thread. A pool's threads would hold up Ctrl-C for as long as a server is silent."""
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(action(*arguments))
        except BaseException as error:
            future.set_exception(error)

    future.set_running_or_notify_cancel()
    threading.Thread(target=run, daemon=daemon).start()
    return future


def side_by_side(action: Callable[[Any], T], items: Iterable[Any]) -> Iterator[T]:
    """`map`, for an action that mostly waits."""
    running: deque[Future[T]] = deque()
    for item in items:
        running.append(background(action, item))
        if len(running) == CONNECTIONS:
            yield running.popleft().result()
    yield from (future.result() for future in running)


def awaited(future: Future[T], server: str) -> T:
    """The answer to a request. A silent server is reported long before the request times out."""
    while not wait([future], SILENCE).done:
        if time.monotonic() - _heard.get(server, -SILENCE) >= SILENCE:
            _heard[server] = time.monotonic() + TIMEOUT  # so that it is said once
            log.warning("Warning: %s has not answered for %.0f s; waiting for it.", server, SILENCE)
    return future.result()


class Stamp(NamedTuple):
    """A server's word for a file's version. Replicas have their own, so it holds for one origin only."""

    origin: str
    version: str

    def contradicts(self, other: "Stamp | None") -> bool:
        return other is not None and self.origin == other.origin and self.version != other.version


class Link(ABC):
    """One file on a server. Its methods block, and may be called from several threads."""

    gap = 128 << 10
    """A gap between two ranges that is longer than this costs more than another request."""
    size: int | None = None
    stamp: Stamp | None = None

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        self.url, self.options, self.name, self.server = url, dict(options), shown(url), server_of(url)

    @abstractmethod
    def open(self, head: int) -> bytes:
        """Find the size, and give the first bytes."""

    @abstractmethod
    def fetch(self, spans: Sequence[Span]) -> list[bytes]: ...

    def close(self) -> None:  # noqa: B027
        """Without waiting for the server."""

    def _saw(self, size: int | None, stamp: Stamp | None) -> None:
        """Hold an answer against the earlier ones."""
        _heard[self.server] = time.monotonic()
        resized = size is not None and self.size not in (None, size)
        if resized or (stamp and stamp.contradicts(self.stamp)):
            raise Replaced.of(self.name)
        self.size, self.stamp = self.size if size is None else size, self.stamp or stamp


class AnyLink(Link):
    """Any other file system that fsspec knows, such as s3://."""

    def open(self, head: int) -> bytes:
        import fsspec

        self._system, self._path = fsspec.core.url_to_fs(self.url, **self.options)
        self._system.invalidate_cache(self._path)
        self._saw(size := self._system.size(self._path), None)
        return self._system.cat_file(self._path, 0, min(size, head)) if size else b""

    def fetch(self, spans: Sequence[Span]) -> list[bytes]:
        parts = []
        for i in range(0, len(spans), CONNECTIONS):
            starts, stops = map(list, zip(*spans[i : i + CONNECTIONS], strict=True))
            parts += self._system.cat_ranges([self._path] * len(starts), starts, stops, on_error="return")
            self._saw(None, None)
        for part in parts:
            if isinstance(part, Exception):
                raise part
        return parts
