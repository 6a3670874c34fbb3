"""Public files written by EICrecon, eic-smear, HepMC3, Delphes and podio."""

import gc
import tracemalloc

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import uproot
from coffea.nanoevents import NanoEventsFactory
from writers import needs_new_uproot

import qstar_coffea as qc

RECO_2024 = "reco_2024-09_craterlake_2evt.edm4eic.root"
RECO_2026 = "eicrecon2026_test_seeding2.edm4eic.root"
HEPMC_TREE = "pythia8NCDIS_5x41_20ev.hepmc3.tree.root"
RNTUPLE = "edm4hep_example_rntuple.root"
DELPHES = "delphes_uproot-issue513.root"


def with_schema(path, *collections):
    options = qc.EICSchema.uproot_options(*collections)
    return NanoEventsFactory.from_root(
        {path: "events"}, schemaclass=qc.EICSchema, uproot_options=options
    ).events()


@pytest.mark.parametrize(
    ("name", "kind", "entries", "cross_section", "lepton_pz"),
    [
        (RECO_2024, "podio TTree", 2, 4.01317416e10, -10),
        (RECO_2026, "podio TTree", 5, None, None),
        (RNTUPLE, "podio RNTuple", 3, None, None),
        ("test_FCC_Winter2023.root", "podio TTree", 100, None, None),
        ("ep_10_100_norad.root", "eic-smear EICTree", 1000, None, -10),
        ("beagle_eAu.root", "eic-smear EICTree", 10, None, -18),
        (HEPMC_TREE, "HepMC3 ROOT tree", 21, 457813.308, -5),
        ("nc_hepmc3.dat", "HepMC3 text", 100, 23029.985, -20),
        (DELPHES, "Delphes", 10, None, None),
    ],
)
def test_each_file_opens(name, kind, entries, cross_section, lepton_pz, real_data):
    with qc.open_source(real_data / name) as source:
        events = ak.materialize(source.events())
        assert (source.format, len(events), source.cross_section()) == (kind, entries, cross_section)
        assert kind in ("podio RNTuple", "HepMC3 text") or source._reader._store.quick
    if lepton_pz:
        assert ak.all(ak.sum(events.gen.status == 4, axis=1) == 2)
        assert ak.all(abs(events.beams.lepton.pz / lepton_pz - 1) < 0.01)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("eicrecon2026_test_orthogonal.edm4eic.root", "no events tree"),
        ("ep_10_100_norad_central_smeared.root", "EICTree"),
    ],
)
def test_refusals(name, cause, real_data):
    with pytest.raises(qc.InputError, match=cause):
        qc.open_source(real_data / name)


@pytest.mark.parametrize("name", [RECO_2024, RECO_2026])
def test_the_quick_open_and_the_schema_agree_with_the_plain_open(name, real_data, plainly_opened):
    with qc.open_source(real_data / name) as source:
        tree = plainly_opened(name)["events"]
        rec, sim = (tree[f"_ReconstructedParticleAssociations_{end}.index"].array() for end in ("rec", "sim"))
        assert ak.count(rec) >= 5
        for events in source.events(), with_schema(real_data / name):
            assert events.reco.gen_index[rec].to_list() == sim.to_list()
            assert ak.sum(events.reco.gen_index >= 0) == ak.count(rec)
            assert (
                events.reco.matched_gen.pz[rec].to_list()
                == tree["MCParticles.momentum.z"].array()[sim].to_list()
            )
            assert events.weight.to_list() == tree["EventHeader.weight"].array()[:, 0].to_list()
            for field, member in {
                "px": "momentum.x",
                "py": "momentum.y",
                "mass": "mass",
                "pdg": "PDG",
            }.items():
                for ours, theirs in ("gen", "MCParticles"), ("reco", "ReconstructedParticles"):
                    assert events[ours][field].to_list() == tree[f"{theirs}.{member}"].array().to_list()


@pytest.mark.parametrize("name", [RECO_2024, RNTUPLE, "test_FCC_Winter2023.root"])
@needs_new_uproot
def test_the_schema_gives_every_collection(name, real_data, plainly_opened):
    events = NanoEventsFactory.from_root(
        plainly_opened(name), treepath="events", schemaclass=qc.EICSchema
    ).events()
    with qc.open_source(real_data / name) as source:
        assert set(source.collections) <= set(events.fields)
        assert events.reco.matched_gen.px.to_list() == source.events().reco.matched_gen.px.to_list()


