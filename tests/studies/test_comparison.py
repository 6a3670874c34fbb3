import shutil
from pathlib import Path

import numpy as np
import pytest
from pages import NAME, Page
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.drawing.spectra import Curve
from qstar_coffea.studies.comparison import entries, plots, tables

OLD = Path(__file__).parents[1] / "compatibility" / "result_v1"
FEW = {"resolution": {"response": ["qT"]}}


@pytest.fixture(scope="module")
def folders(parts, write_part, tmp_path_factory):
    top = tmp_path_factory.mktemp("compared")
    coarse = {"spectra": {"abs_q_star": [0.0, 0.4, 0.5, 2.0, 5.0]}, "normalisation": {"luminosity": 100.0}}
    kaons = {"hadrons": {"pdg": [321]}, "reconstruction": {"source": "none"}, "cuts": {"z": {"min": 0.1}}}
    runs = {
        "a/out": (parts, FEW),
        "b/out": (parts, FEW | coarse | {"tracker": {"sigma_phi": 0.004}}),
        "kaons": (write_part(top / "bare.root", 0, 400, cross_section=None), kaons),
        "both": ({NAME: parts[:1], "rest": parts[1:]}, FEW),
    }
    for name, (files, card) in runs.items():
        qc.run(files, top / name, card=card, report=False)
    return top


def notes(*folders):
    found = entries.load(folders)
    return " ".join(tables.notes(found, entries.groups(found)))


def test_the_same_events_have_a_ratio_of_one_in_any_bins_and_luminosity(folders):
    first, second = entries.load([folders / "a/out", folders / "b/out"])
    curve, reference = plots.ratio(*(Curve.of(e.result, "abs_q_star", "true", 211) for e in (second, first)))
    assert curve.edges == approx([0, 0.4, 2]) and curve.contents / reference == approx(1)
    assert (first.name, second.name) == ("a/out", "b/out")
    assert tables.differences([first, second]).rows == [
        ("tracker.sigma_phi", "0.001", "0.004"),
        ("spectra.abs_q_star", "20 bins, 0 to 4", "0, 0.4, 0.5, 2, 5"),
        ("normalisation.luminosity", "10", "100"),
    ]
    told = notes(folders / "a/out", folders / "b/out")
    assert "binnings of |q*| differ" in told and "luminosities differ" in told and "shapes" not in told


def test_bins_without_common_edges_have_no_ratio():
    first, second = (Curve(np.array(edges), np.ones(2), np.ones(2), {}) for edges in ([0, 1, 2], [0, 0.7, 3]))
    assert plots.ratio(first, second) is None


def test_unlike_results_are_drawn_and_the_page_says_how(qstar, folders, tmp_path):
    run = qstar("compare", folders / "kaons", folders / "a/out", OLD, "-o", tmp_path / "c")
    assert run.exit_code == 0
    for text in run.stdout, Page((tmp_path / "c" / "report.html").read_text()).text:
        assert "No cross section is known for kaons, so all spectra are shapes" in text
        assert "K⁺ of kaons, π⁺ of out" in text and "kaons has no reconstructed pairs" in text
        assert "The cuts differ" in text and "result_v1 was made by release 0.1.0" in text
        assert "result_v1: Skipped" in text
    names = "q_star", "spectra", "spectra_true", "resolution", "efficiency"
    assert {p.name for p in (tmp_path / "c" / "plots").iterdir()} == {
        f"{n}.{k}" for n in names for k in ("png", "pdf")
    }
    shape = Curve.of(qc.Result.load(folders / "kaons"), "phi_h", "true", 321, shape=True)
    assert shape.contents.sum() == approx(1)


def test_datasets_are_compared_and_the_users_files_stay(qstar, folders, tmp_path):
    out = tmp_path / "c"
    out.mkdir()
    (out / "report.html").write_text("mine")
    command = "compare", folders / "both", "--by", "dataset", "-o", out, "--overwrite"
    assert qstar(*command).exit_code == 2 and (out / "report.html").read_text() == "mine"
    (out / "report.html").unlink()
    assert qstar(*command).exit_code == 0
    page = Page((out / "report.html").read_text())
    assert (
        NAME in page.text and "pooled" not in page.text and not any(tag == "script" for tag, _ in page.tags)
    )
    assert qstar(*command[:-1]).exit_code == 2
    alone, _ = entries.load([folders / "both"], by_dataset=True)
    assert alone.result.summary["events_read"] == 400


def test_what_the_command_refuses(qstar, folders, tmp_path):
    result = shutil.copytree(folders / "a/out", tmp_path / "result")
    for arguments, status, message in (
        ([folders / "both", "-o", tmp_path / "c"], 2, "--by dataset"),
        ([result, "--by", "dataset", "-o", tmp_path / "c"], 2, "only one dataset"),
        ([result, tmp_path / "none", "-o", tmp_path / "c"], 1, "not a result folder"),
        ([result, OLD, "-o", result, "--overwrite"], 2, "never replaces"),
    ):
        run = qstar("compare", *arguments)
        assert run.exit_code == status and message in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["result"] and qc.Result.load(result)
    assert [entry.name for entry in entries.load([result, result])] == ["result (1)", "result (2)"]
