"""`qstar run` on good input."""

import json
import os
from pathlib import Path

import jsonschema
import numba
import numpy as np
import pandas as pd
import psutil
import pytest
import uproot
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.execution.processing import showing_compilation
from qstar_coffea.io.progress import showing
from qstar_coffea.kinematics.compiled import loop
from qstar_coffea.kinematics.pairs import FIELDS

QUICK = ("--workers", 1, "--no-report")


def test_the_sample_gives_the_papers_numbers(sample_result):
    (figures,) = sample_result.summary["figures"]
    assert figures["yield"]["true"] == approx(4.18e8, abs=3 * figures["yield_error"]["true"])
    assert figures["shares"]["backward e, central h"] == approx(0.41, abs=0.02)
    separate = {
        "q_star": [0.0079, 0.0083, 0.0089, 0.0099],
        "qT": [0.42, 0.42, 0.42, 0.43],
        "sin_phi_h_qT": [0.055, 0.10, 0.16, 0.21],
    }
    for name, expected in separate.items():  # from 0.25 to 2 GeV
        rows = sample_result.resolution(name, electron="backward", hadron="central")[2:6]
        assert (abs(rows["rms"] - expected) < 3 * rows["rms_error"]).all()
        assert (rows["rms_error"] / expected).median() < 0.15


def test_the_folder_keeps_the_contract(sample_folder, sample):
    summary = json.loads((sample_folder / "summary.json").read_text())
    jsonschema.validate(
        summary, json.loads((Path(__file__).parents[2] / "schemas/summary.schema.json").read_text())
    )
    assert (summary["format_version"], summary["events_read"], summary["skipped"]) == (2, 5800, [])
    assert qc.Card.load(summary["card"]) == qc.Card()
    pairs = pd.read_parquet(sample_folder / "pairs")
    assert {f"{level}_{field}" for level in ("true", "reco") for field in FIELDS} < set(pairs)
    assert summary["pairs"] == {"true": pairs.true_selected.sum(), "reco": pairs.reco_selected.sum()}
    assert (pairs.true_selected | pairs.reco_selected).all()
    assert (set(pairs.file), set(pairs.pdg), set(pairs.weight)) == ({str(sample)}, {211}, {1.0})
    with uproot.open(sample_folder / "histograms.root") as file:
        values, edges = file["pdg_211/reco/q_star"].to_numpy()
    with qc.open_source(sample) as source:
        per_event = 10_000 * source.cross_section() / 5800
    assert values == approx(per_event * np.histogram(pairs.reco_q_star[pairs.reco_selected], edges)[0])


def test_workers_and_chunk_sizes_change_nothing(parts, client, tmp_path):
    one = qc.run(parts, tmp_path / "one", skim=True, chunk_size=1000, report=False)
    two = qc.run(
        parts[::-1],
        tmp_path / "two",
        skim=True,
        chunk_size=7,
        scheduler=client.scheduler.address,
        report=False,
    )
    assert_same_result(one, two)
    pd.testing.assert_frame_equal(one.pairs(), two.pairs(), check_exact=True)


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(pid) for pid in (os.getpid(), *client.run(os.getpid).values())]
    listening = {
        c.laddr.ip for process in processes for c in process.net_connections() if c.status == "LISTEN"
    }
    assert listening == {"127.0.0.1"}


def test_species_and_no_cuts(qstar, parts, tmp_path):
    run = qstar(
        "run",
        parts[0],
        "-o",
        tmp_path / "out",
        "--hadron",
        "K-,2212",
        "--no-cuts",
        "--skim",
        *QUICK,
    )
    assert run.exit_code == 0
    pairs = qc.Result.load(tmp_path / "out").pairs()
    pdg, status = (
        np.concatenate(uproot.open(parts[0])["events"][f"MCParticles.{name}"].array(library="np"))
        for name in ("PDG", "generatorStatus")
    )
    assert pairs[pairs.true_selected].pdg.value_counts().to_dict() == {
        p: np.sum(pdg[status == 1] == p) for p in (-321, 2212)
    }
    assert pairs.reco_eta_h.max() > 3.5


def test_no_pair_is_no_error(qstar, parts, tmp_path):
    (tmp_path / "card.toml").write_text("[cuts]\nQ2 = { min = 1e6 }")
    run = qstar(
        "run", parts[0], "-o", tmp_path / "out", "--card", tmp_path / "card.toml", "--skim", "--workers", 1
    )
    assert run.exit_code == 0
    assert "No true pair passes: the step 'Q2 > 1e+06' removed the last" in run.stdout
    assert "no pairs to draw" in (tmp_path / "out/report.html").read_text()
    assert len(qc.Result.load(tmp_path / "out").pairs()) == 0


def test_a_result_is_not_overwritten_unasked(qstar, parts, tmp_path):
    out = tmp_path / "out"
    assert qstar("run", parts[0], "-o", out, "--skim", *QUICK).exit_code == 0
    (out / "my notes.txt").write_text("mine")
    refused = qstar("run", *parts, "-o", out, *QUICK)
    assert (refused.exit_code, qc.Result.load(out).summary["events_read"]) == (2, 400)
    assert "--overwrite" in refused.stderr
    assert qstar("run", *parts, "-o", out, "--overwrite", *QUICK).exit_code == 0
    assert qc.Result.load(out).summary["events_read"] == 1200
    assert {path.name for path in out.iterdir()} == {
        "summary.json",
        "histograms.zip",
        "histograms.root",
        "my notes.txt",
    }
    assert qstar("run", parts[0], "-o", tmp_path, "--overwrite", *QUICK).exit_code == 2
    assert [path.name for path in tmp_path.iterdir()] == ["out"]


def test_stages_are_shown_on_stderr_and_only_by_the_command(qstar, parts, tmp_path, capsys):
    run = qstar("run", parts[0], "-o", tmp_path / "out", "--no-report")
    assert {"analysing ...", "saving ..."} <= set(run.stderr.splitlines())
    with showing(), showing_compilation():
        loop(eval("lambda: 1", {"__name__": "qstar_coffea.trial"}))()
    assert "compiling" in capsys.readouterr().err
    qc.run(parts[0], tmp_path / "quiet", report=False)
    assert capsys.readouterr().err == ""


def test_a_loop_runs_where_no_cache_can_be_written():
    """numba finds no place for a function without a source file, just as in a read-only installation."""
    function = eval("lambda x: 2 * x")
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(function)
    assert loop(function)(21) == 42


def test_inspect(qstar, sample, tmp_path):
    facts = json.loads(qstar("inspect", sample, "--json").stdout)
    assert (facts["events"], facts["beams"], facts["crossing_angle"]) == (5800, "18x275 GeV, e-, head-on", 0)
    assert facts["runs"]
    assert "MCParticles" in facts["collections"]
    (tmp_path / "card.toml").write_text("[reconstruction]\nsource = 'file'")
    assert (
        "would fail: no reconstructed particles"
        in qstar("inspect", sample, "--card", tmp_path / "card.toml").stdout
    )
    assert qstar("inspect", tmp_path / "card.toml").exit_code == 1


@pytest.mark.parametrize(
    "flags",
    [("--workers", 0), ("--hadron", 22), ("--scheduler", "x", "--workers", 2), ("--show-job-script",)],
)
def test_wrong_usage(qstar, sample, tmp_path, flags):
    assert qstar("run", sample, "-o", tmp_path / "out", *flags).exit_code == 2
