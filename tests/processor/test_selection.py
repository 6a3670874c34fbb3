"""Beams, electrons, hadrons and matching, on events of a few particles."""

import numpy as np
import pytest
import toy
from pytest import approx

import qstar_coffea as qc

GEN = toy.record()
ELECTRON, PION = GEN[2:]
BEAMS = {"lepton_energy": 18, "hadron_energy": 275}


def analyse(events, **card):
    processor = qc.SIDISProcessor(card)
    return processor.pairs(events), processor.result(processor.process(events))


def flow(result, level="true"):
    return result.summary["cutflow"][level]


def test_truth_takes_each_events_beams_and_reconstruction_the_nominal_ones():
    gen = [toy.record(tilt=tilt) for tilt in (-0.0253, -0.0247)]
    pairs, result = analyse(toy.events(gen, [toy.tracks(g) for g in gen]))
    assert pairs.true_q_star[0] == approx(pairs.true_q_star[1], abs=1e-6)
    assert np.mean(pairs.reco_q_star) == approx(pairs.true_q_star[0], abs=1e-5)
    assert abs(pairs.reco_q_star[0] - pairs.reco_q_star[1]) > 1e-3
    assert [str(beams) for beams in result.by_beams()] == ["18x275 GeV, e-, crossing angle -25 mrad"]


def test_the_cards_beams_overrule_for_reconstruction_and_say_so():
    gen = toy.record(tilt=-0.025, phi_e=1.5)
    pairs, result = analyse(toy.events([gen], [toy.tracks(gen)]), beams=BEAMS, cuts={"z": {}})
    assert abs(pairs.reco_q_star[0] - pairs.true_q_star[0]) > 0.1
    assert "but the events have 18x275 GeV, e-, crossing angle -25 mrad" in result.notes[0]
    with pytest.raises(qc.QstarError, match=r"has the beams 18x275 .* the card has 10x100"):
        analyse(toy.events([gen]), beams={"lepton_energy": 10, "hadron_energy": 100})


def test_neutron_and_ion_beams_count_per_nucleon_event_by_event():
    neutron, gold = toy.record(nucleon=0.939565), toy.record(nucleon=0.9315)
    neutron[1]["pdg"] = 2112
    gold[1] |= {name: 197 * gold[1][name] for name in ("px", "py", "pz", "mass")} | {"pdg": 1000791970}
    pairs, _ = analyse(toy.events([GEN, neutron, gold]))
    assert pairs.true_x.to_list() == approx([0.1] * 3, rel=1e-8)
    assert (pairs.true_W2 - 9 * pairs.true_Q2).to_list() == approx(
        [toy.M**2, 0.939565**2, 0.9315**2], abs=1e-4
    )


def test_a_positron_beam_finds_the_first_positron():
    gen = toy.record(lepton=-11)
    faster = gen[2] | {"px": 30.0}
    pairs, _ = analyse(toy.events([[*gen[:2], faster | {"pdg": 11}, gen[2], faster, gen[3]]]))
    assert pairs.true_y.to_list() == approx([0.2])


def test_events_that_lack_something_are_counted():
    _, result = analyse(toy.events([GEN, GEN[1:], GEN[2:], [], [*GEN[:2], PION], GEN[:3]]))
    counts = [
        flow(result)[step] for step in ("events", "events with beams", "events with an electron", "pairs")
    ]
    assert counts == [6, 3, 2, 1]
    assert flow(result, "faults")["events without both beams"] == 3


def test_status_0_particles_stay_out_of_the_truth():
    gen = [*GEN[:2], ELECTRON | {"status": 0, "px": 1.0}, PION | {"status": 0}, ELECTRON, PION]
    pairs, result = analyse(toy.events([gen], [[toy.track(ELECTRON, 4), toy.track(PION, 3)]]))
    assert pairs.true_y.to_list() == [approx(0.2), None]
    assert result.summary["matching"]["unmatched"] == 1


