"""What users have written or saved keeps working."""

import subprocess
import sys
from pathlib import Path

from compatibility.surface import surface
from pytest import approx

import qstar_coffea as qc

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
