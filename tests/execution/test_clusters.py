"""Clusters that others start. All listen on loopback."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from compare import assert_same_result

import qstar_coffea as qc

LOOPBACK = ("--batch-option", 'scheduler_options={host = "127.0.0.1", dashboard_address = "127.0.0.1:0"}')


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


@pytest.mark.parametrize(
    ("system", "option", "lines"),
    [
        ("slurm", "walltime=02:00:00", ["#SBATCH -t 02:00:00", "#SBATCH --cpus-per-task=2"]),
        ("htcondor", "disk=3GB", ["RequestCpus = MY.DaskWorkerCores", "MY.DaskWorkerDisk = 3000000000"]),
    ],
)
def test_job_scripts(qstar, sample, tmp_path, system, option, lines):
    options = ("--batch", system, "--batch-option", option, "--batch-option", "cores=2", *LOOPBACK)
    script = qstar("run", sample, "-o", tmp_path / "out", *options, "--show-job-script").stdout
    assert set(lines) < set(script.splitlines())
    assert "distributed.cli.dask_worker tcp://127.0.0.1:" in script
    assert "--nthreads 1" in script
    assert "--nworkers 2" in script


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Stand-ins for sbatch and scancel."""

    def install(sbatch):
        for name, body in (("sbatch", sbatch), ("scancel", 'kill -- "-$1"')):
            (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


def test_a_batch_run_executes_its_job_script(qstar, parts, parts_result, slurm, tmp_path):
    slurm('set -m; job=$(cat "$1"); bash -c "$job" >/dev/null 2>&1 & echo "Submitted batch job $!"')
    worker = 'worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]'
    options = ("--batch", "slurm", "--workers", 1, "--batch-option", worker, *LOOPBACK)
    assert qstar("run", *parts, "-o", tmp_path / "out", *options, "--no-report").exit_code == 0
    assert_same_result(qc.Result.load(tmp_path / "out"), parts_result)


def test_a_refused_job_is_reported(qstar, sample, slurm, tmp_path):
    slurm("echo 'invalid partition' >&2; exit 1")
    run = qstar("run", sample, "-o", tmp_path / "out", "--batch", "slurm", "--workers", 1, *LOOPBACK)
    assert run.exit_code == 1
    assert "invalid partition" in run.stderr
