import runpy
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest

import qstar_coffea as qc


def test_the_dask_mode_example_gives_the_eager_histogram(sample, monkeypatch):
    pytest.importorskip("dask_awkward")
    monkeypatch.setattr(sys, "argv", ["", str(sample)])
    out = runpy.run_path(Path(__file__).parents[2] / "examples/dask_mode.py", run_name="__main__")["out"]
    with qc.open_source(sample) as source:
        events = source.events()
        obs = qc.observables(events.beams, events.electron, events.hadrons[events.hadrons.pdg == 211])
    expected = np.histogram(ak.to_numpy(ak.flatten(obs.q_star[obs.z > 0.2])), 16, (-4, 4))[0]
    assert out["sample"].values().tolist() == expected.tolist()
    assert expected.sum() > 1000
