"""Flat ntuples and their column maps."""

from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from writers import sample_events, write_ntuple, write_tree

from qstar_coffea import InputError, UsageError, open_source
from qstar_coffea.nanoevents import ColumnMap
from qstar_coffea.settings.textfiles import read_toml

WRITTEN = sample_events(40)
ANGLES = {"theta": "theta", "phi": "phi"}
VECTOR = {"px": "px", "py": "py", "pz": "pz"}
SIMPLE = {"true": {"electron": ANGLES, "hadron": ANGLES | {"pdg": 211}}}


def vectors(particles, unit_length=False):
    xyz = np.stack([ak.to_numpy(ak.ravel(particles[axis])) for axis in ("px", "py", "pz")], axis=1)
    return xyz / np.linalg.norm(xyz, axis=1, keepdims=True) if unit_length else xyz


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "TTree", "coordinates": ("px", "py", "pz"), "momentum_unit": "MeV", "beams": True},
        {
            "kind": "RNTuple",
            "coordinates": ("p", "theta", "phi"),
            "angle_unit": "deg",
            "momentum_unit": "MeV",
        },
        {"kind": "Parquet", "coordinates": ("pt", "eta", "phi"), "angle_unit": "deg"},
        {"kind": "Parquet", "coordinates": ("theta", "phi"), "pairs": True},
        {"kind": "TTree", "coordinates": ("eta", "phi"), "pairs": True},
    ],
    ids=str,
)
def test_each_layout_gives_the_written_particles(options, tmp_path):
    path, columns = write_ntuple(tmp_path / "f", WRITTEN, **options)
    with open_source(path, columns=columns) as source:
        events = ak.concatenate(
            [ak.materialize(source.events(start, start + 25)) for start in range(0, source.entries + 25, 25)]
        )
    angles_only = len(options["coordinates"]) == 2
    tracks = WRITTEN.reco[abs(WRITTEN.reco.pdg) > 100]
    electron, weight = WRITTEN.gen[:, 2], WRITTEN.weight
    if options.get("pairs"):
        tracks = tracks[ak.argsort(tracks.gen_index)]
        event = np.repeat(np.arange(len(WRITTEN)), ak.num(tracks))
        electron, weight = electron[event], weight[event]
    for read, written in [
        (events.electron, electron),
        (events.reco[events.electron_candidates].matched_gen, electron),
        (events.reco[:, 1:], tracks),
        (events.reco[:, 1:].matched_gen, WRITTEN.gen[tracks.gen_index]),
    ]:
        np.testing.assert_allclose(vectors(read), vectors(written, angles_only), rtol=1e-9, atol=1e-12)
        np.testing.assert_array_equal(ak.ravel(read.pdg).to_list(), ak.ravel(written.pdg))
        np.testing.assert_allclose(
            ak.ravel(read.mass).to_list(), 0 if angles_only else ak.ravel(written.mass), atol=1e-4
        )
    assert ak.ravel(events.reco[:, 1:].charge).to_list() == ak.ravel(tracks.charge).to_list()
    assert events.weight.to_list() == weight.to_list()
    assert ak.all(events.partial)
    assert ("angles_only" in events.fields) == angles_only
    assert events.beams.hadron.pz[0] == (
        pytest.approx(WRITTEN.gen.pz[0, 1]) if options.get("beams") else None
    )


@pytest.mark.parametrize(("side", "collection"), [("true", "gen"), ("reco", "reco")])
def test_one_side_alone(side, collection, tmp_path):
    path, columns = write_ntuple(tmp_path / "f", WRITTEN, sides=(side,))
    with open_source(path, columns=columns) as source:
        assert {"gen", "reco"} & set(source.events().fields) == {collection}
        assert source.events()[collection].pdg[:, 0].to_list() == [11] * len(WRITTEN)


def test_nested_columns_nulls_spin_and_charge_alone(tmp_path):
    rows = [
        {
            "e": {"theta": 3.0, "phi": 0.0},
            "h": [{"theta": 1.0, "phi": 2.0, "q": -1}, {"theta": None, "phi": 0.0, "q": 1}],
            "s": -1,
        }
    ]
    ak.to_parquet(ak.Array(rows), tmp_path / "f")
    hadron = {"theta": "h.theta", "phi": "h.phi", "charge": "h.q"}
    table = {"reco": {"electron": {"theta": "e.theta", "phi": "e.phi", "pdg": -11}, "hadron": hadron}}
    columns = ColumnMap.parse(table | dict.fromkeys(("helicity", "spin_x", "spin_y", "spin_z"), "s"), "map")
    with open_source(tmp_path / "f", columns=columns) as source:
        (event,) = source.events()
        assert (event.reco.pdg.to_list(), event.reco.charge.to_list()) == ([-11, 0, 0], [1, -1, 1])
        np.testing.assert_allclose(event.reco.pz, [np.cos(3), np.cos(1), np.nan])
        assert (event.helicity, event.spin_y) == (-1, -1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"weight": "thetta"}, "unknown column 'thetta'; did you mean 'theta'"),
        ({"tree": "nt"}, "no tree 'nt'; it has ntuple"),
        ({"weight": "many"}, "many must hold one value an event"),
        (
            {"true": SIMPLE["true"] | {"electron": {"theta": "many", "phi": "many"}}},
            "many must hold one value",
        ),
        (
            {"true": SIMPLE["true"] | {"hadron": {"theta": "many", "phi": "phi", "pdg": 211}}},
            "differ in length",
        ),
        (
            {"reco": {"electron": ANGLES, "hadron": {"theta": "many", "phi": "many", "pdg": 211}}},
            "needs reco.hadron.match",
        ),
    ],
)
def test_a_map_that_does_not_fit_the_file(change, cause, tmp_path):
    one = ak.Array([1.0, 2.0])
    path = write_tree(
        tmp_path / "f", "ntuple", {"theta": one, "phi": one, "many": ak.Array([[1.0, 2.0], []])}
    )
    with (
        pytest.raises(InputError, match=cause),
        open_source(path, columns=ColumnMap.parse(SIMPLE | change, "map")) as source,
    ):
        ak.materialize(source.events())


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({}, "true, reco or both"),
        (SIMPLE | {"wieght": "w"}, "did you mean 'weight'"),
        (SIMPLE | {"spin_x": "s"}, "together"),
        (
            {"true": {"electron": {"px": "a", "phi": "b"}, "hadron": VECTOR}},
            r"true.electron: give \(px, py, pz\)",
        ),
        ({"true": {"electron": VECTOR, "hadron": VECTOR}}, "hadron needs pdg"),
        ({"true": {"electron": VECTOR, "hadron": ANGLES | {"pdg": 211}}}, "angles alone for all"),
        ({"true": SIMPLE["true"] | {"lepton_beam": VECTOR}}, "or neither"),
        ({"reco": {"electron": ANGLES, "hadron": ANGLES}}, "pdg or charge"),
    ],
)
def test_a_wrong_map(table, cause):
    with pytest.raises(UsageError, match=cause):
        ColumnMap.parse(table, "map")


@pytest.mark.parametrize(
    "example", sorted(Path(__file__).parents[2].glob("schemas/*.toml")), ids=lambda path: path.name
)
def test_the_example_maps_are_valid(example):
    columns = ColumnMap.parse(read_toml(example), example)
    assert columns.angles_only == ("angles" in example.name)
