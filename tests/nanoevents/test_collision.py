"""Which collision, beams and scattered lepton are found in a record, in every format and under coffea's Runner."""

from collections import Counter
from functools import partial

import awkward as ak
import numpy as np
import pytest
import toy
import writers
from coffea import processor
from coffea.nanoevents import NanoEventsFactory
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc

UNCUT = qc.Card().without_cuts()
FORMATS = {
    "podio": writers.write_podio,
    "podio-old-RNTuple": partial(writers.write_podio, form="numbered", rntuple=True),
    "hepmc3": writers.write_hepmc_text,
    "hepmc2": partial(writers.write_hepmc_text, version=2),
    "hepmc-tree": writers.write_hepmc_tree,
    "eictree": writers.write_eictree,
    "delphes": writers.write_delphes,
}


def final(pdg, px, py, pz, mass=0.0, status=1):
    return {"px": px, "py": py, "pz": pz, "mass": mass, "pdg": pdg, "status": status}


def signal(**kinematics):
    return toy.with_history(toy.record(**kinematics), vz=5.0)


GAS = final(2212, 0.0, 0.0, 0.0, toy.M, status=4)
LEPTON_GAS = toy.with_history(
    [signal()[0], GAS, final(11, 0.002, 0.0, -17.0), final(22, 0.0, 0.0, -1.0)], 900.0
)
HADRON_GAS = toy.with_history([signal()[1], GAS, final(211, 0.7, 0.2, 2.0, toy.PION)], -700.0)


def with_dalitz(gen, scale=1.0):
    """A π⁰ and its leptons come before the scattered lepton. With a large scale, they are harder too."""
    leptons = [
        final(pdg, 0.3 * scale, 0.2 * scale + shift, -0.4 * scale) for pdg, shift in ((11, 0), (-11, 0.001))
    ]
    decay = [
        toy.born(final(111, 0.6, 0.4, -0.8, 0.135, status=2), (0, 1), 5.0),
        *(toy.born(p, [2], 5.0) for p in leptons),
    ]
    return gen[:2] + decay + gen[2:]


def charged_current(gen):
    return with_dalitz([*gen[:2], gen[2] | {"pdg": 12}, *gen[3:]])


def without_history(gen):
    return [{name: row[name] for name in (*writers.P4, "pdg", "status")} for row in gen if row["status"] != 2]


def events_of(gen):
    charged = [[t for t in toy.tracks(own) if abs(t["pdg"]) in (11, 211)] for own in gen]
    return toy.events(gen, charged, weight=np.ones(len(gen)))


def analyse(events, card=UNCUT):
    own = qc.SIDISProcessor(card)
    return own.pairs(events), own.process(events)["events"]


def faults(tally):
    return {name: count for name, count in tally.cutflow["faults"].items() if count}


def with_runner(path, card, chunksize=7):
    own = qc.SIDISProcessor(card)
    runner = processor.Runner(
        processor.IterativeExecutor(status=False, retries=0), schema=qc.EICSchema, chunksize=chunksize
    )
    return own.result(runner({"events": [str(path)]}, own, treename="events"))


