"""Runs over remote files: what is fetched, outages, replaced files and secrets."""

import base64
import shutil
import socket
import threading
import time
import zipfile
from collections import Counter

import numpy as np
import pytest
from coffea.processor import IterativeExecutor, Runner
from compare import assert_same_result
from writers import sample_events, write_podio

import qstar_coffea as qc
from qstar_coffea.execution import job, patience
from qstar_coffea.execution.inputs import gather
from qstar_coffea.io.remote.link import CONNECTIONS

QUICK = ("--workers", 1, "--no-report")


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr(patience, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(patience, "OUTAGE_PAUSE", 0.05)


@pytest.fixture
def in_first_chunk(monkeypatch):
    """Have something happen while the first chunk is analysed."""

    def install(action):
        def add_to(*arguments):
            real(*arguments)
            while actions:
                actions.pop()()

        real, actions = job.Selected.add_to, [action]
        monkeypatch.setattr(job.Selected, "add_to", add_to)

    return install


def urls(server):
    return [f"{server.url}/parts/p{i}.root" for i in range(3)]


@pytest.fixture(scope="module")
def campaign(served):
    """Nine files of each kind, which is more than are opened ahead."""
    for kind in "TTree", "RNTuple":
        (served / kind).mkdir()
        first = write_podio(
            served / kind / "0.root", sample_events(1000), rntuple=kind == "RNTuple", basket=500
        )
        for i in range(1, 9):
            (served / kind / f"{i}.root").write_bytes(first.read_bytes() + bytes(i))
    return lambda server, kind="TTree": [f"{server.url}/{kind}/{i}.root" for i in range(9)]


@pytest.mark.parametrize("kind", ["TTree", "RNTuple"])
def test_files_are_fetched_ahead_once_and_over_few_connections(http, served, campaign, kind, in_first_chunk):
    def next_file_arrives():
        deadline, size = time.monotonic() + 20, (served / kind / "1.root").stat().st_size
        while sum(stop - start for name, start, stop in http.sent if name == "1.root") < size / 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)

    in_first_chunk(next_file_arrives)
    assert_same_result(qc.run(campaign(http, kind)), qc.run(served / kind))
    times = np.zeros((9, (served / kind / "8.root").stat().st_size), int)
    for name, start, stop in http.sent:
        times[int(name[0]), start:stop] += 1
    assert (
        times[:, 4096:-1100].max() == 1
    )  # the very ends show, at each opening, that it is still the same file
    assert Counter(name for name, *_ in http.sent)["8.root"] <= 12
    assert http.most_connections <= CONNECTIONS


def test_long_remote_files_here_and_on_a_cluster(http, parts_result, client):
    for scheduler in None, client:
        assert_same_result(qc.run(urls(http), chunk_size=150, scheduler=scheduler), parts_result)


def test_an_xrootd_server_that_is_stopped_for_a_while(xrootd, served, campaign, in_first_chunk, caplog):
    restart = threading.Timer(1.5, xrootd.start)
    in_first_chunk(lambda: (xrootd.stop(), restart.start()))
    try:
        result = qc.run(campaign(xrootd), skip_bad_files=True)
    finally:
        restart.join()
    assert_same_result(result, qc.run(served / "TTree"))
    assert caplog.text.count("to come back") == 1


