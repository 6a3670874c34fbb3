import json
import tomllib

import numpy as np
import pytest

import qstar_coffea as qc
from qstar_coffea.studies.binning import propose
from qstar_coffea.studies.sensitivity import Reweighting
from qstar_coffea.theory import Templates

CARD = {"selection": {"method": "angular"}, "bins": {"x": [0.001, 0.01, 1]}}
PAPER = {"x": 0.1, "z": 0.15, "Q": 20}


def test_pasted_edges_have_the_promised_purity_in_a_new_run(qstar, sample, tmp_path):
    qc.run(sample, tmp_path / "out", card=CARD, skim=True, report=False)
    options = "binning", tmp_path / "out", "--purity", 0.6, "--bin", "x=0.005"
    pasted = tomllib.loads(qstar(*options, "--plot", tmp_path / "binning.svg").stdout)
    printed = json.loads(qstar(*options, "--json").stdout, parse_constant=pytest.fail)
    rerun = qc.run(sample, card=CARD | pasted)
    for observable, name in ("q_star", "abs_q_star"), ("qT", "qT"):
        table = rerun.performance(name, x=0.005)
        promised = [row["purity"] for row in printed["bins"] if row["observable"] == observable]
        assert list(table.purity) == pytest.approx(promised)
        assert table.purity.min() > 0.6
    assert pasted["spectra"]["qT"][1] > 2 * pasted["spectra"]["abs_q_star"][1]
    assert b"<svg" in (tmp_path / "binning.svg").read_bytes()


def test_a_perfect_detector_has_the_papers_sensitivity_and_a_real_one_less(sample, sample_result, tmp_path):
    exact = {
        "sigma_theta": 0.0,
        "sigma_phi": 0.0,
        "regions": [{"eta": (-3.5, 3.5), "slope": 0.0, "constant": 0.0}],
    }
    perfect = qc.run(sample, tmp_path / "out", card={"tracker": exact}, skim=True, report=False)
    ideal, real = (
        propose(result, 0.5, at=PAPER).sensitivity.set_index(["observable", "binning"]).omega3
        for result in (perfect, sample_result)
    )
    for name in "q_star", "qT":
        posterior = Reweighting(Templates(name))
        assert ideal[name, "ideal"] == pytest.approx(
            posterior.posterior(posterior.templates()).std[2], rel=0.03
        )
        assert ideal[name, "equal"] == pytest.approx(ideal[name, "ideal"], rel=0.03)
    assert real["qT", "equal"] > 1.3 * ideal["qT", "equal"]


def test_an_observable_that_cannot_reach_the_purity_is_named(sample_result):
    found = propose(sample_result, 0.93)
    assert list(found.spectra) == ["abs_q_star"]
    assert "No edges for qT" in found.notes[-1]
    assert np.all(found.bins.purity > 0.93)


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        (["--purity", 70], 2, "between 0 and 1"),
        (["--purity", 0.9999], 1, "No edges for q_star"),
        (["--below", 0], 2, "must end between"),
        (["--below", 15], 2, "turns negative"),
        (["--pairs", "nan"], 2, "pairs must"),
    ],
)
def test_bad_requests(qstar, sample_folder, options, code, words):
    result = qstar("binning", sample_folder, *options)
    assert (result.exit_code, result.stdout) == (code, "")
    assert words in result.stderr


def test_a_result_without_a_skim_is_refused(sample):
    with pytest.raises(qc.UsageError, match="--skim"):
        propose(qc.run(sample))