K0S = [
    toy.born(final(310, 1.0, 0.5, 2.0, 0.498, status=2), (0, 1), 5.0),
    toy.born(final(211, 0.7, 0.2, 1.0, toy.PION), [4], 65.0),
]
MIXED = [
    signal(),
    toy.merged(signal(), HADRON_GAS),
    toy.merged(LEPTON_GAS, signal()),
    toy.merged(signal(), signal(y=0.5, phi_e=2.0)),
    with_dalitz(signal()),
    with_dalitz(signal(), scale=100),
    charged_current(signal()),
    LEPTON_GAS,
    HADRON_GAS,
    signal() + K0S,
]
MIXED_FAULTS = {
    "events with other beams": 2,
    "charged-current events": 1,
    "events with further collisions": 3,
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_kind_of_event_in_each_format(name, tmp_path):
    with qc.open_source(FORMATS[name](tmp_path / "f", events_of(MIXED))) as source:
        events = source.events()
        pairs, tally = analyse(events, UNCUT.changed(hadrons={"origin": "prompt"}))
        assert events.electron.px.to_list()[:7] == approx([signal()[2]["px"]] * 6 + [None])
        assert ak.num(events.hadrons).to_list() == [1, 1, 1, 1, 1, 1, 1, 0, 1, 2]
        assert events.beams.hadron.pz[2] == approx(275, abs=0.01)
    pairs = pairs[pairs.true_selected | pairs.reco_selected]
    assert pairs.entry.to_list() == [0, 1, 2, 3, 4, 5, 9]
    assert pairs.true_qT.to_list() == approx([0.8] * 7, rel=1e-4)
    assert pairs.reco_q_star.to_list() == approx(pairs.true_q_star.to_list(), abs=0.1)
    assert faults(tally) == MIXED_FAULTS | (
        {"tracks from other collisions": 4} if "reco" in events.fields else {}
    )
    assert tally.sum_of_weights == 8
    for flow in (tally.cutflow[level] for level in ("true", "reco")):
        assert (flow["pairs with a valid hadron"], flow["pairs with a prompt hadron"]) == (8, 7)


@pytest.mark.parametrize("rntuple", [False, True])
def test_the_schema_follows_the_same_rule(rntuple, tmp_path):
    written = events_of(MIXED * 3)
    path = writers.write_podio(tmp_path / "f.root", written, rntuple=rntuple)
    events = NanoEventsFactory.from_root({path: "events"}, schemaclass=qc.EICSchema, entry_start=10).events()
    assert events.gen.to_list() == written.gen[10:].to_list()
    assert events.electron.px.to_list()[:7] == [signal()[2]["px"]] * 6 + [None]
    assert events[ak.num(events.hadrons) == 2]["entry"].to_list() == [19, 29]
    card = UNCUT.changed(hadrons={"origin": "prompt"}, electron={"find": "finder"})
    ours, theirs = qc.run(path, card=card), with_runner(path, card)
    assert_same_result(ours, theirs)
    assert ours.notes == theirs.notes
    assert any(note.startswith("Charged-current events: 3.") for note in ours.notes)


@pytest.mark.parametrize("seed", range(4))
def test_with_any_mix_each_pair_is_right_and_each_lost_event_is_counted(seed):
    random, parents = np.random.default_rng(seed), seed > 0

    def drawn():
        x, y, z, qT, phi = random.uniform([0.05, 0.1, 0.2, 0.1, -3], [0.3, 0.9, 0.8, 1.5, 3])
        return signal(x=x, y=y, z=z, qT=qT, phi_e=phi), (y, qT)

    gen, right, kinds = [], [], []
    for _ in range(150):
        own, values = drawn()
        kind = random.choice(["neutral", "charged", "none"], p=[0.8, 0.1, 0.1])
        own = {"neutral": own, "charged": charged_current(own), "none": LEPTON_GAS}[kind]
        if kind == "neutral" and random.random() < 0.4:
            own = with_dalitz(own, scale=random.choice([0.3, 1, 100]) if parents else 0.3)
        if parents:
            own = toy.reordered(own, [0, 1, *(2 + random.permutation(len(own) - 2)).tolist()])
        before, after = ([gas for gas in (LEPTON_GAS, HADRON_GAS) if random.random() < 0.2] for _ in range(2))
        after += [drawn()[0]] * int(kind != "none" and random.random() < 0.2)
        record = toy.merged(*before, own, *after)
        gen.append(record if parents else without_history(record))
        right.append(values)
        kinds.append(kind)
    pairs, tally = analyse(events_of(gen))
    assert ak.all(pairs.true_selected & pairs.reco_selected)
    assert {kinds[entry] for entry in pairs.entry} == {"neutral"}
    for level in ("true", "reco"):
        found = np.stack([pairs[f"{level}_y"].to_list(), pairs[f"{level}_qT"].to_list()], axis=1)
        assert found == approx(np.array(right)[pairs.entry], rel=1e-4)
    counted, made = Counter(faults(tally)), Counter(kinds)
    unclear = counted["events whose collision or scattered lepton is unclear"]
    assert (
        len(pairs) + counted["charged-current events"] + counted["events with other beams"] + unclear == 150
    )
    assert counted["events with other beams"] == made["none"]
    assert (len(pairs), unclear) == (made["neutral"], 0) if parents else len(pairs) > 10


def test_without_parents_the_order_serves_only_if_the_momenta_add_up():
    gen = toy.record()
    rest = [gen[0][axis] + gen[1][axis] - gen[2][axis] - gen[3][axis] for axis in ("px", "py", "pz")]
    gas = without_history(LEPTON_GAS)
    pairs, tally = analyse(toy.events([[*gas, *gen, final(2112, *rest, 0.94)], gas + gen, gen]))
    assert pairs.entry.to_list() == [0, 2]
    assert faults(tally)["events whose collision or scattered lepton is unclear"] == 1


def test_a_background_without_its_beams_and_a_lone_decay_lepton():
    orphan, elsewhere = toy.born(K0S[1]), [toy.born(K0S[0], vz=800.0), K0S[1] | {"vz": 860.0}]
    lost = [row for i, row in enumerate(with_dalitz(signal())) if i != 5]
    pairs, tally = analyse(toy.events([[*signal(), orphan], signal() + elsewhere, lost]))
    assert pairs.entry.to_list() == [0, 1]
    assert faults(tally) == {
        "events with further collisions": 2,
        "events whose leptons all come from decays": 1,
    }


def test_parents_and_vertices_of_clean_events_are_not_read(tmp_path):
    pytest.importorskip("pythia8mc")
    from qstar_coffea.simulation import generate

    generate(tmp_path / "f.root", 150, reco=True)
    log = []
    events = NanoEventsFactory.from_root(
        {tmp_path / "f.root": "events"}, schemaclass=qc.EICSchema, access_log=log
    ).events()
    _, tally = analyse(events, qc.Card())
    assert ak.sum(ak.sum((events.gen.pdg == 11) & (events.gen.status == 1), axis=1) > 1) > 2
    assert (faults(tally), tally.notes) == ({}, set())
    assert not [access.branch for access in log if "parents" in access.branch or "vertex" in access.branch]


@pytest.mark.parametrize("name", ["podio", "hepmc3"])
def test_beams_that_change_are_refused_and_strays_counted_in_any_chunks(name, tmp_path, monkeypatch):
    monkeypatch.setattr("qstar_coffea.execution.job.SURVEYED", 20)
    usual, other = [signal()], [signal(beams=(10, 100))]
    runs = [partial(qc.run, card=UNCUT, chunk_size=size) for size in (7, 100)]
    runs += [partial(with_runner, card=UNCUT)] * (name == "podio")
    for i, (gen, entry) in enumerate([(usual * 30 + other * 10, 30), (other * 12 + usual * 28, 12)]):
        path = FORMATS[name](tmp_path / f"{i}.root", events_of(gen))
        for run in runs:
            with pytest.raises(Exception) as caught:
                run(path)
            error = caught.value.__cause__ or caught.value
            assert isinstance(error, qc.QstarError)
            assert f"different beams: {path} before entry {entry} has" in str(error)
    path = FORMATS[name](
        tmp_path / "strays.root", events_of(other + usual * 30 + [signal(tilt=0.025)] + usual * 8)
    )
    for run in runs:
        result = run(path)
        assert [beams.energies for beams in result.by_beams()] == [approx((18, 275))]
        assert (
            result.summary["pairs"]["true"],
            result.summary["cutflow"]["faults"]["events with other beams"],
        ) == (38, 2)


def test_wide_beams_are_no_strays():
    tilts = np.random.default_rng(1).normal(0, 0.003, 100)
    assert faults(analyse(toy.events([toy.record(tilt=tilt) for tilt in tilts]))[1]) == {}


@pytest.mark.parametrize("name", ["podio", "hepmc2"])
@pytest.mark.parametrize(
    ("pdg", "mass", "scale", "stored"),
    [
        (2212, 0.93827209, 1, 0.0),
        (2212, 0.93827209, 1, 938.3),
        (1000020030, 2.8094 / 3, 3, 0.0),
        (1000791970, 0.9315, 1, 0.0),
    ],
)
def test_an_impossible_beam_mass_comes_from_the_code(name, pdg, mass, scale, stored, tmp_path):
    gen = signal(beams=(10, 110), nucleon=mass)
    gen[1] |= {axis: scale * gen[1][axis] for axis in ("px", "py", "pz")} | {"pdg": pdg, "mass": stored}
    with qc.open_source(FORMATS[name](tmp_path / "f", events_of([gen]))) as source:
        pairs, tally = analyse(source.events())
    assert [beams.energies for beams in tally.beams] == [approx((10, 110))]
    assert (pairs.true_qT[0], pairs.true_x[0]) == approx((0.8, 0.1), rel=1e-4)
    assert faults(tally) == {"events with an impossible beam mass": 1}


@pytest.mark.parametrize("name", ["podio", "hepmc3"])
def test_spectators_stay_out_of_the_hadronic_sums(name, tmp_path):
    struck = [*toy.record(beams=(10, 110), nucleon=0.9315), final(2112, 0.3, 0.0, 100.0, 0.9396)]
    spectators = [final(2212, 0.1, 0.0, 115.0, toy.M), final(1000781950, 0.4, 0.1, 195 * 110.0, 181.6)]
    card = UNCUT.changed(output={"skim_variables": ["y_jb", "Q2_jb"]}, reconstruction={"source": "smear"})
    with qc.open_source(FORMATS[name](tmp_path / "f", events_of([struck, struck + spectators]))) as source:
        pairs, _ = analyse(source.events(), card)
    assert (pairs.true_y_jb[1], pairs.true_Q2_jb[1]) == approx(
        (pairs.true_y_jb[0], pairs.true_Q2_jb[0]), rel=1e-9
    )
    assert pairs.reco_y_jb[1] == approx(pairs.reco_y_jb[0], abs=0.006)


def test_prompt_hadrons_need_vertices():
    card = UNCUT.changed(hadrons={"origin": "prompt"})
    with pytest.raises(qc.InputError, match="needs the vertices"):
        analyse(toy.events([toy.record()]), card)
    assert "may remove nothing" in min(analyse(toy.events([signal()]), card)[1].notes)