@pytest.mark.parametrize(
    "bad", [{"px": np.nan}, {"py": np.inf}, {"px": 0, "py": 0, "pz": 0}, {"px": 0, "py": 0}]
)
def test_impossible_momenta_are_counted_and_never_filled(bad):
    gen = [GEN, [*GEN[:3], PION | bad], [*GEN[:2], ELECTRON | bad, PION]]
    processor = qc.SIDISProcessor(qc.Card().without_cuts())
    result = processor.result(processor.process(toy.events(gen, [toy.tracks(g) for g in gen])))
    for level in ("true", "reco"):
        steps = (
            "events with an electron",
            "events with a valid electron",
            "pairs",
            "pairs with a valid hadron",
        )
        assert [flow(result, level)[step] for step in steps] == [3, 2, 2, 1]
        assert result.counts("q_star", level).sum(flow=True).value == 1


def test_a_link_out_of_range_is_counted_and_its_track_never_filled():
    _, result = analyse(toy.events([GEN], [[toy.track(ELECTRON, 2), toy.track(PION, -2)]]))
    assert flow(result, "faults")["links out of range"] == 1
    assert result.summary["pairs"] == {"true": 1, "reco": 0}


def test_an_unphysical_y_is_cut_and_never_clipped():
    gen = toy.record(x=0.5, y=0.005, qT=0.2)
    raised = toy.track(gen[2], 2, **{name: 1.02 * gen[2][name] for name in ("px", "py", "pz")})
    pairs, result = analyse(
        toy.events([gen], [[raised, toy.track(gen[3], 3)]]),
        cuts={"x": {}, "y": {"min": 0.001}, "W2": {}},
        selection={"acceptance": False},
    )
    assert pairs.reco_y[0] == approx(1 - 1.02 * 0.995)
    assert (flow(result, "reco")["pairs"], flow(result, "reco")["y > 0.001"]) == (1, 0)
    assert "No reco pair passes: the step 'y > 0.001' removed the last 1 pairs" in repr(result)


def test_an_undefined_method_is_counted():
    photon = {"px": 2.1 * 18, "py": 0, "pz": 0, "mass": 0, "pdg": 22, "charge": 0, "gen_index": -1}
    _, result = analyse(toy.events([GEN] * 2, [[*toy.tracks(GEN), photon], toy.tracks(GEN)]))
    assert result.summary["undefined"]["reco"]["y_jb"] == 1
    assert result.summary["datasets"]["events"]["methods"] == {"compared": 1, "left out": 1}


def test_a_kaon_stored_without_mass_gets_its_own():
    gen = toy.record(pdg=321, mass=toy.KAON, x=0.01, z=0.1, qT=0.5, tilt=-0.025)
    pairs, _ = analyse(
        toy.events([gen], [[toy.track(gen[2], 2), toy.track(gen[3], 3, mass=0.0)]]), hadrons={"pdg": [321]}
    )
    assert (pairs.reco_z[0], pairs.reco_q_star[0]) == approx((0.1, pairs.true_q_star[0]), rel=1e-5)


@pytest.mark.parametrize(
    ("identify", "matching"),
    [
        ("reco", {"matched": 1, "misidentified": 1, "unmatched": 1, "duplicate": 1}),
        ("true", {"matched": 2, "misidentified": 0, "unmatched": 0, "duplicate": 1}),
        ("charge", {"matched": 2, "misidentified": 1, "unmatched": 1, "duplicate": 1}),
    ],
)
def test_ways_to_identify_hadrons(identify, matching):
    gen = [*GEN, PION, PION | {"pdg": 321}]
    reco = [
        toy.track(ELECTRON, 2),
        toy.track(PION, 3, pdg=-211),  # the charge decides the sign
        toy.track(PION, 3),
        toy.track(PION, 4, pdg=0),
        toy.track(PION, 5),
        toy.track(PION, -1),
        toy.track(PION, -1, charge=-1.0),
    ]
    pairs, result = analyse(toy.events([gen], [reco]), hadrons={"identify": identify})
    assert result.summary["matching"] == matching | {"wrong electron": 0}
    assert result.summary["pairs"] == {"true": 2, "reco": sum(matching.values())}
    assert np.sum(pairs.true_selected & pairs.reco_selected) == matching["matched"]


def test_ways_to_find_the_electron():
    soft = toy.track(ELECTRON, -1, px=ELECTRON["px"] / 2, py=ELECTRON["py"] / 2, pz=ELECTRON["pz"] / 2)
    positive = toy.track(ELECTRON, -1, px=30.0, charge=1.0)
    reco = [positive, soft, toy.track(ELECTRON, 2, pdg=-11), toy.track(PION, 3)]
    events = toy.events([GEN], [reco], electron_candidates=[[0, -2, 1, 2]])
    for find, y in (("truth", 0.2), ("finder", 0.2), ("list", 0.6), ("auto", 0.6)):
        pairs, result = analyse(events, electron={"find": find})
        assert pairs.reco_y.to_list() == approx([y], rel=1e-6)
        assert result.summary["matching"]["wrong electron"] == (y == 0.6)


