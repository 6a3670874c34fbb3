"""The same events read back from every format."""

import gc
import pickle
import subprocess
import sys
import weakref

import awkward as ak
import numpy as np
import pytest
from writers import (
    CROSS_SECTION,
    P4,
    RECO_WRITERS,
    WRITERS,
    as_type,
    sample_events,
    write_delphes,
    write_podio,
)

import qstar_coffea as qc
from qstar_coffea.nanoevents import open_source

N = 40


def flat(array):
    return ak.to_numpy(ak.flatten(array, axis=None))


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_what_was_written(name, tmp_path):
    written = sample_events(N)
    path = WRITERS[name](tmp_path / "no telling:name[1].dat", written)
    with open_source(path) as source:
        events = ak.concatenate([source.events(start, start + 17) for start in range(0, N + 17, 17)])
        assert source.entries == (None if "text" in source.format else N)
        assert source.cross_section() == (None if "hepmc-tree" in name else pytest.approx(CROSS_SECTION))
        assert source.warnings == []
        assert events.fields == ["gen", *["reco"] * (name in RECO_WRITERS), "weight", "entry"]
        assert events.entry.to_list() == list(range(N))
        assert events.weight.to_list() == written.weight.to_list()
        for collection in {"gen", "reco"} & set(events.fields):
            for field in written[collection].fields:
                read, expected = events[collection][field], written[collection][field]
                assert ak.num(read).to_list() == ak.num(expected).to_list()
                # The tree of HepMC leaves the beams' masses unset, so they come from E² − p².
                floor = 1e-9 if "hepmc-tree" in name and field == "mass" else 1e-14
                np.testing.assert_allclose(flat(read), flat(expected), rtol=1e-13, atol=floor)
        if name in RECO_WRITERS:
            assert events.reco.matched_gen.px.to_list() == written.gen.px[written.reco.gen_index].to_list()


@pytest.mark.parametrize("name", ["podio-link-TTree", "podio-numbered-RNTuple", "delphes"])
def test_a_stored_list_gives_rows_of_reco(name, tmp_path):
    listed = "Electron" if name == "delphes" else "ScatteredElectronsTruth"
    with open_source(WRITERS[name](tmp_path / "f", sample_events(N)), electrons=listed) as source:
        events = source.events()
        assert events.choices["electrons"] == listed
        assert (
            events.reco[events.electron_candidates][:, 0].matched_gen.pz.to_list()
            == events.electron.pz.to_list()
        )


@pytest.mark.parametrize(
    ("name", "choice", "offered"),
    [
        ("podio-link-TTree", {"tracks": "Tracks"}, "it has ReconstructedParticles$"),
        ("podio-link-TTree", {"tracks": "MCParticles"}, "it has ReconstructedParticles$"),
        ("podio-numbered-TTree", {"electrons": "Electrons"}, "it has ScatteredElectronsTruth$"),
        ("delphes", {"tracks": "Tower"}, "it has Track$"),
        ("delphes", {"electrons": "Muon"}, "Electron"),
        ("hepmc3", {"tracks": "Track"}, "names none"),
    ],
)
def test_a_missing_collection_is_refused_with_those_that_exist(name, choice, offered, tmp_path):
    with pytest.raises(qc.InputError, match=offered):
        open_source(WRITERS[name](tmp_path / "f", sample_events(N)[:2]), **choice)


def test_delphes_adds_neutral_objects_after_each_events_tracks(tmp_path):
    written = sample_events(N)[:2]
    photons = {"ET": ak.Array([[2.0], [3.0, 4.0]]), "Eta": ak.Array([[0.0], [0.0, 1.0]])}
    path = write_delphes(tmp_path / "f", written, extra={"EFlowPhoton": photons | {"Phi": photons["ET"] * 0}})
    with open_source(path) as source, open_source(path, tracks="Track") as tracks_alone:
        reco = source.events().reco
        assert reco.gen_index.to_list() == [
            [*rows, *more]
            for rows, more in zip(written.reco.gen_index.to_list(), ([-1], [-1, -1]), strict=True)
        ]
        last = reco[1, -1]
        assert (last.px, last.pz, last.pdg, last.charge) == (4, pytest.approx(4 * np.sinh(1)), 22, 0)
        assert tracks_alone.events().reco.pdg.to_list() == written.reco.pdg.to_list()


