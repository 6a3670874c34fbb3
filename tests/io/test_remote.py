"""URLs, against real servers on loopback."""

import os
import random
import socket
import time
from concurrent.futures import Future

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from writers import WRITERS, sample_events, write_ntuple

from qstar_coffea import InputError, QstarError, open_source
from qstar_coffea.io.files import open_file
from qstar_coffea.io.remote import held, link

WRITTEN = sample_events(300)
NAMES = ("podio-link-TTree", "podio-link-RNTuple", "hepmc2-gzip")


@pytest.fixture(scope="module", autouse=True)
def files(served):
    for kind in NAMES:
        WRITERS[kind](served / kind, WRITTEN).chmod(0o644)


def check_all(url):
    for name in NAMES:
        with open_source(f"{url}/{name}") as source:
            assert source.events(5, 30).gen.px.to_list() == WRITTEN.gen.px[5:30].to_list()
    with pytest.raises(InputError, match="no such file") as caught:
        open_source(f"{url}/missing")
    assert not caught.value.transient


@pytest.mark.parametrize("ranges", [True, False])
def test_http(http, ranges):
    http.ranges = ranges
    check_all(http.url)


def test_xrootd(xrootd):
    check_all(xrootd.url)
    check_all(f"x{xrootd.url}")
    listening = psutil.Process(xrootd.process.pid).net_connections()
    assert {c.laddr.ip for c in listening if c.status == "LISTEN"} == {"127.0.0.1"}


def test_roots_insists_on_tls(xrootd):
    """This server has none, so reading from it would mean that the scheme was ignored."""
    with pytest.raises(InputError, match="TLS") as caught:
        open_source(f"{xrootd.url.replace('root:', 'roots:')}/{NAMES[0]}")
    assert not caught.value.transient


@pytest.mark.parametrize(("status", "transient"), [(503, True), (500, True), (403, False)])
def test_http_failures_at_open_and_later(http, status, transient):
    with open_source(f"{http.url}/{NAMES[0]}") as source:
        http.fault = lambda request: status
        for attempt in (
            (lambda: source.events().gen.px.to_list()),
            (lambda: open_source(f"{http.url}/{NAMES[0]}")),
        ):
            with pytest.raises(InputError, match=f"HTTP {status}") as caught:
                attempt()
            assert caught.value.transient == transient
        http.fault = lambda request: None
        assert source.events().gen.px.to_list() == WRITTEN.gen.px.to_list()


@pytest.mark.parametrize("kind", [*NAMES[:2], "Parquet"])
def test_one_request_brings_all_of_a_chunks_columns(http, served, kind, monkeypatch):
    columns = write_ntuple(served / kind, sample_events(3000), kind=kind)[1] if kind == "Parquet" else None
    with open_source(f"{http.url}/{kind}", columns=columns) as source:
        events, real, rounds = source.events(), held.Held.add, []
        monkeypatch.setattr(held.Held, "add", lambda *request: rounds.append(1) or real(*request))
        for particles in events.gen, events.reco:
            for field in "px", "py", "pz", "pdg":
                assert particles[field].to_list()
    assert len(rounds) == 1


def test_a_silent_server_is_reported_before_the_timeout(http, monkeypatch, caplog):
    monkeypatch.setattr(link, "SILENCE", 0.05)
    http.fault = lambda request: time.sleep(1)
    with pytest.raises(InputError, match="Timeout") as caught:
        open_file(f"{http.url}/{NAMES[0]}", {"timeout": 0.3})
    assert caught.value.transient
    assert caplog.text.count(f"{http.url} has not answered") == 1


@pytest.mark.parametrize("server", ["http", "xrootd"])
def test_an_open_file_that_is_rewritten_is_not_mixed(server, served, request):
    path, url = served / f"rewritten-{server}", request.getfixturevalue(server).url
    path.write_bytes(bytes(100_000))
    with open_file(f"{url}/{path.name}") as file:
        path.write_bytes(b"1" * 100_000)
        os.utime(path, (0, 1e9))
        with pytest.raises(QstarError, match="changed or replaced"):
            file.ranges([(50_000, 50_010)])


def test_held_bytes_are_bounded(http, served, monkeypatch):
    (served / "long").write_bytes(data := random.Random(1).randbytes(3_000_000))
    monkeypatch.setattr(held, "SPARE", 200_000)
    monkeypatch.setattr(held, "_FIRST", 100_000)
    with open_file(f"{http.url}/long") as file:
        for start in range(0, len(data), 50_000):
            assert file.read(50_000) == data[start : start + 50_000]
            assert len(file.held) <= 400_000
    assert sum(stop - start for _, start, stop in http.sent) == len(data)


SPANS = st.lists(st.tuples(st.integers(0, 60_000), st.integers(0, 3000)).map(lambda s: (s[0], sum(s))))


@given(st.lists(SPANS, max_size=4))
def test_requests_cover_what_is_wanted_and_nothing_twice(wishes):
    bytes_held, asked = held.Held(), set()
    for spans in wishes:
        wanted = {byte for span in spans for byte in range(*span)} - asked
        requests = bytes_held.requests(bytes_held.missing(spans), gap=10_000)
        new = [byte for span in requests for byte in range(*span)]
        assert wanted <= set(new)
        assert len(new) == len(set(new) - asked) <= 1.2 * len(wanted) + 4096
        bytes_held.add(requests, Future())
        asked.update(new)


def test_a_refused_connection_is_transient():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="connect") as caught:
            open_source(f"http://127.0.0.1:{unheard.getsockname()[1]}/f")
    assert caught.value.transient