def test_the_electron_is_not_also_a_hadron_and_may_lack_pid():
    events = toy.events([GEN], [[toy.track(ELECTRON, 2, pdg=0)]])
    card = {"hadrons": {"pdg": [-211], "identify": "charge"}}
    for unidentified in (False, True):
        _, result = analyse(events, electron={"find": "finder", "unidentified": unidentified}, **card)
        assert [flow(result, "reco")[step] for step in ("events with an electron", "pairs")] == [
            unidentified,
            0,
        ]


def test_data_without_truth_runs_given_beams():
    events = toy.events(reco=[[toy.track(ELECTRON, -1), toy.track(PION, -1)]])
    pairs, result = analyse(events, beams=BEAMS)
    assert pairs[["reco_qT", "true_qT"]].to_list() == [{"reco_qT": approx(0.8, rel=1e-5), "true_qT": None}]
    assert "true" not in result.summary["cutflow"]
    with pytest.raises(qc.InputError, match="no beams"):
        analyse(events)
    with pytest.raises(qc.InputError, match="by truth"):
        analyse(events, beams=BEAMS, electron={"find": "truth"})


def test_sources_of_reconstruction():
    events = toy.events([GEN], [toy.tracks(GEN)])
    shifts = {
        source: analyse(events, reconstruction={"source": source})[0] for source in ("auto", "smear", "none")
    }
    assert shifts["auto"].reco_q_star[0] == approx(shifts["auto"].true_q_star[0], abs=1e-6)
    assert 1e-4 < abs(shifts["smear"].reco_q_star[0] - shifts["smear"].true_q_star[0]) < 0.2
    assert shifts["none"].reco_q_star[0] is None
    with pytest.raises(qc.InputError, match="no reconstructed particles"):
        analyse(toy.events([GEN]), reconstruction={"source": "file"})


def test_cuts_and_bins_follow_the_method():
    events = toy.events([toy.record(qT=3.0, phi_h=0.1)])  # y* is 0.23 where y is 0.2
    for method, expected in (("electron", [1, 0]), ("angular", [0, 1])):
        _, result = analyse(events, selection={"method": method}, bins={"y": [0.1, 0.21, 0.3]})
        assert [result.counts("qT", "true", y=y).sum().value for y in (0.15, 0.25)] == expected
    _, result = analyse(events, selection={"method": "angular"}, cuts={"y": {"max": 0.21}})
    assert flow(result)["y_star < 0.21"] == 0


def test_a_hadron_on_the_electrons_side_is_kept_unless_cut():
    events = toy.events([[*GEN[:3], PION | {"px": -PION["px"], "py": -PION["py"]}]])
    assert analyse(events)[0].true_q_star.to_list() == approx(
        analyse(toy.events([GEN]))[0].true_q_star.to_list()
    )
    assert len(analyse(events, selection={"opposite_hemisphere": True})[0]) == 0


def test_weights_are_conserved_with_unlisted_codes_and_empty_events():
    gen = [GEN, [*GEN, PION | {"pdg": 987654}, PION | {"pdg": -321}], GEN[:3], GEN]
    _, result = analyse(toy.events(gen, weight=[2.0, -0.5, 7.0, np.nan]), hadrons={"pdg": [211, -321, 2212]})
    totals = [result.counts("phi_star", "true", pdg=pdg).sum(flow=True) for pdg in (211, -321, 2212)]
    assert [(total.value, total.variance) for total in totals[::2]] == [(1.5, 4.25), (0, 0)]
    assert totals[1].value == -0.5
    assert result.summary["datasets"]["events"]["sum_of_weights"] == 8.5
    assert flow(result)["events with a finite weight"] == 3


def test_weights_that_are_zero_throughout_mean_unweighted():
    _, result = analyse(toy.events([GEN] * 2, weight=[0.0, 0.0]))
    assert result.counts("qT", "true").sum().value == 2
    assert "zero throughout" in result.notes[0]
