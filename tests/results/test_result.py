"""What a `Result` computes from histograms, against the same from its skim."""

import json
import shutil

import numpy as np
import pytest
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.settings.variables import COMPARED


@pytest.fixture(scope="module")
def binned(sample, tmp_path_factory):
    card = {
        "bins": {"x": [0.001, 0.01, 1], "z": {"bins": 2, "start": 0.05, "stop": 0.8, "log": True}},
        "hadrons": {"pdg": [-211, 211]},
        "output": {"skim_variables": list(COMPARED)},
    }
    result = qc.run(sample, tmp_path_factory.mktemp("binned") / "out", card=card, skim=True, report=False)
    pairs = result.pairs()
    return result, pairs[pairs.pdg == 211]


def in_bin(pairs, level):
    return (
        pairs[f"{level}_selected"]
        & pairs[f"{level}_x"].between(0.01, 1)
        & pairs[f"{level}_z"].between(0.05, 0.2)
    )


def test_a_spectrum_in_one_bin(binned):
    result, pairs = binned
    chosen = pairs[in_bin(pairs, "reco")]
    counts = np.histogram(chosen.reco_q_star, 40, (-4, 4))[0]
    table = result.spectrum("q_star", pdg=211, x=0.1, z=0.1)
    per_event = result.summary["datasets"]["events"]["cross_sections"][0][2] / 5800
    assert table["dsigma"].to_numpy() == approx(counts * per_event / 0.2)
    assert table["dsigma_error"].to_numpy() == approx(np.sqrt(counts) * per_event / 0.2)


@pytest.mark.parametrize("observable", ["q_star", "qT", "sin_phi_h_qT"])
@pytest.mark.parametrize("kind", ["absolute", "relative"])
def test_resolution(binned, observable, kind):
    result, pairs = binned
    true = pairs[f"true_{observable}"]
    chosen = (
        pairs.true_selected & (pairs.true_eta_e < -1) & (pairs.true_eta_h > 1) & true.abs().between(1, 1.5)
    )
    residual = ((pairs[f"reco_{observable}"] - true) / (true if kind == "relative" else 1))[chosen].dropna()
    row = (
        result.resolution(observable, kind, electron="backward", hadron="forward", pdg=211)
        .set_index("low")
        .loc[1.0]
    )
    assert (row["entries"], row["bias"], row["rms"]) == approx(
        (len(residual), residual.mean(), residual.std(ddof=0))
    )
    assert row["width68"] == approx(
        np.diff(residual.quantile([0.1587, 0.8413]))[0] / 2, abs=row["width68_error"]
    )


def test_methods_are_compared_on_the_same_pairs(binned):
    result, pairs = binned
    chosen = pairs[pairs.true_selected & (pairs.true_qT < 2)].dropna(
        subset=[f"reco_{name}" for name in COMPARED]
    )
    q_star, qT, x = (
        result.compare(name, pdg=211, below=2).set_index("method") for name in ("q_star", "qT", "x")
    )
    assert [*q_star["entries"], *qT["entries"], *x["entries"]] == approx([len(chosen)] * (1 + 12 + 7))
    assert q_star["rms"]["angular"] == approx((chosen.reco_q_star - chosen.true_q_star).std(ddof=0))
    assert x["bias"]["angular"] == approx((chosen.reco_x_star / chosen.true_x - 1).mean())
    best = result.summary["figures"][1]["resolution"][2]
    assert best["width68"]["rival"] == approx(qT["width68"].drop("angular").min())


def test_efficiency_purity_and_stability(binned):
    result, pairs = binned
    true, reco = (in_bin(pairs, level) & pairs[f"{level}_qT"].between(1.0, 1.2) for level in ("true", "reco"))
    found, stays = (true & pairs.reco_selected).sum(), (true & reco).sum()
    row = result.performance("qT", pdg=211, x=0.1, z=0.1).iloc[5]
    assert (row["efficiency"], row["purity"], row["stability"]) == approx(
        (found / true.sum(), stays / reco.sum(), stays / found)
    )
    assert row["purity_error"] == approx(np.sqrt(row["purity"] * (1 - row["purity"]) / reco.sum()))
    assert result.response("qT", pdg=211).sum(flow=True).value == approx(
        pairs.scaled_weight[pairs.true_selected & pairs.reco_selected].sum()
    )


def test_wrong_questions_are_named(binned):
    result, _ = binned
    for ask, message in (
        (lambda: result.spectrum("qstar"), "did you mean 'q_star'"),
        (lambda: result.spectrum("qT", Q2=20), "cannot select by 'Q2'"),
        (lambda: result.spectrum("qT", pdg=321), "unknown pdg"),
        (lambda: result.spectrum("qT", x=5.0), "outside"),
        (lambda: result.resolution("qT", hadron="foward"), "did you mean 'forward'"),
        (lambda: result.response("qT", x=0.1), "for each of x, z"),
    ):
        with pytest.raises(qc.UsageError, match=message):
            ask()


def test_saving_and_loading_is_exact(binned, tmp_path):
    result, _ = binned
    result.save(tmp_path / "copy", report=False)
    loaded = qc.Result.load(tmp_path / "copy")
    assert_same_result(loaded, result, rtol=0)
    assert loaded.histogram("response_qT") == result.histogram("response_qT")
    assert loaded.summary == result.summary
    assert loaded.pairs().equals(result.pairs())


def test_damaged_and_newer_results_are_named(sample_folder, tmp_path):
    with pytest.raises(qc.InputError, match="not a result folder"):
        qc.Result.load(tmp_path)
    folder = shutil.copytree(sample_folder, tmp_path / "out")
    (folder / "histograms.zip").write_bytes((folder / "histograms.zip").read_bytes()[:-100])
    with pytest.raises(qc.InputError, match=r"histograms\.zip: the histograms cannot be read"):
        qc.Result.load(folder)
    for text, message in ((json.dumps({"format_version": 3}), "version 3, which is newer"), ("[", "damaged")):
        (folder / "summary.json").write_text(text)
        with pytest.raises(qc.InputError, match=message):
            qc.Result.load(folder)


def test_a_loaded_result_adds_to_a_new_one_whatever_its_logarithmic_edges(parts, tmp_path):
    ends = np.random.default_rng(0).uniform([0.001, 0.2], [0.01, 0.9], (4, 2)).tolist()
    card = {
        "spectra": {
            n: {"bins": 3, "start": a, "stop": b, "log": True}
            for n, (a, b) in zip(("x", "y", "z", "PhT"), ends, strict=True)
        }
    }
    new = qc.run(parts[0], tmp_path / "out", card=card, report=False)
    for name in card["spectra"]:
        assert (qc.Result.load(tmp_path / "out").histogram(name) + new.histogram(name)).sum().value > 0
