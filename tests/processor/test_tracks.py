"""Tracks that are not what they seem, cuts on their members, and what the resolution table says of them."""

import awkward as ak
import numpy as np
import pytest
import toy
import uproot
import writers
from coffea.nanoevents import NanoEventsFactory
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.processor.tracks import track_cuts

GEN = toy.record()
ELECTRON, PION = toy.tracks(GEN)
BEAMS = {"lepton_energy": 18, "hadron_energy": 275}
WRITERS = [writers.write_podio, writers.write_delphes]


def scaled(track, factor, **changes):
    return track | {axis: factor * track[axis] for axis in ("px", "py", "pz")} | changes


def run(write, path, reco, gen=GEN, **card):
    return qc.run(write(path, toy.events([gen] * len(reco), reco, weight=[1.0] * len(reco))), card=card)


def has_note(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("write", WRITERS)
def test_the_finder_ignores_the_far_backward_tagger(write, tmp_path):
    tagged = ELECTRON | {"px": 0.002, "py": 0.0, "pz": -17.0, "gen_index": -1}
    summary = run(write, tmp_path / "f", [[tagged, ELECTRON, PION]], electron={"find": "finder"}).summary
    assert (summary["pairs"]["reco"], summary["matching"]["wrong electron"]) == (1, 0)


@pytest.mark.parametrize("write", WRITERS)
def test_a_second_track_of_the_electron_is_no_hadron(write, tmp_path):
    copies = [scaled(ELECTRON, 0.99, pdg=-211, gen_index=link) for link in (2, -1)]
    real = scaled(ELECTRON, 0.5, pdg=-211, gen_index=-1)
    card = qc.Card.load({"hadrons": {"pdg": [-211]}}).without_cuts().model_dump()
    result = run(write, tmp_path / "f", [[ELECTRON, extra] for extra in (*copies, real)], **card)
    assert result.summary["pairs"]["reco"] == 1
    assert has_note(result, "Further tracks of the electron: 2.")


@pytest.mark.parametrize(
    ("coordinates", "bad"),
    [
        (("p", "theta", "phi"), ["p"]),
        (("pt", "eta", "phi"), ["pt"]),
        (("theta", "phi"), ["theta"]),
        (("px", "py", "pz"),) * 2,
    ],
)
def test_placeholders_in_an_ntuple_are_counted(coordinates, bad, tmp_path):
    events = toy.events([GEN] * 3, [[ELECTRON, PION]] * 3, weight=[1.0] * 3)
    path, columns = writers.write_ntuple(
        tmp_path / "f", events, coordinates=coordinates, kind="Parquet", pairs=True
    )
    table = ak.from_parquet(path)
    for name in (f"reco_hadron_{name}" for name in bad):
        table[name] = ak.where([True, False, False], -9999.0, table[name])
    ak.to_parquet(table, path, extensionarray=False)
    result = qc.run(path, card={"columns": columns, "beams": BEAMS})
    assert [result.summary["cutflow"]["reco"][step] for step in ("pairs", "pairs with a valid hadron")] == [
        3,
        2,
    ]
    assert has_note(result, "Tracks with an impossible momentum: 1.")


def test_a_negative_pt_in_delphes_is_counted(tmp_path, monkeypatch):
    right = writers._cylindrical
    monkeypatch.setattr(
        writers, "_cylindrical", lambda p: (right(p)[0] * (1 - 2 * (p.pdg == 211)), *right(p)[1:])
    )
    assert has_note(run(writers.write_delphes, tmp_path / "f", [[ELECTRON, PION]]), "impossible momentum: 1.")


@pytest.mark.parametrize("write", WRITERS)
def test_links_that_never_resolve_are_reported(write, tmp_path):
    reco = [[track | {"gen_index": -1} for track in (ELECTRON, PION)]]
    assert has_note(run(write, tmp_path / "f", reco), "no link leads from a track")


def gen_indices(path):
    with qc.open_source(path) as source:
        ours = source.events().reco.gen_index.to_list()
    assert (
        NanoEventsFactory.from_root({path: "events"}, schemaclass=qc.EICSchema)
        .events()
        .reco.gen_index.to_list()
        == ours
    )
    return ours


@pytest.mark.parametrize("form", ["numbered", "association"])
def test_the_plain_simID_serves_where_the_reference_is_unset(form, tmp_path):
    events = toy.events([GEN], [[ELECTRON, PION]])
    links = ak.zip({"rec": [[0, 1]], "sim": [[2, 3]], "weight": 1.0})
    unset = ak.with_field(links, -2, "sim")
    extra = writers.podio_links(links, "plain")
    assert gen_indices(writers.write_podio(tmp_path / "f", events, form=form, links=unset, extra=extra)) == [
        [2, 3]
    ]


@pytest.mark.parametrize(
    "branch", ["ReconstructedParticleAssociations#1", "_ReconstructedParticleAssociations_sim"]
)
def test_podios_own_table_of_ids_says_where_a_link_leads(branch, tmp_path):
    form, ids = ("numbered", 7) if "#" in branch else ("association", writers.IDS["ReconstructedParticles"])
    extra = {branch: writers.references(ak.Array([[2, 3]]), ak.Array([[5, 6]]))}
    path = writers.write_podio(
        tmp_path / "f", toy.events([GEN], [[ELECTRON, PION]]), form=form, extra=extra, rntuple=True
    )
    names = ["MCParticles", "GeneratedParticles", "ReconstructedParticles"]
    table = ak.Array({"events_collectionNames": [names], "events___idTable": [[5, 6, ids]]})
    with uproot.update(path) as file:
        file.mkrntuple("podio_metadata", table.layout.form).extend(table)
    assert gen_indices(path) == [[2, -1]]


def test_the_first_detector_that_holds_a_track_identifies_it(tmp_path):
    def detector(held):
        rows = ak.Array([list(held)])
        return {
            "PT": rows * 1.0,
            "PID": ak.Array([list(held.values())]),
            "Particle": writers.as_type(5000 - rows, np.uint32),
        }

    events = toy.events(
        [[*GEN, GEN[3], GEN[3]]], [[ELECTRON, *(PION | {"gen_index": i} for i in (3, 4, 5))]], weight=[1.0]
    )
    path = writers.write_delphes(
        tmp_path / "f", events, extra={"RICH": detector({4: 321}), "TOF": detector({4: 2212, 3: 211})}
    )
    with qc.open_source(path, pid=["RICH", "TOF"]) as source:
        assert source.events().reco.pdg.to_list() == [[0, 211, 321, 0]]
    for pid, pairs in ([], 3), (["RICH", "TOF"], 1):
        result = qc.run(path, card={"reconstruction": {"pid": pid}})
        assert (result.summary["pairs"]["reco"], has_note(result, "PID is the truth")) == (pairs, not pid)
    with pytest.raises(qc.InputError, match=r"'DIRC'; it has Track, RICH, TOF"):
        qc.open_source(path, pid=["DIRC"])
    with pytest.raises(qc.InputError, match="Delphes's branches"):
        qc.open_source(writers.write_podio(tmp_path / "podio", events), pid=["RICH"])


def test_ranges_on_the_stored_members_of_tracks(tmp_path):
    events = toy.events([GEN] * 3, [[ELECTRON, PION]] * 3, weight=[1.0] * 3)
    quality = ak.Array([[1.0, 0.1], [0.2, 0.9], [np.nan, 0.7]])

    def passing(read, member, **source):
        card = qc.Card.load({"reconstruction": {"cuts": {member: {"min": 0.5}}, **source}})
        return {
            label: mask.tolist() for label, mask in track_cuts(read[read["entry"] > 0], card, "f").items()
        }

    tracks = writers.podio_tracks(events.reco) | {"covMatrix.xx": quality}
    path = writers.write_podio(tmp_path / "podio", events, extra={"ReconstructedParticles": tracks})
    with qc.open_source(path) as source:
        for read in (
            source.events(),
            NanoEventsFactory.from_root({path: "events"}, schemaclass=qc.EICSchema).events(),
        ):
            assert passing(read, "covMatrix.xx") == {"covMatrix.xx > 0.5": [False, True, False, True]}
            with pytest.raises(qc.InputError, match=r"'chi2'; it has .*'covMatrix.xx'"):
                passing(read, "chi2")
            with pytest.raises(qc.InputError, match="this run uses none"):
                passing(read, "covMatrix.xx", source="smear")
    photon = dict.fromkeys(("ET", "Eta", "Phi"), ak.Array([[1.0]] * 3))
    with qc.open_source(
        writers.write_delphes(tmp_path / "delphes", events, extra={"EFlowPhoton": photon})
    ) as source:
        assert passing(source.events(), "Charge") == {"Charge > 0.5": [False, True, True] * 2}
    path, columns = writers.write_ntuple(tmp_path / "ntuple", events)
    with qc.open_source(path, columns=columns) as source:
        assert passing(source.events(), "match") == {"match > 0.5": [True, False] * 2}


def test_the_resolution_table_says_what_sets_its_rms(tmp_path):
    random = np.random.default_rng(0)

    def turned(track, angle):
        cos, sin = np.cos(angle), np.sin(angle)
        return track | {
            "px": cos * track["px"] - sin * track["py"],
            "py": sin * track["px"] + cos * track["py"],
        }

    prompt = toy.with_history(GEN)
    gen = [prompt] * 97 + [[*prompt[:3], prompt[3] | {"vz": 40.0}]] * 3
    reco = [[ELECTRON, turned(PION, angle)] for angle in [*random.normal(0, 1e-3, 97), 0.1, -0.1, 0.0]]
    reco[0].append(turned(scaled(ELECTRON, 1.2, gen_index=-1), 0.2))
    path = writers.write_podio(tmp_path / "f", toy.events(gen, reco))
    for size in (30, 100):
        result = qc.run(path, card={"electron": {"find": "finder"}}, chunk_size=size)
        (note,) = result.notes
        assert (
            "Of the 100 pi+ pairs in the resolution table, 1 have a wrong electron and 3 a displaced hadron"
            in note
        )
        assert float(note.split("which is ")[1].split()[0]) == approx(np.sqrt(396 * 0.8), rel=0.2)
        rows = result.summary["figures"][0]["resolution"]
        assert [row["suspects"] for row in rows[:2]] == [{"wrong electrons": 1, "displaced hadrons": 3}] * 2


def test_no_gain_is_given_for_tracks_with_their_true_angles(tmp_path):
    gen = [toy.record(tilt=tilt) for tilt in np.linspace(-3e-4, 3e-4, 30)]
    reco = [[scaled(track, 1 + i / 1000) for track in toy.tracks(own)] for i, own in enumerate(gen)]
    result = qc.run(writers.write_podio(tmp_path / "f", toy.events(gen, reco)))
    assert has_note(result, "smears no angles")
    widths = [
        row[width] for row in result.summary["figures"][0]["resolution"] for width in ("rms", "width68")
    ]
    assert widths[0]["q_star"] > 0
    assert {width["gain"] for width in widths} == {None}


def test_the_best_rival_is_picked_for_each_width(sample_result):
    rows = sample_result.summary["figures"][0]["resolution"][2:]
    for row, variable in zip(rows, ("qT", "sin_phi_h_qT"), strict=True):
        table = sample_result.compare(variable, below=2).query("method != 'angular'")
        assert [row[width]["rival"] for width in ("rms", "width68")] == [table.rms.min(), table.width68.min()]
    assert any(row["rms"]["against"] != row["width68"]["against"] for row in rows)
