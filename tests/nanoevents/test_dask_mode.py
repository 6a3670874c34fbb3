"""EICSchema in coffea's dask mode, which needs the dask-awkward extra."""

import awkward as ak
import numpy as np
import pytest
from coffea.nanoevents import NanoEventsFactory
from writers import needs_new_uproot, sample_events, write_podio

import qstar_coffea as qc

dak = pytest.importorskip("dask_awkward")

WRITTEN = sample_events(40)
SCHEMA = qc.EICSchema.using(electrons="ScatteredElectronsTruth")
GEN = {
    f"MCParticles.{m}" for m in ("momentum.x", "momentum.y", "momentum.z", "mass", "PDG", "generatorStatus")
}


def columns_of(array):
    (columns,) = dak.necessary_columns(array).values()
    return set(columns)


@pytest.mark.parametrize("rntuple", [False, pytest.param(True, marks=needs_new_uproot)])
def test_apply_to_fileset(rntuple, tmp_path):
    import dask
    from coffea.dataset_tools import apply_to_fileset

    def analyse(events):
        tracks = events.reco[events.reco.charge > 0]
        return {
            "q_star": qc.observables(events.beams, events.electron, events.hadrons).q_star,
            "matched": tracks.matched_gen.px,
            "rows": tracks.gen_index,
            "electron": events.reco[events.electron_candidates].matched_gen.pz,
            "subset": events.ScatteredElectronsTruth.matched_gen.pz,
            "rows_of_subset": events.ScatteredElectronsTruth.gen_index,
            "weight": events[events.weight > 1].weight,
        }

    path = str(write_podio(tmp_path / "f.root", WRITTEN, rntuple=rntuple))
    fileset = {"sample": {"files": {path: {"object_path": "events", "steps": [[0, 15], [15, 40]]}}}}
    (out,) = dask.compute(apply_to_fileset(analyse, fileset, schemaclass=SCHEMA), scheduler="synchronous")
    expected = analyse(NanoEventsFactory.from_root({path: "events"}, schemaclass=SCHEMA).events())
    for name, values in expected.items():
        np.testing.assert_array_equal(ak.ravel(out["sample"][name]).to_list(), ak.ravel(values).to_list())
    assert out["sample"]["rows"].to_list() == WRITTEN.reco.gen_index[WRITTEN.reco.charge > 0].to_list()


def test_only_the_needed_columns_are_read(tmp_path):
    path = write_podio(tmp_path / "f.root", WRITTEN)
    events = NanoEventsFactory.from_root({path: "events"}, schemaclass=SCHEMA, mode="dask").events()
    assert columns_of(events.gen.pt) == {"MCParticles.momentum.x", "MCParticles.momentum.y"}
    assert columns_of(qc.observables(events.beams, events.electron, events.hadrons).q_star) == GEN
    matched = columns_of(events.reco.matched_gen.pdg)
    assert {"MCParticles.PDG", "_ReconstructedParticleLinks_to.index"} <= matched
    assert not {"MCParticles.momentum.z", "ReconstructedParticles.charge", "EventHeader.weight"} & matched
