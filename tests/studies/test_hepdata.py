import gzip
import sys
import zipfile

import numpy as np
import pytest
import yaml
from hepdata_validator.full_submission_validator import FullSubmissionValidator
from jets import CARD, Q_STAR, analysed, jets

import qstar_coffea as qc
from qstar_coffea.studies.asymmetries import asymmetries
from qstar_coffea.studies.hepdata import export
from qstar_coffea.studies.unfolding import unfold

COMMENT = "a: {b} # $x$ <i>'ü\"\n---\n!!python/none"


def contents(path):
    """The submission's head, and each table by its name."""
    with zipfile.ZipFile(path) as archive:
        head, *tables = yaml.safe_load_all(archive.read("submission.yaml"))
        return head, {table["name"]: yaml.safe_load(archive.read(table["data_file"])) for table in tables}


def column(table, level, name=None):
    [found] = [
        variable["values"]
        for variable in table["dependent_variables"]
        if variable["qualifiers"][-1]["value"].startswith(level)
        and name in (None, variable["header"]["name"])
    ]
    return found


def test_command_writes_cross_sections_that_the_validator_passes(
    qstar, sample_folder, sample_result, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert qstar("export", sample_folder, "-o", "tables.zip", "--comment", COMMENT).exit_code == 0
    assert [path.name for path in tmp_path.iterdir()] == ["tables.zip"]
    assert FullSubmissionValidator(autoload_remote_schemas=False).validate(archive="tables.zip")
    head, tables = contents("tables.zip")
    assert head["comment"].startswith(COMMENT)
    pairs = sample_result.pairs().query("reco_selected")
    counts = np.histogram(pairs.reco_qT, np.linspace(0, 4, 21))[0]
    per_pair = pairs.scaled_weight.iloc[0] / 1e4 / 0.2
    values = column(tables["pdg 211 qT"], "reconstructed")
    assert [row["value"] for row in values] == pytest.approx(per_pair * counts)
    by_event = pairs.groupby([pairs.entry, np.floor(pairs.reco_qT / 0.2)]).size()
    errors = per_pair * np.sqrt((by_event**2).groupby("reco_qT").sum().to_numpy()[:20])
    assert [row["errors"][0]["symerror"] for row in values] == pytest.approx(errors)
    assert tables["pdg 211 qT"]["dependent_variables"][0]["header"]["units"] == "pb/GeV"
    assert tables["pdg 211 qT"]["dependent_variables"][0]["qualifiers"][0]["value"] == pytest.approx(
        140.7, abs=0.1
    )


def test_bins_and_asymmetries_with_empty_cells(sample, tmp_path):
    few = {name: [0.0, 1.0, 2.0] for name in qc.Card().spectra}
    card = {"hadrons": {"pdg": [-211]}, "bins": {"x": [1e-5, 1e-4, 0.01, 1]}, "spin": {"states": "random"}}
    result = qc.run(sample, card=card | {"spectra": few, "variations": {"twist": {"hadron_phi": 0.01}}})
    export(result, tmp_path / "spin.zip")
    _, tables = contents(tmp_path / "spin.zip")
    binned = tables["pdg minus211 qT binned"]
    x, qT = ([row["low"] for row in axis["values"]] for axis in binned["independent_variables"])
    assert (x, qT) == ([1e-5, 1e-5, 1e-4, 1e-4, 0.01, 0.01], [0, 1] * 3)
    values = [row["value"] for row in column(binned, "generated")]
    assert values[:2] == [0, 0]
    assert values[4:] == pytest.approx(list(result.spectrum("qT", "true", x=0.1).dsigma))
    rows = asymmetries(result, "x").query("name == 'q_star_UT_cos'")
    empty, *filled = column(tables["pdg minus211 asymmetries in x"], "reconstructed", "q_star_UT_cos")
    assert empty == {"value": "-"}
    assert [row["value"] for row in filled] == pytest.approx(list(rows.value[1:]))
    assert [row["errors"][0]["symerror"] for row in filled] == pytest.approx(list(rows.error[1:]))
    assert errors(filled, "sys") == pytest.approx(list(rows.systematic[1:]))


def test_an_archive_is_replaced_only_when_asked_and_only_by_a_whole_one(
    qstar, sample_folder, tmp_path, monkeypatch
):
    path = tmp_path / "tables.tar.gz"
    path.write_text("mine")
    assert qstar("export", sample_folder, "-o", path).exit_code == 2
    assert qstar("export", sample_folder, "-o", tmp_path / "tables").exit_code == 2
    with monkeypatch.context() as patch:
        patch.setattr(FullSubmissionValidator, "validate", lambda *args, **keywords: False)
        assert "refuses" in qstar("export", sample_folder, "-o", path, "--overwrite").stderr
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "mine")
    assert qstar("export", sample_folder, "-o", path, "--overwrite").exit_code == 0
    assert path.read_bytes().startswith(b"\x1f\x8b")


