"""Files on HTTP servers, through fsspec's session. Its own reads hide the headers that give size and version."""

import asyncio
import os
import re
import tempfile
import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import IO, Any

import aiohttp
from fsspec.asyn import sync
from fsspec.config import apply_config
from fsspec.implementations.http import HTTPFileSystem

from qstar_coffea.errors import InputError
from qstar_coffea.io.remote.link import CONNECTIONS, TIMEOUT, Link, Span, Stamp

_turns: dict[tuple[Any, str], asyncio.Semaphore] = defaultdict(lambda: asyncio.Semaphore(CONNECTIONS))
_systems: dict[tuple[int, str], Any] = {}
_lock = threading.Lock()


def _system(given: dict[str, Any]) -> Any:
    """fsspec's file system, with its configuration, the proxy variables, and no limit on a long download."""
    options = apply_config(HTTPFileSystem, given)
    client = {"trust_env": True} | dict(options.get("client_kwargs") or {})
    timeout = options.get("timeout") or client.get("timeout") or TIMEOUT
    if isinstance(timeout, int | float):
        timeout = aiohttp.ClientTimeout(sock_connect=timeout, sock_read=timeout)
    options |= {"client_kwargs": client | {"timeout": timeout}, "timeout": timeout}
    with (
        _lock
    ):  # one session for all threads: some versions of fsspec keep one, with its connections, for each
        if (key := (os.getpid(), repr(options))) not in _systems:
            _systems[key] = HTTPFileSystem(**options | {"skip_instance_cache": True})
        return _systems[key]


def _stamp(response: Any) -> Stamp | None:
    headers = response.headers
    modified = headers.get("Last-Modified") if headers.get("Last-Modified") != headers.get("Date") else None
    version = headers.get("ETag") or modified
    return version and Stamp(f"{response.url.host}:{response.url.port}{response.url.path}", version)


class HttpLink(Link):
    _copy: IO[bytes] | None = None
    """The whole file on disk, if the server ignores ranges."""

    def open(self, head: int) -> bytes:
        self._system = _system(self.options)
        return self.fetch([(0, head)])[0]

    def fetch(self, spans: Sequence[Span]) -> list[bytes]:
        return sync(self._system.loop, self._all, spans)

    async def _all(self, spans: Sequence[Span]) -> list[bytes]:
        requests = [asyncio.ensure_future(self._one(*span)) for span in spans]
        try:
            return await asyncio.gather(*requests)
        finally:
            for request in requests:
                request.cancel()

    async def _one(self, start: int, stop: int) -> bytes:
        if self._copy is not None:
            return os.pread(self._copy.fileno(), stop - start, start)
        system, options = self._system, dict(self._system.kwargs)
        headers = {"Range": f"bytes={start}-{stop - 1}", "Accept-Encoding": "identity"}
        options["headers"] = dict(options.get("headers") or {}) | headers
        async with _turns[system.loop, self.server]:
            session = await system.set_session()
            async with session.get(system.encode_url(self.url), **options) as response:
                if response.status == 416:  # the range lies beyond the end
                    self._saw(0, None)
                    return b""
                response.raise_for_status()
                if response.status != 206:
                    return os.pread((await self._download(response)).fileno(), stop - start, start)
                told = re.match(r"bytes[ =](\d+)-\d+/(\d+)?", response.headers.get("Content-Range", ""))
                self._saw(int(told[2]) if told and told[2] else None, _stamp(response))
                if told and int(told[1]) != start:
                    raise InputError(self.name, "the server sent other bytes than were asked for", True)
                data = await response.read()
        if self.size is None:
            self._saw(len(data) if len(data) < stop else await system._size(self.url), None)
        return data

    async def _download(self, response: Any) -> IO[bytes]:
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        async for block in response.content.iter_any():
            copy.write(block)
            self._saw(None, None)
        copy.flush()
        self._saw(copy.tell(), _stamp(response))
        self._copy = copy
        return copy

    def close(self) -> None:
        if self._copy is not None:
            self._copy.close()
