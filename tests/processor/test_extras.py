"""A user's own cuts and weights on tracks, pairs and the reconstructed level."""

import awkward as ak
import numpy as np
import pytest
import toy
from pytest import approx

import qstar_coffea as qc


@pytest.fixture(scope="module")
def events():
    """Four events whose tracks are in the reverse order. Their electrons' `quality` is 0.9, 0.9, 0.2 and 0.9."""
    gen = [toy.record(z=z, qT=0.9) for z in (0.2, 0.3, 0.4, 0.5)]
    events = toy.events(gen, [toy.tracks(each)[::-1] for each in gen])
    quality = ak.Array([[0.8, 0.9], [0.1, 0.9], [0.7, 0.2], [0.6, 0.9]])
    return ak.with_field(events, quality, "quality")


def sums(events, **functions):
    analysis = qc.SIDISProcessor(**functions)
    result = analysis.result(analysis.process(events))
    return [result.counts("qT", level).sum().value for level in ("true", "reco")], result


def test_a_track_cut_removes_electrons_and_hadrons_and_leaves_the_truth(events):
    totals, result = sums(events, track_cuts={"good": lambda events: events.quality > 0.5})
    flows = result.summary["cutflow"]
    assert totals == [4, 2]
    assert flows["tracks"] == {"tracks": 8, "tracks passing good": 6}
    assert flows["reco"]["events with an electron"] == 3
    assert not any(flows["faults"].values())


def test_a_pair_takes_the_weights_of_both_its_tracks(events):
    totals, result = sums(events, track_weights=lambda events: events.quality)
    assert totals == approx([4, expected := 0.72 + 0.09 + 0.14 + 0.54])
    assert result.performance("qT")["efficiency"].max() == approx(expected / 4)


@pytest.mark.parametrize(
    ("name", "function", "left"),
    [
        ("select", lambda events: np.array([True, True, True, False]), 3),
        ("weights", lambda events: np.full(4, 0.5), 2),
        ("pair_cuts", {"soft": lambda pairs: pairs["z"] < 0.35}, 2),
        ("pair_weights", lambda pairs: pairs["z"], 1.4),
        ("pair_weights", lambda pairs: np.where(pairs["z"] < 0.45, 2, np.nan), 6),
    ],
)
def test_each_addition_acts_on_both_levels_or_on_reco_alone(events, name, function, left):
    assert sums(events, **{name: function})[0] == approx([left, left])
    assert sums(events, **{f"reco_{name}": function})[0] == approx([4, left])


def test_pairs_say_where_their_tracks_and_particles_are(events):
    pairs = qc.SIDISProcessor(reco_weights=lambda events: np.full(4, 0.5)).pairs(events)
    wanted = {
        "track": 0,
        "particle": 3,
        "electron_track": 1,
        "electron_particle": 2,
        "weight": 1,
        "reco_weight": 0.5,
    }
    assert pairs[list(wanted)].to_list() == [wanted] * 4
    assert events.quality[pairs.entry, pairs.track].to_list() == [0.8, 0.1, 0.7, 0.6]


def test_wrong_shapes_are_named(events):
    with pytest.raises(qc.UsageError, match=r"good must give one value for each of events\.reco"):
        sums(events, track_cuts={"good": lambda events: events.gen.px > 0})
    with pytest.raises(qc.UsageError, match="pair_weights must give one value per pair"):
        sums(events, pair_weights=lambda pairs: np.ones(9))
    with pytest.raises(qc.UsageError, match="a file's own tracks"):
        sums(events[["gen"]], track_weights=lambda events: events.gen.px)