@pytest.mark.parametrize("status", [503, 500, 404])
def test_an_outage_is_never_skipped(
    qstar, http, served, campaign, status, in_first_chunk, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(patience, "OUTAGE", 0.3)
    in_first_chunk(lambda: setattr(http, "fault", lambda request: status))
    command = "run", *campaign(http), "-o", tmp_path / "out", "--skip-bad-files", *QUICK
    run = qstar(*command)
    assert (run.exit_code, f"{http.url} has failed for" in run.stderr) == (1, True)
    assert "--resume continues" in caplog.text
    http.fault = lambda request: None
    assert qstar(*command, "--resume").exit_code == 0
    assert qc.Result.load(tmp_path / "out").summary["events_read"] == 9000


def test_one_failing_file_is_skipped_but_not_many(http, monkeypatch):
    http.fault = lambda request: 500 if "p1" in request.path else None
    assert [s["file"] for s in qc.run(urls(http), skip_bad_files=True).summary["skipped"]] == urls(http)[1:2]
    monkeypatch.setattr(patience, "MOST_LOST", 0)
    with pytest.raises(qc.QstarError, match="fail as in an outage"):
        qc.run(urls(http), skip_bad_files=True)


@pytest.mark.parametrize("place", ["local", "local, inside", "http", "xrootd"])
def test_a_replaced_file_stops_the_run(served, campaign, place, in_first_chunk, request):
    folder = shutil.copytree(served / "TTree", served / f"replaced {place[-1]}".replace(" ", "-"))
    data = bytearray((folder / "8.root").read_bytes())
    data[len(data) // 2 if "inside" in place else 50] ^= 1  # the same size; and at 50, another UUID
    in_first_chunk(lambda: (folder / "8.root").write_bytes(data))
    top = served if "local" in place else (server := request.getfixturevalue(place)).url
    if place == "http":
        server.etags = False
    with pytest.raises(qc.QstarError, match=r"8\.root: the file was changed or replaced"):
        qc.run([f"{top}/{folder.name}/{i}.root" for i in range(9)], skip_bad_files=True)


def test_secrets_reach_the_server_and_nothing_else(qstar, http, parts_result, tmp_path, caplog):
    def check(request):
        login = base64.b64decode(request.headers.get("Authorization", "Basic ")[6:])
        allowed = login == b"me:SECRET1" and "SECRET2" in request.path and request.headers["Key"] == "SECRET3"
        return None if allowed else 403

    http.fault = check
    names = [
        f"{url.replace('//', '//me:SECRET1@')}?token=SECRET2"
        for url in (*urls(http), f"{http.url}/gone.root")
    ]
    options = "--storage-option", 'headers={Key = "SECRET3"}', "--skim", "--skip-bad-files"
    run = qstar("run", *names, names[0], "-o", tmp_path / "out", *options, *QUICK)
    result = qc.Result.load(tmp_path / "out")
    assert run.exit_code == 3
    assert_same_result(result, parts_result)
    assert set(result.pairs().file) == {f"{url}?token=***" for url in urls(http)}
    with zipfile.ZipFile(tmp_path / "out/histograms.zip") as archive:
        stored = b"".join(map(archive.read, archive.namelist()))
    assert "SECRET" not in f"{run.output} {caplog.text} {result.summary} {stored}"


def test_the_proxy_variables_are_used(http, monkeypatch):
    """The URL's own port has no server."""
    for name in "no_proxy", "NO_PROXY":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("http_proxy", http.url)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with qc.open_source(f"http://127.0.0.1:{unheard.getsockname()[1]}/parts/p0.root") as source:
            assert source.entries == 400


def test_runner_hands_on_its_uproot_options(http, parts_result):
    analysis, runner = qc.SIDISProcessor(), Runner(IterativeExecutor(status=False), schema=qc.EICSchema)
    fileset = {"events": {"files": {f"{url}?token=SECRET": "events" for url in urls(http)}}}
    chunks = list(runner.preprocess(fileset))  # coffea 2025.12 counts the entries without the options
    http.fault = lambda request: None if request.headers["Key"] == "SECRET" else 403
    result = analysis.result(runner(chunks, analysis, uproot_options={"headers": {"Key": "SECRET"}}))
    assert result.summary["pairs"] == parts_result.summary["pairs"]
    assert "SECRET" not in str(result.summary)


def test_runner_refuses_a_file_in_two_datasets_or_a_replaced_one(parts, tmp_path):
    runner, file = (
        Runner(IterativeExecutor(status=False), schema=qc.EICSchema),
        shutil.copy(parts[0], tmp_path),
    )
    with pytest.raises(qc.QstarError, match=r"part 0\.root"):
        runner({name: {"files": {file: "events"}} for name in "ab"}, qc.SIDISProcessor())
    chunks = list(runner.preprocess({"a": {"files": {file: "events"}}}))
    shutil.copy(parts[1], file)
    with pytest.raises(Exception, match="changed or replaced"):
        runner(chunks, qc.SIDISProcessor())


@pytest.mark.parametrize(
    ("pattern", "numbers"),
    [
        ("parts", "012"),
        ("parts/", "012"),
        ("parts/p?.root", "012"),
        ("pa*/p[02].root", "02"),
        ("**/p1.root", "1"),
        ("parts/p2.root:events", "2"),
        ("parts/p[!0].root?authz=abc", "12"),
    ],
)
def test_xrootd_folders_and_globs(xrootd, pattern, numbers):
    query = "?authz=abc" * ("authz" in pattern)
    assert gather([f"{xrootd.url}/{pattern}"]).files["events"] == [
        urls(xrootd)[int(i)] + query for i in numbers
    ]