def test_a_closed_file_does_not_keep_its_header_until_the_collector_comes(real_data):
    def read():
        with qc.open_source(real_data / RECO_2024) as source:
            ak.materialize(source.events().reco.px)

    read()
    gc.disable()
    tracemalloc.start()
    try:
        read()
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert kept < peak / 5


def test_truth_y_matches_eicrecons(real_data):
    events = with_schema(real_data / RECO_2024, "InclusiveKinematicsTruth", "ScatteredElectronsEMinusPz")
    y = qc.observables(events.beams, events.electron, events.hadrons).y[:, 0]
    np.testing.assert_allclose(y.to_list(), events.InclusiveKinematicsTruth.y[:, 0], rtol=1e-5)
    assert events.ScatteredElectronsEMinusPz.matched_gen.PDG.to_list() == [[211], []]


def test_the_hepmc_tree_and_its_doubled_text_agree(real_data):
    with (
        qc.open_source(real_data / HEPMC_TREE) as tree,
        qc.open_source(real_data / "pythia8NCDIS_5x41_20ev_doubled.hepmc") as text,
    ):
        assert tree.events().to_list() == text.events().to_list()
        assert tree.cross_section() == text.cross_section()
        assert "21 events repeat" in text.warnings[0]


@pytest.mark.parametrize("name", ["nc_hepmc3.dat", "hepmc2_named_weights.hepmc"])
def test_text_agrees_with_hepmc3s_own_reader(real_data, name):
    def own(p):
        return (
            *tuple(p.momentum)[:3],
            p.generated_mass,
            p.pid,
            p.status,
            *tuple(p.production_vertex.position)[:3],
        )

    with pyhepmc.open(real_data / name) as file, qc.open_source(real_data / name) as source:
        for event, gen in zip(file, source.events().gen.to_list(), strict=True):
            theirs = [
                (own(p), {tuple(q.momentum)[:3] for q in p.parents}) for p in event.particles if p.status != 4
            ]
            ours = [tuple(p.values()) for p in gen]
            assert sorted(p[:6] + p[8:] for p in ours if p[5] != 4) == sorted(row for row, _ in theirs)
            for p in (p for p in ours if p[5] != 4):
                parents = {ours[i][:3] for i in p[6:8] if i >= 0}
                assert any(
                    row[:6] == p[:6] and parents <= all_ and len(parents) == min(2, len(all_))
                    for row, all_ in theirs
                )


def test_pions_match_what_eic_smear_stored(real_data):
    path = real_data / "ep_10_100_norad.root"
    with qc.open_source(path) as source, uproot.open(path) as file:
        events = source.events()
        pion = (events.gen.status == 1) & (abs(events.gen.pdg) == 211)
        ours = ak.flatten(qc.observables(events.beams, events.electron, events.gen[pion]))
        z, pt, phi = (
            ak.flatten(file["EICTree"][f"particles.{m}"].array()[pion]) for m in ("z", "ptVsGamma", "phiPrf")
        )
    assert len(ours) == 6497
    assert ak.max(abs(ours.z - z)) < 1e-4
    assert ak.max(abs(ours.PhT - pt)) < 1e-4
    assert ak.max(abs((ours.phi_h - phi + np.pi) % (2 * np.pi) - np.pi)) < 1e-3


def test_delphes_tracks_point_where_their_particles_do(real_data):
    with qc.open_source(real_data / DELPHES, tracks="Track") as source:
        tracks = ak.flatten(source.events().reco)
        assert tracks.pdg.to_list() == tracks.matched_gen.pdg.to_list()
        tracks = tracks[tracks.pt > 0]
        assert len(tracks) > 100
        assert np.median(tracks.deltaR(tracks.matched_gen).to_list()) < 0.01


@needs_new_uproot
def test_a_damaged_rntuple_page_is_caught_by_its_checksum(real_data, tmp_path):
    data = bytearray((real_data / RNTUPLE).read_bytes())
    with uproot.open(real_data / RNTUPLE) as file:
        table = file["events"]
        key = table["MCParticleCollection.mass"].to_akform()[0].contents[0].content.contents[0].form_key
        locator = table.page_link_list[0][int(key.removeprefix("column-"))].pages[0].locator
    data[locator.offset + locator.num_bytes - 1] ^= 1
    (tmp_path / "f").write_bytes(data)
    with qc.open_source(tmp_path / "f") as source, pytest.raises(qc.InputError, match="wrong checksum"):
        source.events().gen.mass.to_list()
