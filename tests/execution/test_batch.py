"""--batch, with stand-ins for Slurm's commands that run the real job scripts. All listens on loopback."""

import os
import signal
import socket

import pytest
from compare import assert_same_result

import qstar_coffea as qc
from qstar_coffea.execution import batch, ledger

LOOPBACK = (
    *("--batch-option", 'scheduler_options={host = "127.0.0.1"}'),
    *("--batch-option", 'worker_extra_args=["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]'),
)
RUNS_THE_JOB = 'set -m; job=$(cat "$1"); bash -c "$job" >/dev/null 2>&1 & echo $! | tee -a submitted'


@pytest.mark.parametrize(
    ("system", "option", "lines"),
    [
        ("slurm", "walltime=02:00:00", ["#SBATCH -t 02:00:00", "#SBATCH --cpus-per-task=2"]),
        ("htcondor", "disk=3GB", ["RequestCpus = MY.DaskWorkerCores", "MY.DaskWorkerDisk = 3000000000"]),
    ],
)
def test_job_scripts_are_shown_without_opening_a_port(
    qstar, sample, tmp_path, system, option, lines, monkeypatch
):
    monkeypatch.setattr(socket.socket, "bind", lambda *_: pytest.fail("a port was opened"))
    options = ("--batch", system, "--batch-option", option, "--batch-option", "cores=2", *LOOPBACK)
    script = qstar("run", sample, "-o", tmp_path / "out", *options, "--show-job-script").stdout
    assert set(lines) < set(script.splitlines())
    assert "distributed.cli.dask_worker tcp://127.0.0.1:" in script
    assert "--nthreads 1" in script
    assert "--nworkers 2" in script
    wrong = qstar(
        "run", sample, "-o", tmp_path / "out", *options, "--batch-option", "qeue=a", "--show-job-script"
    )
    assert (wrong.exit_code, "qeue" in wrong.stderr) == (2, True)


@pytest.fixture
def slurm(qstar, parts, tmp_path, monkeypatch):
    """Run on one job at a time, with this sbatch."""

    def run(sbatch, *options, squeue="exit 1", scancel='kill -- "-$1"'):
        for name, body in {"sbatch": sbatch, "scancel": scancel, "squeue": squeue}.items():
            (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
            (tmp_path / name).chmod(0o755)
        return qstar(
            "run", *parts, "-o", "out", "--no-report", "--batch", "slurm", "--workers", 1, *LOOPBACK, *options
        )

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    return run


def test_a_job_that_is_killed_in_mid_run_is_replaced(slurm, parts_result, tmp_path, monkeypatch, caplog):
    def add(self, outcome):
        if outcome.read and not self.events_read:
            os.killpg(int((tmp_path / "submitted").read_text()), signal.SIGKILL)
        real(self, outcome)

    real = ledger.Ledger.add
    monkeypatch.setattr(ledger.Ledger, "add", add)
    monkeypatch.setattr(batch, "GRACE", 0)
    assert slurm(RUNS_THE_JOB, "--chunk-size", 100).exit_code == 0
    assert_same_result(qc.Result.load(tmp_path / "out"), parts_result)
    assert len((tmp_path / "submitted").read_text().split()) == 2
    assert "has ended; submitting another" in caplog.text


def test_jobs_that_keep_dying_stop_the_run_with_their_output(slurm):
    run = slurm(RUNS_THE_JOB, "--batch-option", "python=/no/such/python", scancel="true")
    assert run.exit_code == 1
    for part in "batch jobs keep dying", "/no/such/python: No such file", "--resume":
        assert part in run.stderr


def test_jobs_that_never_reach_their_script_are_missed_in_the_queue(slurm, monkeypatch):
    monkeypatch.setattr(batch, "QUEUE_INTERVAL", 0)
    monkeypatch.setattr(batch, "LEAST_DEATHS", 0)
    monkeypatch.setattr(batch, "DEATHS_PER_JOB", 0)
    run = slurm("echo 'prolog failed' > slurm-77.out; echo 77", squeue="echo 5", scancel="true")
    assert (run.exit_code, "prolog failed" in run.stderr) == (1, True)


def test_a_refused_job_is_reported(slurm):
    run = slurm("echo 'invalid partition' >&2; exit 1")
    assert run.exit_code == 1
    assert "invalid partition" in run.stderr
