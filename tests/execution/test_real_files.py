"""Every format, end to end."""

import awkward as ak
import numpy as np
import pytest
import uproot
import writers
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc

SMEARED = {"reconstruction": {"source": "smear"}}
BEAMS = {"lepton_energy": 18, "hadron_energy": 275}
SPECTRA = ("q_star", "abs_q_star", "phi_star", "qT", "sin_phi_h_qT", "phi_h")


@pytest.fixture(scope="module")
def events():
    return writers.sample_events(120)


@pytest.fixture(scope="module")
def podio(events, tmp_path_factory):
    return writers.write_podio(tmp_path_factory.mktemp("podio") / "events", events)


@pytest.fixture(scope="module")
def smeared(podio):
    return qc.run(podio, card=SMEARED)


@pytest.fixture(scope="module")
def tracked(podio):
    return qc.run(podio)


@pytest.mark.parametrize("name", [name for name in writers.WRITERS if not name.startswith("podio")])
def test_the_same_events_in_every_format_give_the_same_smeared_result(events, smeared, tmp_path, name):
    path = writers.WRITERS[name](tmp_path / "events", events)
    assert_same_result(qc.run(path, card=SMEARED, chunk_size=50), smeared, rtol=1e-7)


@pytest.mark.parametrize("name", writers.RECO_WRITERS)
def test_the_same_tracks_in_every_relation_form_give_the_same_result(events, tracked, tmp_path, name):
    result = qc.run(writers.RECO_WRITERS[name](tmp_path / "events", events))
    assert result.summary["datasets"]["events"]["reconstruction"] == ["file"]
    assert_same_result(result, tracked, rtol=1e-7)


def assert_same_spectra(a, b, names=SPECTRA):
    for name in names:
        found, expected = (result.histogram(name, normalise=False).values(flow=True) for result in (a, b))
        assert expected.sum() > 100
        np.testing.assert_array_equal(found, expected, err_msg=name)


@pytest.mark.parametrize(
    "layout",
    [
        {"kind": "TTree", "beams": True},
        {
            "kind": "RNTuple",
            "coordinates": ("p", "theta", "phi"),
            "momentum_unit": "MeV",
            "angle_unit": "deg",
        },
        {"kind": "Parquet", "coordinates": ("pt", "eta", "phi"), "pairs": True},
    ],
    ids=lambda layout: layout["kind"],
)
def test_flat_ntuples_give_the_same_spectra(events, tracked, tmp_path, layout):
    path, columns = writers.write_ntuple(tmp_path / "ntuple", events, **layout)
    assert_same_spectra(qc.run(path, card={"columns": columns, "beams": BEAMS}), tracked)


def test_angles_alone_give_the_same_q_star(events, podio, tmp_path):
    path, columns = writers.write_ntuple(tmp_path / "ntuple", events, coordinates=("theta", "phi"))
    result = qc.run(path, card={"columns": columns, "beams": BEAMS})
    assert_same_spectra(
        result, qc.run(podio, card={"selection": {"method": "angular"}, "cuts": {"z": {}}}), SPECTRA[:3]
    )
    assert result.summary["undefined"]["reco"]["qT"] == result.summary["pairs"]["reco"]
    assert result.histogram("qT").sum(flow=True).value == 0
    assert any("Cuts left out: z_star > 0.05" in note for note in result.notes)


def test_an_events_Q2_from_angles_is_that_of_its_first_selected_pair_whatever_the_variations(
    events, tmp_path
):
    path, columns = writers.write_ntuple(tmp_path / "ntuple", events, coordinates=("theta", "phi"))
    card = {"columns": columns, "beams": BEAMS, "cuts": {"eta_h": {"max": 2.0}}}
    plain, varied = (
        qc.run(path, tmp_path / str(len(own)), card=card | own, skim=True, report=False).pairs()
        for own in ({}, {"variations": {"bent": {"hadron_theta": 0.04}}})
    )
    assert varied["event_Q2"].tolist() == plain["event_Q2"].tolist()
    by_event = plain[plain["true_selected"]].groupby("entry")
    assert (by_event.size() > 1).any()
    assert by_event["event_Q2"].last().tolist() == approx(by_event["true_Q2_star"].first().tolist())