def test_beams_electron_and_hadrons(tmp_path):
    def row(pdg, status, pz, mass=0.0):
        return {"px": 0.5, "py": 0.0, "pz": float(pz), "mass": mass, "pdg": pdg, "status": status}

    final = [
        row(11, 0, -1),
        row(211, 0, 2),
        row(11, 1, -3),
        row(-11, 1, -4),
        row(-11, 1, -5),
        row(-321, 1, 6),
    ]
    final += [row(22, 1, 7), row(2101, 1, 8), row(1000020040, 1, 9), row(130, 1, 10)]
    gen = [
        [row(2212, 4, 100, 0.938), row(-11, 4, -10), *final],
        [row(11, 4, -10), row(1000791970, 4, 197 * 110, 197 * 0.931), *final],
        [row(11, 4, -10), row(1000791970, 4, 110, 0.931)],
        [row(2112, 4, 100, 0.94), *final],
        [],
    ]
    with open_source(write_podio(tmp_path / "f", ak.Array({"gen": gen}))) as source:
        events = source.events()
        assert events.beams.lepton.pz.to_list() == [-10, -10, -10, None, None]
        assert events.beams.hadron.pz.to_list() == [100, 110, 110, 100, None]
        assert events.beams.hadron.mass.to_list()[:4] == pytest.approx([0.938, 0.931, 0.931, 0.94])
        assert events.electron.pz.to_list() == [-4, -3, None, None, None]
        assert events.hadrons.pdg.to_list() == [[-321, 130], [-321, 130], [], [-321, 130], []]
        q_star = qc.observables(events.beams, events.electron, events.hadrons).q_star
        assert np.isnan(ak.fill_none(q_star[3], np.nan).to_list()).all()


def test_vectors_and_matches_survive_pickling(tmp_path):
    written = sample_events(N)
    with open_source(write_podio(tmp_path / "f", written)) as source:
        pickled = pickle.dumps(source.events(0, 1))
    script = "import pickle, sys; e = pickle.load(sys.stdin.buffer)\n"
    script += "print(e.reco.matched_gen.pt[0, 0], e.electron.pdg[0])"
    pt, pdg = subprocess.run(
        [sys.executable, "-c", script], input=pickled, capture_output=True, check=True
    ).stdout.split()
    true = written.gen[0, written.reco.gen_index[0, 0]]
    assert (float(pt), int(pdg)) == (pytest.approx(np.hypot(true.px, true.py)), 11)


def test_columns_are_lazy_keep_their_type_and_are_freed_without_the_collector(tmp_path):
    with open_source(write_podio(tmp_path / "f", sample_events(N))) as source:
        read, columns = source._reader._store.read, []
        source._reader._store.read = lambda name, *span: (
            columns.append((name, read(name, *span))) or columns[-1][1]
        )
        gc.disable()
        try:
            events = source.events()
            assert not columns
            assert flat(events.reco.px).dtype == np.float32
            assert [name for name, _ in columns] == ["ReconstructedParticles.momentum.x"]
            ak.materialize(events)
            assert len(columns) == len(dict(columns))
            alive = [weakref.ref(column.values) for _, column in columns]
            del events, columns[:]
            assert not any(reference() is not None for reference in alive)
        finally:
            gc.enable()


def test_zero_weights_stay_zero_and_absent_ones_absent(tmp_path):
    events = sample_events(N)[:3]
    zero = ak.with_field(events, as_type(events.weight * 0, np.float32), "weight")
    with open_source(write_podio(tmp_path / "zero", zero)) as source:
        assert source.events().weight.to_list() == [0, 0, 0]
    for name in "podio-link-TTree", "hepmc3", "hepmc2-MeV":
        with open_source(WRITERS[name](tmp_path / name, events[["gen"]])) as source:
            assert source.events().fields == ["gen", "entry"]
            assert source.events().gen.fields[:6] == [*P4, "pdg", "status"]


def test_the_column_map_imports_nothing_heavy():
    script = (
        "import sys, qstar_coffea.settings.columns; print({'awkward', 'coffea', 'uproot'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
