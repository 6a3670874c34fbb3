"""Clusters that others start. All listen on loopback."""

import json
import subprocess
import sys
import time
from contextlib import nullcontext
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest
from compare import assert_same_result
from distributed import Client, LocalCluster

import qstar_coffea as qc
from qstar_coffea.execution import clusters, processing


def test_a_separate_scheduler_with_two_workers(qstar, parts, parts_result, tmp_path):
    def start(*arguments):
        common = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            "at.json",
        ]
        return subprocess.Popen(
            [Path(sys.executable).with_name("dask"), *arguments, *common],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
        )

    processes = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        while processes[0].poll() is None and not (
            (tmp_path / "at.json").exists() and (tmp_path / "at.json").stat().st_size
        ):
            time.sleep(0.1)
        address = json.loads((tmp_path / "at.json").read_text())["address"]
        run = qstar(
            "run", *parts, "-o", tmp_path / "out", "--scheduler", address, "--chunk-size", 100, "--no-report"
        )
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert run.exit_code == 0
    assert_same_result(qc.Result.load(tmp_path / "out"), parts_result)


def test_a_worker_with_another_version_is_refused(parts, client, monkeypatch):
    def set_version(version):
        __import__("qstar_coffea").__version__ = version

    workers = list(client.nthreads())
    client.run(set_version, "0.0.1")
    try:
        with pytest.raises(qc.QstarError, match=r"the worker tcp://.* has qstar-coffea 0\.0\.1"):
            qc.run(parts, scheduler=client)
        monkeypatch.setattr("qstar_coffea.execution.clusters.check_versions", lambda client: None)
        with pytest.raises(
            qc.QstarError, match=r"a worker has qstar-coffea 0\.0\.1"
        ):  # as if it had joined later
            qc.run(parts, scheduler=client, skip_bad_files=True)
    finally:
        client.run(set_version, qc.__version__, workers=workers)


def test_a_scheduler_with_another_version_is_refused(parts, client, monkeypatch):
    monkeypatch.setattr(client, "run_on_scheduler", lambda installed: "no qstar-coffea")
    with pytest.raises(qc.QstarError, match="the scheduler has no qstar-coffea"):
        qc.run(parts, scheduler=client)


def test_the_user_hears_when_no_worker_is_left(monkeypatch, caplog):
    monkeypatch.setattr(clusters, "DESERTED", 0)
    options = {
        "processes": False,
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            crew = clusters.Crew(client)
            assert (crew.watch(0), caplog.text.count("No worker")) == (1, 0)
            cluster.scale(0)
            while crew.watch(0):
                time.sleep(0.05)
            assert caplog.text.count("No worker is left") == 1
        time.sleep(0.5)
        with pytest.raises(qc.QstarError, match="connection to the dask scheduler was lost"):
            crew.watch(0)


@pytest.mark.parametrize(
    ("seconds", "most", "workers"), [(3, 16, 1), (11, 2, 1), (15, 2, 2), (30, 16, 5), (1e4, 16, 16)]
)
def test_a_cluster_must_repay_its_start(seconds, most, workers, monkeypatch):
    monkeypatch.setattr("dask.system.CPU_COUNT", 64)
    assert processing.workers_for(seconds, most) == workers


def test_a_long_run_moves_to_a_cluster_and_a_short_one_does_not(parts, parts_result, client, monkeypatch):
    started = []
    monkeypatch.setattr("dask.system.CPU_COUNT", 2)
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    monkeypatch.setattr(
        clusters, "local_cluster", lambda workers: started.append(workers) or nullcontext(client)
    )
    assert_same_result(qc.run(parts, workers=None), parts_result)
    assert started == []
    monkeypatch.setattr(
        processing, "time", SimpleNamespace(process_time=count(step=60).__next__, sleep=time.sleep)
    )
    assert_same_result(qc.run(parts, workers=None, chunk_size=100), parts_result)
    assert started == [2]
