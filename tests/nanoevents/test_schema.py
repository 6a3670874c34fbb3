"""EICSchema under coffea's own factory and Runner."""

import pickle

import awkward as ak
import cloudpickle
import numpy as np
import pytest
import uproot
from coffea import processor
from coffea.nanoevents import NanoEventsFactory
from distributed import Client, LocalCluster
from writers import references, sample_events, write_podio, write_tree

import qstar_coffea as qc

WRITTEN = sample_events(40)
LISTED = qc.EICSchema.using(electrons="ScatteredElectronsTruth")


def write(path, **options):
    one = ak.singletons(WRITTEN.weight)
    extra = {
        "Foo_Bar": {"position.x": one, "position.y": one, "position.z": one, "mass": one},
        "InclusiveKinematicsTruth": {"x": one, "y": one * 2, "Q2": one * 3},
        "MCBeamProtons_objIdx": references(ak.ones_like(one), "MCParticles"),
        "Favourites_objIdx": references(ak.ones_like(one), "MCParticles"),
    }
    return write_podio(path, WRITTEN, extra=extra, **options)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write(tmp_path_factory.mktemp("schema") / "events.root")


@pytest.mark.parametrize(("mode", "rntuple"), [("virtual", False), ("eager", False), ("virtual", True)])
def test_common_and_podio_collections(mode, rntuple, tmp_path):
    file = {write(tmp_path / "f", rntuple=rntuple): "events"}
    events = NanoEventsFactory.from_root(
        file, schemaclass=LISTED, mode=mode, entry_start=5, entry_stop=30
    ).events()
    written = WRITTEN[5:30]
    assert events.gen.to_list() == written.gen.to_list()
    assert events.weight.to_list() == written.weight.to_list()
    for field in written.reco.fields:
        assert getattr(events.reco, field).to_list() == written.reco[field].to_list()
    tracks = events.ReconstructedParticles
    assert tracks.matched_gen.PDG.to_list() == written.reco.pdg.to_list()
    assert ak.all(np.isclose(ak.flatten(tracks.energy), ak.flatten(tracks.stored_energy)))
    assert ak.all(np.isclose(ak.flatten((tracks + events.reco).pt), 2 * ak.flatten(tracks.momentum.rho)))
    assert events.MCBeamProtons.pz[:, 0].to_list() == events.beams.hadron.pz.to_list()
    assert events.ScatteredElectronsTruth[:, 0].matched_gen.pz.to_list() == events.electron.pz.to_list()
    assert events.InclusiveKinematicsTruth.Q2[:, 0].to_list() == (3 * written.weight).to_list()
    assert events.Foo_Bar.position.mag2[:, 0].to_list() == (3 * written.weight**2).to_list()
    assert events.Favourites.fields == ["index", "collectionID"]


def test_only_the_columns_in_use_are_read(path):
    log = []
    events = NanoEventsFactory.from_root({path: "events"}, schemaclass=qc.EICSchema, access_log=log).events()
    assert not log
    events.gen.pt.to_list()
    assert {access.branch for access in log} == {"MCParticles.momentum.x", "MCParticles.momentum.y"}


def test_quick_options_show_only_what_is_asked_for(path):
    options = pickle.loads(pickle.dumps(LISTED.uproot_options("Foo_Bar")))
    events = NanoEventsFactory.from_root(
        {path: "events"}, schemaclass=LISTED, uproot_options=options
    ).events()
    assert "InclusiveKinematicsTruth" not in events.fields
    assert events.Foo_Bar.mass[:, 0].to_list() == events.weight.to_list() == WRITTEN.weight.to_list()
    assert events.reco[events.electron_candidates].gen_index[:, 0].to_list() == [2] * len(WRITTEN)
    assert uproot.classes["TObjArray"] is uproot.models.TObjArray.Model_TObjArray


def test_a_chosen_schema_pickles():
    assert pickle.loads(pickle.dumps(LISTED)) is LISTED
    assert cloudpickle.loads(cloudpickle.dumps(LISTED)) is LISTED
    assert LISTED.using(tracks="Tracks").electrons == "ScatteredElectronsTruth"


def test_other_trees_and_missing_collections_are_refused(path, tmp_path):
    other = write_tree(tmp_path / "f", "events", {"x": WRITTEN.weight})
    with pytest.raises(qc.InputError, match="no podio particles"):
        NanoEventsFactory.from_root({other: "events"}, schemaclass=qc.EICSchema)
    with pytest.raises(qc.InputError, match="it has ReconstructedParticles"):
        NanoEventsFactory.from_root({path: "events"}, schemaclass=qc.EICSchema.using(tracks="Foo_Bar"))


def test_behaviour_survives_a_cluster_of_two_processes(path):
    def process(events):
        electron = events.reco[events.electron_candidates][:, 0].matched_gen
        return {"electrons": [(events.metadata["entrystart"], ak.materialize(electron))]}

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        runner = processor.Runner(
            processor.DaskExecutor(client=client, status=False), schema=LISTED, chunksize=10
        )
        out = runner(
            {"sample": [str(path)]}, process, treename="events", uproot_options=LISTED.uproot_options()
        )
    electrons = ak.concatenate(
        [electron for _, electron in sorted(out["electrons"], key=lambda pair: pair[0])]
    )
    true = WRITTEN.gen[:, 2]
    np.testing.assert_allclose(electrons.pt.to_list(), np.hypot(true.px, true.py))
