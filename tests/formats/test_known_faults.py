"""Small files that each hold a fault seen in the field, and events that other programs reconstructed and analysed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.processor.survey import open_for

CARDS = Path(__file__).parents[2] / "processors"
UNCUT = qc.Card().without_cuts()
DELPHES = "delphes_athena_18x275_x25.root"


def beside(real_data, name):
    if not (folder := real_data.parent / name).is_dir():
        pytest.skip(f"there is no folder {name} beside QSTAR_TEST_DATA")
    return folder


@pytest.fixture
def cases(real_data):
    return beside(real_data, "cases")


@pytest.fixture
def peers(real_data):
    return beside(real_data, "peers")


def pairs_of(path, card=UNCUT):
    with open_for(card, path) as source:
        pairs = qc.SIDISProcessor(card).pairs(source.events())
    return pd.DataFrame(pairs.to_list())


@pytest.mark.parametrize(
    ("name", "entry"), [("late_energy_change.root", 1000), ("merged_energies.root", 200)]
)
def test_a_change_of_beams_is_refused(cases, name, entry):
    with pytest.raises(
        qc.QstarError, match=f"different beams: .* has 18x275 .* but entry {entry} has 10x100"
    ):
        qc.run(cases / name, card=UNCUT, chunk_size=333)


@pytest.mark.parametrize(
    ("name", "card", "pairs", "beams", "note"),
    [
        ("frames_without_signal.root", UNCUT, 196, (18, 275), "Events with other beams: 4."),
        ("background_first.root", UNCUT, 180, (18, 275), "is unclear: 20."),
        ("merged_no_offsets.hepmc", UNCUT, 200, (18, 275), "further collisions: 200."),
        ("charged_current.hepmc", UNCUT, 0, (18, 275), "Charged-current events: 3."),
        ("decay_electron_first.hepmc", None, 200, (18, 275), ""),
        ("duplicates.root", UNCUT.changed(hadrons={"pdg": [-211]}), 0, (18, 275), "of the electron: 200."),
        ("ion_mass0.hepmc", UNCUT, 50, (10, 110), "impossible beam mass: 50."),
        ("no_footer.hepmc", UNCUT, 200, (18, 275), "no END_EVENT_LISTING line"),
        ("../data/DEMPgen_no_footer.dat", UNCUT, 73, (5, 100), "no END_EVENT_LISTING line"),
        ("sentinel-9999.parquet", "sentinel.toml", 180, (18, 275), "impossible momentum: 20."),
        ("eicrecon_1.0_unset_sim.root", CARDS / "epic.toml", 826, (18, 275), ""),
    ],
)
def test_pairs_beams_and_notes(cases, name, card, pairs, beams, note):
    result = qc.run(cases / name, card=cases / card if isinstance(card, str) else card)
    assert result.summary["pairs"]["reco"] == pairs
    assert [own.energies for own in result.by_beams()] == [approx(beams, rel=1e-3)]
    assert note in " ".join(result.notes)


def test_no_hadron_pairs_with_another_collisions_electron(cases):
    assert pairs_of(cases / "two_collisions.hepmc").true_q_star.std() == approx(0.34, abs=0.02)


def test_the_tagger_leaves_no_residual(cases):
    pairs = pairs_of(cases / "tagger.root", qc.Card.load(cases / "finder.toml"))
    assert pairs.reco_selected.sum() == 200
    assert pairs.reco_q_star.to_numpy() == approx(pairs.true_q_star.to_numpy(), abs=1e-4)


def test_a_beam_without_mass_gives_what_one_with_mass_does(cases, tmp_path):
    text = (cases / "proton_mass0.hepmc").read_text()
    (tmp_path / "f").write_text(text.replace("0.0000000000000000e+00 4\n", "0.93827209 4\n"))
    assert (tmp_path / "f").read_text() != text
    assert pairs_of(cases / "proton_mass0.hepmc").true_PhT.to_numpy() == approx(
        pairs_of(tmp_path / "f").true_PhT.to_numpy()
    )


def test_spectators_do_not_shift_y(cases, real_data):
    pairs = pairs_of(real_data / "beagle_10x110_nucleus.root", qc.Card.load(cases / "da.toml").without_cuts())
    assert abs((pairs.true_y_jb - pairs.true_y).median()) < 0.002


@pytest.mark.parametrize(
    ("name", "share"),
    [("weight_order.hepmc", 0.52), ("attribute_weight.hepmc", 0.074), ("pepsi_weight.root", 0.074)],
)
def test_the_right_weight(cases, name, share):
    pairs = pairs_of(cases / name)
    assert np.average(pairs.true_x > 0.2, weights=pairs.weight) == approx(share, abs=0.001)


def test_the_nominal_among_146_weights(real_data):
    path = real_data / "hepmc2_named_weights.hepmc"
    lines = path.read_text().splitlines()
    with qc.open_source(path) as source:
        assert source.events().weight.to_list() == [
            float(line.split()[-2]) for line in lines if line[:2] == "E "
        ]
        assert (len(source.weight_names()), source.weight_names()[-2]) == (146, "Weight")


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("placeholder_cross_section.hepmc", "placeholder"),
        ("../data/reco_2024-09_craterlake_2evt.edm4eic.root", "impossible"),
        ("merged_cross_sections.hepmc", "jumps from 6.928e+04 pb at entry 199 to 3370 pb"),
    ],
)
def test_unbelievable_cross_sections(cases, name, reason):
    result = qc.run(cases / name, card=UNCUT)
    assert result.luminosity is None
    assert reason in result.notes[-1]


def test_an_unused_categorical_column(cases):
    assert qc.run(cases / "pandas_category.parquet", card=cases / "sentinel.toml").summary["events_read"] > 0


def test_generator_text_gets_one_message(cases, qstar, tmp_path):
    for command in (
        ("run", cases / "generator_text.txt", "-o", tmp_path / "out"),
        ("inspect", cases / "generator_text.txt"),
    ):
        done = qstar(*command)
        assert done.exit_code != 0
        assert len(done.stderr.splitlines()) == 1
        assert "convert it with eic-smear" in done.stderr


def test_displaced_pions_and_measured_kaons_in_delphes(peers):
    result = qc.run(peers / DELPHES, card=UNCUT.changed(hadrons={"origin": "prompt"}))
    flow = result.summary["cutflow"]["true"]
    assert (flow["pairs"], flow["pairs"] - flow["pairs with a prompt hadron"]) == (1259, 94)
    assert "PID is the truth" in result.notes[0]
    assert "smears no angles" in result.notes[1]
    assert "They set the rms" in qc.run(peers / DELPHES, card=UNCUT).notes[-1]
    with qc.open_source(
        peers / DELPHES, pid=qc.Card.load(CARDS / "delphes.toml").reconstruction.pid
    ) as source:
        pdg = source.events().reco.pdg
        assert [np.sum(pdg == code) for code in (211, -211, 321, -321)] == [677, 617, 76, 64]


def beside_theirs(peers, name, kind, **tables):
    """Our pairs and epic-analysis's, which has no cuts here, joined by event and true momentum."""
    theirs = pd.read_parquet(peers / f"epic-analysis_Analysis{kind}_18x275_x25.parquet")
    variables = [*SAME, *(f"{own}_{method}" for own in HADRONIC for method in METHODS)]
    beams = {"lepton_energy": 18.0, "hadron_energy": 275.0, "crossing_angle": -0.025}
    card = UNCUT.changed(
        hadrons={"pdg": [211, -211]}, beams=beams, output={"skim_variables": variables}, **tables
    )
    ours = pairs_of(peers / name, card).query("reco_selected").dropna(subset="true_p_h").add_prefix("our_")
    both = theirs.merge(ours, left_on="entry", right_on="our_entry")
    return both[
        np.isclose(both.true_pLab, both.our_true_p_h, rtol=1e-6)
        & np.isclose(both.reco_p_e, both.our_reco_p_e, rtol=1e-5)
    ], len(theirs)