def test_a_lepton_beam_along_plus_z_changes_nothing(events, smeared, tmp_path):
    gen = events.gen
    turned = ak.with_field(events, ak.with_field(ak.with_field(gen, -gen.px, "px"), -gen.pz, "pz"), "gen")
    assert_same_result(qc.run(writers.write_podio(tmp_path / "turned", turned), card=SMEARED), smeared)
    path, columns = writers.write_ntuple(tmp_path / "ntuple", turned, sides=("true",))
    assert_same_spectra(
        qc.run(path, card={"columns": columns, "beams": BEAMS | {"lepton_direction": "+z"}}), smeared
    )


def test_a_wrong_beam_direction_in_the_card_draws_a_warning(events, tmp_path):
    path, columns = writers.write_ntuple(tmp_path / "ntuple", events, sides=("reco",))
    for direction in ("-z", "+z"):
        result = qc.run(path, card={"columns": columns, "beams": BEAMS | {"lepton_direction": direction}})
        assert any("lepton_direction" in note for note in result.notes) == (direction == "+z")


def test_cut_off_text_keeps_what_was_read_and_resumes(events, tmp_path):
    path = writers.write_hepmc_text(tmp_path / "events.hepmc", ak.concatenate([events] * 10))
    path.write_bytes(path.read_bytes()[:-3000])
    options = {"chunk_size": 110, "skip_bad_files": True, "report": False}
    for resume in (False, True):
        summary = qc.run(path, tmp_path / "out", resume=resume, **options).summary
        assert [(s["start"], s["stop"]) for s in summary["skipped"]] == [(summary["events_read"], None)]
        assert summary["events_read"] == 1100
        assert summary["figures"][0]["luminosity"] == 10


REFUSED = {
    "delphes_uproot-issue513.root": "no beams",
    "edm4hep_example_rntuple.root": "no beams",
    "eicrecon2026_test_orthogonal.edm4eic.root": "no events tree",
    "eicrecon2026_test_seeding2.edm4eic.root": "no beams",
    "ep_10_100_norad_central_smeared.root": "EICTree",
    "test_FCC_Winter2023.root": "no beams",
}
EVENTS = {"beagle_eAu.root": 10, "nc_hepmc3.dat": 100, "reco_2024-09_craterlake_2evt.edm4eic.root": 2}
UNCUT = qc.Card.load({"hadrons": {"pdg": [211, -211]}}).without_cuts()


def test_real_files_run_or_are_refused_with_their_cause(real_data):
    for name, cause in REFUSED.items():
        with pytest.raises(qc.InputError, match=f"{name}: .*{cause}"):
            qc.run(real_data / name)
    for name, count in EVENTS.items():
        summary = qc.run(real_data / name, card=UNCUT).summary
        assert summary["events_read"] == summary["cutflow"]["true"]["events with a valid electron"] == count
        assert summary["pairs"]["true"] > 0


def test_the_real_hepmc_tree_and_its_doubled_text_agree(real_data):
    tree, text = (
        qc.run(real_data / f"pythia8NCDIS_5x41_20ev{end}", card=UNCUT)
        for end in (".hepmc3.tree.root", "_doubled.hepmc")
    )
    assert_same_result(tree, text, rtol=1e-7)
    assert any("counted once" in note for note in text.notes)


def test_a_run_gives_the_values_that_eic_smear_stored(real_data, tmp_path):
    path = real_data / "ep_10_100_norad.root"
    pairs = qc.run(path, tmp_path / "out", card=UNCUT, skim=True, report=False).pairs().query("true_selected")
    tree = uproot.open(path)["EICTree"]
    stored = {
        n: np.concatenate(tree[f"particles.{n}"].array(library="np"))
        for n in ("KS", "id", "z", "ptVsGamma", "phiPrf")
    }
    assert len(pairs) == 6497
    for pdg, ours in pairs.groupby("pdg"):
        rows = (stored["KS"] == 1) & (stored["id"] == pdg)
        assert ours.true_z.to_numpy() == approx(stored["z"][rows], abs=1e-4)
        assert ours.true_PhT.to_numpy() == approx(stored["ptVsGamma"][rows], abs=1e-4)
        assert np.angle(np.exp(1j * (ours.true_phi_h - stored["phiPrf"][rows]))) == approx(0, abs=1e-3)
