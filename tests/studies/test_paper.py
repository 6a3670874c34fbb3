import json
from functools import partial

import numpy as np
import pytest

import qstar_coffea as qc
from qstar_coffea.studies.bias import strengths
from qstar_coffea.studies.bias.resampling import with_error
from qstar_coffea.studies.paper import reproduction, rows
from qstar_coffea.studies.paper.table import Row, markdown


@pytest.fixture(scope="module")
def folder(qstar, tmp_path_factory):
    """The whole command on so few events that the bias study needs coarser bins."""
    folder = tmp_path_factory.mktemp("paper") / "out"
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(reproduction.EVENTS, "quick", (2500, 1000))
        patch.setattr(reproduction, "_POSTERIORS", 2)
        patch.setattr(reproduction, "strengths", partial(strengths, edges=[0, 2, 3, 4]))
        done = qstar("paper", "-o", folder, "--quick", "--workers", 1)
    assert done.exit_code == 0, done.output
    assert (folder / "paper.md").read_text("utf-8") in done.stdout
    return folder


@pytest.fixture(scope="module")
def table(folder):
    return {row["name"]: row for row in json.loads((folder / "paper.json").read_text())}


def test_the_folder_is_a_result_with_the_figures(folder):
    assert qc.Result.load(folder).summary["events_read"] == 2500
    names = "resolution", "resolution_regions", "sensitivity", "bias"
    assert {path.name for path in (folder / "figures").iterdir()} == {
        f"{name}.{kind}" for name in names for kind in ("pdf", "png")
    }
    assert list(folder.parent.iterdir()) == [folder]


def test_rows_agree_with_the_paper(table):
    assert sum(row["paper"] is not None for row in table.values()) == 23
    for name, row in table.items():
        assert list(row) == ["name", "paper", "ours", "error"]
        if "lower bound" in name:
            assert row["ours"] > row["paper"], name
        elif row["paper"] == 0:
            assert abs(row["ours"]) < 1e-8, name
        elif row["paper"] is not None:
            assert abs(row["ours"] - row["paper"]) < 4 * row["error"] < abs(row["paper"]), name


def test_rows_agree_with_the_results_own_histograms(folder, table):
    result = qc.Result.load(folder)
    accepted = table["pi+ per 10/fb, SIDIS cuts, both tracks accepted"]
    assert accepted["ours"] == pytest.approx(result.summary["figures"][0]["yield"]["true"])
    assert accepted["ours"] < table["pi+ per 10/fb, SIDIS cuts"]["ours"]
    binned = result.resolution("qT", electron="backward", hadron="central").set_index("low").loc[1.0]
    assert table["resolution of qT [GeV], rms, 1 to 1.5 GeV"]["ours"] == pytest.approx(binned["rms"])


def test_widths_of_a_shifted_gaussian():
    n = 20_000
    found = rows.widths(np.arange(n).repeat(2), np.random.default_rng(1).normal(3, 4, n).repeat(2))
    for kind, exact in {"rms about zero": 5, "rms": 4, "68% width": 4}.items():
        value, error = with_error(found[kind])
        assert abs(value - exact) < 3 * error < 0.1
    assert with_error(found["rms"])[1] == pytest.approx(4 / np.sqrt(2 * n), rel=0.12)


def test_a_row_without_pairs_is_null():
    row = Row("empty", None, *with_error(rows.widths(np.zeros(0, int), np.zeros(0))["rms"]))
    assert row.to_dict() == {"name": "empty", "paper": None, "ours": None, "error": None}
    assert "n/a" in markdown([row])


def test_a_failure_leaves_nothing_and_other_files_are_safe(qstar, tmp_path, monkeypatch):
    monkeypatch.setitem(reproduction.EVENTS, "quick", (100, 50))
    done = qstar("paper", "-o", tmp_path / "out", "--quick", "--workers", 1)
    assert (done.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert "too few pairs" in done.stderr
    (tmp_path / "thesis.tex").write_text("mine")
    assert qstar("paper", "-o", tmp_path, "--overwrite").exit_code == 2
    assert (tmp_path / "thesis.tex").read_text() == "mine"
