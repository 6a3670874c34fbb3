"""What users have written or saved keeps working."""

import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from compatibility.surface import surface
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.studies.unfolding import unfold

HERE = Path(__file__).parent


def test_the_public_surface_is_the_listed_one():
    promised, present = set((HERE / "surface.txt").read_text().splitlines()), set(surface())
    assert not promised - present, "a promise is broken"
    assert not present - promised, "new promises: add them to surface.txt"


def test_a_result_of_format_version_1_opens_whole(tmp_path):
    stored = qc.Result.load(HERE / "result_v1")
    for result in (stored, qc.merge([HERE / "result_v1"]).save(tmp_path / "again", report=False)):
        pairs = result.pairs()
        assert (result.summary["events_read"], result.summary["pairs"]) == (50, {"true": 47, "reco": 46})
        assert (result.datasets, result.card.bins) == (["low", "high"], {"z": (0.05, 0.2, 1.0)})
        assert [record["reason"] for record in result.summary["skipped"]] == ["no such file"]
        assert result.counts("q_star").sum(flow=True).value == approx(
            pairs.scaled_weight[pairs.reco_selected].sum()
        )
        assert result.spectrum("abs_q_star", z=0.1)["dsigma"][0] == approx(2790.6977)
        assert result.resolution("q_star", below=2)[["rms", "width68"]].to_numpy()[0] == approx(
            [0.0097413642, 0.0038616775]
        )
        assert result.compare("qT", below=10)["rms"][1] == approx(1.2969487)
        assert result.performance("qT")["efficiency"].max() == 1


def test_a_result_of_format_version_2_opens_whole(tmp_path):
    stored = qc.Result.load(HERE / "result_v2")
    for result in (stored, qc.merge([HERE / "result_v2"]).save(tmp_path / "again", report=False)):
        assert (result.summary["pairs"], result.variations) == ({"true": 326, "reco": 317}, ["twist"])
        assert result.effects()["q_star_shift"][0] == approx(-0.064316467)
        assert result.spectrum("abs_q_star", by_event=True)["pairs_error"][0] == approx(13701332)
        assert result.systematics("qT")["pairs_systematic"].max() == approx(5155651.6)
        assert unfold(result, result).to_dict()["cells"][0]["multiplicity"][0] == approx(0.2421875)


def test_version_1_keeps_its_histograms_and_merges_with_a_new_result(parts, tmp_path):
    old = qc.Result.load(HERE / "result_v1")
    with zipfile.ZipFile(HERE / "result_v1/histograms.zip") as archive:
        for name in old.names:
            stored = [
                np.load(archive.open(n))
                for n in archive.namelist()
                if n.endswith(f"/{name}_storage_values.npy")
            ]
            np.testing.assert_allclose(
                old.histogram(name, normalise=False).values(flow=True), sum(stored), atol=1e-12
            )
    new = qc.run(
        {"new": {"files": [str(parts[0])], "metadata": {"Q2_min": 40}}},
        tmp_path / "new",
        card=old.card,
        skim=True,
        report=False,
    )
    with pytest.raises(qc.QstarError, match=r"run it again|earlier release"):
        unfold(old, old)
    assert new.names == old.names
    merged = qc.merge([HERE / "result_v1", tmp_path / "new"]).save(tmp_path / "both", report=False)
    assert len(merged.pairs()) == len(old.pairs()) + len(new.pairs())
    assert merged.select("new").histogram("qT") == new.histogram("qT")


SIDE_EFFECTS = """
import os, pkgutil, sys, warnings
import qstar_coffea.cli
from click.testing import CliRunner
assert CliRunner().invoke(qstar_coffea.cli.main, ["--help"]).exit_code == 0
assert not {"numpy", "awkward", "coffea", "pydantic", "matplotlib"} & set(sys.modules), "--help must stay instant"

import awkward, coffea.analysis_tools, coffea.nanoevents, coffea.processor, dask, distributed, iminuit
import matplotlib, numpy, pandas, pyarrow.parquet, scipy.integrate, scipy.interpolate, scipy.stats, uproot

def state():
    return {
        "behaviour": set(awkward.behavior), "warnings": list(warnings.filters), "environment": dict(os.environ),
        "style": dict(dict.items(matplotlib.rcParams)), "numpy": numpy.geterr(), "dask": repr(dask.config.config),
        "uproot": (set(uproot.classes), uproot.ZLIB.library),
    }

before = state()
for module in pkgutil.walk_packages(qstar_coffea.__path__, "qstar_coffea."):
    __import__(module.name)
changed = [name for name, value in state().items() if value != before[name]]
assert not changed, changed
"""


def test_importing_changes_nothing_global():
    run = subprocess.run([sys.executable, "-c", SIDE_EFFECTS], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
