import awkward as ak
import numpy as np
import pytest
import uproot

from qstar_coffea.errors import QstarError, UsageError
from qstar_coffea.simulation import truth_collections, write_events
from qstar_coffea.simulation.writer import COLLECTION_IDS


def constructed():
    def particle(status, *parents):
        return dict(pdg=11, status=status, charge=-1, mass=0, px=1, py=2, pz=3, parents=parents)  # noqa: C408

    rows = [[particle(4), particle(4), particle(1, 0, 1), particle(1, 0)], [], [particle(2), particle(1, 0)]]
    return truth_collections(
        ak.Array([[p | {"parents": list(p["parents"])} for p in row] for row in rows]), [1, 2, 3]
    )


def test_constructed_events(tmp_path):
    write_events(tmp_path / "a.root", [constructed(), constructed()])
    stored = uproot.open(tmp_path / "a.root")["events"].arrays()[3:]
    assert stored["EventHeader.weight"].tolist() == [[1], [2], [3]]
    assert stored["_MCParticles_daughters.index"].tolist() == [[2, 3, 2], [], [1]]
    assert stored["MCParticles.daughters_begin"].tolist() == [[0, 2, 3, 3], [], [0, 1]]
    assert stored["MCParticles.parents_end"].tolist() == [[0, 0, 2, 3], [], [0, 1]]


def test_an_existing_file_survives(tmp_path):
    def interrupted():
        yield constructed()
        raise KeyboardInterrupt

    path = tmp_path / "a.root"
    path.write_text("precious")
    with pytest.raises(UsageError, match="--overwrite"):
        write_events(path, [constructed()])
    with pytest.raises(KeyboardInterrupt):
        write_events(path, interrupted(), overwrite=True)
    with pytest.raises(QstarError, match="cannot write"):
        write_events(path / "b.root", [constructed()])
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "precious"
    write_events(path, [constructed()], overwrite=True)
    assert uproot.open(path)["events"].num_entries == 3


def test_names_and_types_are_those_of_eicrecon(realistic, plainly_opened):
    file = plainly_opened("eicrecon2026_test_seeding2.edm4eic.root")
    ours = uproot.open(realistic.path)["events"].typenames()
    members = {name: kind for name, kind in ours.items() if "." in name}
    real = {branch.name: branch.typename for branch in file["events"].itervalues() if branch.name in members}
    assert len(members) > 60 and members == {name: real.get(name) for name in members}
    counters = {f"n{name.split('.')[0]}" for name in members}
    assert set(ours) - set(members) == counters | {"GenCrossSection"}

    info = file["podio_metadata"].arrays(filter_name="events___CollectionTypeInfo.*")[0]
    ids = zip(
        *(info[f"events___CollectionTypeInfo.{m}"].tolist() for m in ("name", "collectionID")), strict=True
    )
    assert COLLECTION_IDS.items() <= set(ids)


@pytest.mark.parametrize("stem", ["ReconstructedChargedParticle", "ReconstructedParticle"])
@pytest.mark.parametrize("sides", [("Associations_rec", "Associations_sim"), ("Links_from", "Links_to")])
def test_links_lead_to_the_true_particles(realistic, stem, sides):
    reco, true = (realistic[f"_{stem}{side}.index"] for side in sides)
    for side, target in zip(sides, (f"{stem}s", "MCParticles"), strict=True):
        assert ak.all(realistic[f"_{stem}{side}.collectionID"] == COLLECTION_IDS[target])
    assert ak.all(realistic[f"{stem}s.PDG"][reco] == realistic.pdg[true])
    assert ak.all(realistic.status[true] == 1) and ak.max(abs(realistic.p[true].eta)) < 3.5
    d_phi = realistic.momenta(f"{stem}s")[reco].deltaphi(realistic.p[true])
    assert ak.std(d_phi[realistic[f"{stem}s.charge"][reco] != 0]) == pytest.approx(1e-3, rel=0.05)


def test_neutrals_follow_the_tracks_and_lists_hold_electrons(realistic):
    tracks, everything = (realistic.momenta(f"Reconstructed{kind}Particles") for kind in ("Charged", ""))
    is_track = ak.local_index(everything) < ak.num(tracks)
    assert ak.array_equal(everything[is_track], tracks) and not ak.all(is_track)
    assert ak.all((realistic["ReconstructedParticles.charge"] != 0) == is_track)

    matched = realistic["_ReconstructedChargedParticleLinks_to.index"][
        realistic["ScatteredElectronsTruth_objIdx.index"]
    ]
    assert (
        matched.tolist()
        == realistic.scattered_row[abs(realistic.p[realistic.scattered_row].eta) < 3.5].tolist()
    )
    candidates = everything[realistic["ScatteredElectronsEMinusPz_objIdx.index"]]
    sigma = candidates.t - candidates.z
    assert ak.max(ak.num(sigma)) > 1 and ak.all(sigma[:, :-1] > sigma[:, 1:] - 1e-5)


def test_tracker_from_a_card(qstar, read, tmp_path):
    (tmp_path / "card.toml").write_text("[tracker]\nsigma_phi = 0.02\n")
    result = qstar(
        "generate",
        "-n",
        100,
        "-o",
        tmp_path / "a.root",
        "--reco",
        "--compact",
        "--card",
        tmp_path / "card.toml",
    )
    assert result.exit_code == 0
    events = read(tmp_path / "a.root")
    true = events.p[events["_ReconstructedChargedParticleLinks_to.index"]]
    assert np.std(events.momenta("ReconstructedChargedParticles").deltaphi(true)) == pytest.approx(
        0.02, rel=0.15
    )