SAME = {
    "x": "x",
    "Q2": "Q2",
    "y": "y",
    "W": "W",
    "z": "z",
    "PhT": "pT",
    "qT": "qT",
    "phi_h": "phiH",
    "x_F": "xF",
    "M_X": "mX",
}
SAME |= {"epsilon": "epsilon"} | {f"depol_{factor}": f"depol{factor}" for factor in "ABCVW"}
HADRONIC = {"Q2": "Q2", "y": "y", "z": "z", "PhT": "pT", "qT": "qT"}
METHODS = {"jb": "JB", "da": "DA", "sigma": "Sigma", "esigma": "eSigma"}


def differences(both, names):
    return {own: abs(both[f"our_reco_{own}"] / both[f"reco_{other}"] - 1) for own, other in names.items()}


@pytest.mark.parametrize("storage", ["ttree", "rntuple"])
def test_podio_pairs_are_those_of_epic_analysis(peers, storage):
    both, theirs = beside_theirs(peers, f"podio_{storage}_18x275_x25.edm4eic.root", "Epic")
    assert len(both) == theirs
    hadronic = {f"{a}_{m}": f"{b}_{n}" for a, b in HADRONIC.items() for m, n in METHODS.items()}
    for names, limit in (SAME, 1e-6), (hadronic, 3e-6):
        for name, difference in differences(both, names).items():
            assert difference.median() < limit, name
            assert difference.quantile(0.95) < 100 * limit, name


def test_delphes_pairs_are_those_of_epic_analysis(peers):
    pid = qc.Card.load(CARDS / "delphes.toml").reconstruction.pid
    both, theirs = beside_theirs(
        peers,
        DELPHES,
        "Delphes",
        reconstruction={"pid": pid},
        electron={"list": "Electron"},
    )
    assert len(both) == approx(theirs, rel=0.02)
    assert (both.HadPID == both.our_pdg).all()
    for name, difference in differences(both, SAME).items():
        # Its hadrons come from Track and ours from EFlowTrack, whose |p| differs by 4e-5 in the median.
        assert difference.median() < (1e-4 if name in ("z", "PhT", "qT", "x_F") else 1e-6), name
