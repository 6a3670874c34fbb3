"""URLs, against real servers on loopback."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from writers import WRITERS, sample_events

from qstar_coffea import InputError, open_source

WRITTEN = sample_events(40)
NAMES = ("podio-link-TTree", "podio-link-RNTuple", "hepmc2-gzip")


@pytest.fixture(scope="module")
def folder():
    """Not under pytest's own folder, which the unprivileged user of xrootd cannot enter."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o777)
        for kind in NAMES:
            WRITERS[kind](Path(name) / kind, WRITTEN).chmod(0o644)
        yield Path(name)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        path = self.server.folder / self.path.lstrip("/")
        if self.server.failure or not path.exists():
            return self.send_error(self.server.failure or 404)
        data, asked = path.read_bytes(), re.match(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked and self.server.ranges:
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {asked[1]}-{asked[2]}/{len(data)}")
            data = data[int(asked[1]) : int(asked[2]) + 1]
        else:
            self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def http(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.ranges, server.failure = folder, True, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def xrootd(folder):
    pytest.importorskip("fsspec_xrootd")
    if not shutil.which("xrootd"):
        pytest.skip("no xrootd server is installed")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    (folder / "config").write_text(
        f"all.export {folder} r/o\nall.adminpath {folder}\nall.pidpath {folder}\n"
        "xrd.allow host localhost\nxrd.allow host 127.0.0.1\n"
    )
    user = ["-R", "nobody"] if os.geteuid() == 0 else []
    command = ["xrootd", "-I", "v4", "-p", str(port), "-c", folder / "config", *user]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        try:
            for _ in range(200):
                with socket.socket() as client:
                    if client.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            else:
                pytest.fail("xrootd did not start")
            yield f"root://127.0.0.1:{port}/{folder}"
        finally:
            server.kill()


def check_all(url):
    for name in NAMES:
        with open_source(f"{url}/{name}") as source:
            assert source.events(5, 30).gen.to_list() == WRITTEN.gen[5:30].to_list()
    with pytest.raises(InputError, match="no such file") as caught:
        open_source(f"{url}/missing")
    assert not caught.value.transient


@pytest.mark.parametrize("ranges", [True, False])
def test_http(http, ranges):
    http.ranges = ranges
    check_all(http.url)


def test_xrootd(xrootd):
    check_all(xrootd)


@pytest.mark.parametrize(("status", "transient"), [(503, True), (403, False)])
def test_http_failures_at_open_and_later(http, status, transient):
    with open_source(f"{http.url}/{NAMES[0]}") as source:
        http.failure = status
        for attempt in (
            (lambda: source.events().gen.to_list()),
            (lambda: open_source(f"{http.url}/{NAMES[0]}")),
        ):
            with pytest.raises(InputError, match=f"HTTP {status}") as caught:
                attempt()
            assert caught.value.transient == transient


def test_a_refused_connection_is_transient():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="connect") as caught:
            open_source(f"http://127.0.0.1:{unheard.getsockname()[1]}/f")
    assert caught.value.transient
