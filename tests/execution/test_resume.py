"""Killed workers, killed runs, and --resume."""

import os
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from compare import assert_same_result
from writers import sample_events, write_hepmc_text

import qstar_coffea as qc
from qstar_coffea.execution import checkpoint, job, ledger


@pytest.fixture
def interrupt(monkeypatch):
    """Run until Ctrl-C arrives in the third chunk."""

    def run(*arguments, **options):
        def counted(*inner):
            calls.append(1)
            if len(calls) == 3:
                raise KeyboardInterrupt
            real(*inner)

        real, calls = job.Selected.add_to, []
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(job.Selected, "add_to", counted)
            qc.run(*arguments, chunk_size=150, report=False, **options)

    return run


def test_a_killed_worker_changes_nothing(parts, parts_result, client, monkeypatch):
    def add(self, outcome):
        if outcome.read and victims:
            os.kill(victims.pop(), signal.SIGKILL)
        real(self, outcome)

    real, victims = ledger.Ledger.add, [min(client.run(os.getpid).values())]
    monkeypatch.setattr(ledger.Ledger, "add", add)
    assert_same_result(qc.run(parts, chunk_size=20, scheduler=client), parts_result)
    assert not victims
    client.wait_for_workers(2, timeout=60)


def test_a_killed_run_resumes_to_the_exact_result(qstar, sample, sample_result, tmp_path):
    arguments = ["run", str(sample), "-o", str(tmp_path / "out"), "--skim", "--workers", "1", "--no-report"]
    with subprocess.Popen([sys.executable, "-m", "qstar_coffea", *arguments, "--chunk-size", "2"]) as process:
        while process.poll() is None and not (tmp_path / "out.partial/checkpoint.zip").exists():
            time.sleep(0.05)
        time.sleep(0.7)  # so that some parts of the skim are newer than the checkpoint
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert not (tmp_path / "out").exists()
    assert qstar(*arguments, "--resume").exit_code == 0
    resumed = qc.Result.load(tmp_path / "out")
    assert_same_result(resumed, sample_result)
    pd.testing.assert_frame_equal(resumed.pairs(), sample_result.pairs())
    assert len(list((tmp_path / "out/pairs").iterdir())) > 2
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_resume_redoes_only_what_is_missing(parts, parts_result, interrupt, tmp_path, monkeypatch):
    interrupt(parts, tmp_path / "out")
    real, redone = job.Selected.add_to, []
    monkeypatch.setattr(job.Selected, "add_to", lambda *a: redone.append(len(a[0].chunk.weight)) or real(*a))
    result = qc.run(parts, tmp_path / "out", resume=True, report=False)
    assert sum(redone) == 1200 - 300
    assert_same_result(result, parts_result)
    assert result.summary["figures"][0]["yield"] == pytest.approx(parts_result.summary["figures"][0]["yield"])


def test_resume_refuses_another_job_and_keeps_the_checkpoint(parts, interrupt, tmp_path, monkeypatch):
    files, out = [shutil.copy(part, tmp_path) for part in parts[:2]], tmp_path / "out"
    interrupt(files, out)
    for inputs, options, message in (
        (files, {"card": {"tracker": {"seed": 5}}}, "card differs in tracker.seed"),
        (files, {"skim": True}, "--skim"),
        (files[:1], {}, "other input files"),
        ({"events": {"files": files, "metadata": {"Q2_min": 16}}}, {}, "metadata"),
    ):
        with pytest.raises(qc.UsageError, match=message):
            qc.run(inputs, out, resume=True, **options)
    with monkeypatch.context() as patch, pytest.raises(qc.UsageError, match=r"this is version 99"):
        patch.setattr(checkpoint, "__version__", "99")
        qc.run(files, out, resume=True)
    shutil.copy(parts[2], files[0])
    with pytest.raises(qc.UsageError, match=r"part 0\.root has changed"):
        qc.run(files, out, resume=True)
    assert qc.run(files, out, report=False).summary["events_read"] == 800


def test_resume_completes_a_result_once_a_skipped_file_is_back(parts, parts_result, tmp_path):
    files = [*parts[:2], tmp_path / "late.root"]
    options = {"skim": True, "skip_bad_files": True, "report": False}
    assert qc.run(files, tmp_path / "out", **options).summary["events_read"] == 800
    shutil.copy(parts[2], files[2])
    result = qc.run(files, tmp_path / "out", resume=True, **options)
    assert_same_result(result, parts_result)
    assert (result.summary["skipped"], result.pairs().true_selected.sum()) == (
        [],
        result.summary["pairs"]["true"],
    )


def test_text_that_is_taken_up_again_keeps_one_cross_section(tmp_path, monkeypatch):
    def flaky(*arguments):
        if failures and failures.pop():
            raise qc.InputError("file", "timed out", transient=True)
        return real(*arguments)

    file, real, failures = write_hepmc_text(tmp_path / "f", sample_events(40)), job.Selected, [True, False]
    undisturbed = qc.run(file, chunk_size=10)
    monkeypatch.setattr(job, "Selected", flaky)
    assert (
        qc.run(file, chunk_size=10).summary["datasets"]["events"]["cross_sections"]
        == (undisturbed.summary["datasets"]["events"]["cross_sections"])
    )
    assert not failures


def test_two_runs_cannot_share_a_folder(parts, tmp_path):
    with checkpoint.Checkpoint(tmp_path / "out").held(), pytest.raises(qc.UsageError, match="another run"):
        qc.run(parts, tmp_path / "out")


def test_the_ledger_notices_a_lost_or_doubled_chunk(parts, monkeypatch):
    real = job.Job.run
    for change, message in ((lambda task: task[1:], "of 400 entries"), (lambda task: task * 2, "twice")):
        monkeypatch.setattr(
            job.Job,
            "run",
            lambda self, task, *rest, c=change: real(self, c(task) if task[0].survey else task, *rest),
        )
        with pytest.raises(RuntimeError, match=message):
            qc.run(parts[0], chunk_size=200)