def test_the_missing_extra_is_named(sample_result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "hepdata_lib", None)
    with pytest.raises(qc.QstarError, match=r"\[hepdata\]"):
        export(sample_result, tmp_path / "tables.zip")


def errors(rows, label):
    return [error["symerror"] for row in rows for error in row["errors"] if error["label"] == label]


def test_corrected_tables_have_their_covariance_and_every_table_its_systematics(qstar, tmp_path, monkeypatch):
    card = CARD.changed(variations={"scale_up": {"hadron_scale": 1.05}, "scale_down": {"hadron_scale": 0.95}})
    data, simulation = (
        analysed(jets(2000, seed).events, card=card).save(tmp_path / str(seed), report=False)
        for seed in (1, 2)
    )
    path = tmp_path / "tables.zip"
    assert (
        qstar(
            "export", tmp_path / "1", "--simulation", tmp_path / "2", "--luminosity", 2, "-o", path
        ).exit_code
        == 0
    )
    _, tables = contents(path)
    found, widths = unfold(data, simulation, luminosity=2), np.tile(np.diff(Q_STAR), 4)
    for name, quantity in ("unfolded", found.sigma), ("multiplicity", found.multiplicity):
        rows = column(tables[f"pdg 211 abs_q_star {name}"], "unfolded")
        assert [row["value"] for row in rows] == pytest.approx(quantity.value.ravel() / widths)
        assert errors(rows, "stat") == pytest.approx(quantity.error.ravel() / widths)
        assert np.abs(errors(rows, "sys,scale")) == pytest.approx(quantity.systematic.ravel() / widths)
        matrix = [row["value"] for row in column(tables[f"pdg 211 abs_q_star {name} covariance"], "unfolded")]
        assert matrix == pytest.approx((quantity.covariance / np.outer(widths, widths)).ravel())
    plain = column(tables["pdg 211 abs_q_star binned"], "reconstructed, not unfolded")[4:8]
    expected = data.systematics("abs_q_star", x=0.02, z=0.3)
    assert errors(plain, "stat") == pytest.approx(list(expected.pairs_error))
    assert errors(plain, "sys") == pytest.approx(list(expected.pairs_systematic))

    monkeypatch.setattr("qstar_coffea.studies.hepdata.tables._MOST_COVARIANCE_BINS", 10)
    monkeypatch.setattr("qstar_coffea.studies.hepdata.submission._MOST_NUMBERS", 100)
    assert "pdg 211 abs_q_star unfolded part 2" in export(data, path, unfolded=[found], overwrite=True)
    with zipfile.ZipFile(path) as archive:
        stored = (
            gzip.decompress(archive.read("pdg_211_abs_q_star_unfolded_covariance.csv.gz"))
            .decode()
            .splitlines()
        )
        assert np.loadtxt(stored, delimiter=",") == pytest.approx(
            found.sigma.covariance / np.outer(widths, widths)
        )
