"""Variations against separate runs on input that is changed by other means, and against closed forms."""

import awkward as ak
import numpy as np
import pyhepmc
import pytest
import toy
import uproot
import vector
from coffea import processor
from coffea.analysis_tools import Weights
from compare import assert_same_result
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.studies.asymmetries import asymmetries

BEAMS = {"lepton_energy": 18.0, "hadron_energy": 275.0}
CARD = {"hadrons": {"pdg": [211, -211]}, "bins": {"z": [0.05, 0.2, 1.0]}, "beams": BEAMS}
VARIATIONS = {
    "scales": {"electron_scale": 1.01, "hadron_scale": 0.98},
    "twist": {"hadron_phi": 0.004, "electron_phi": -0.001},
    "tilt <θ>/1": {"hadron_theta": 0.02, "electron_theta": -0.003},
    "sagitta": {"charge_phi": 0.002, "charge_theta": 0.001},
}
P3 = ("px", "py", "pz")


@pytest.fixture(scope="module")
def events(sample):
    """Pythia events whose tracks are the charged particles, 1% too hard or too soft."""
    from qstar_coffea.kinematics.species import charge_of

    with qc.open_source(sample) as source:
        gen = ak.materialize(source.events(0, 600).gen)
    gen = ak.zip({name: gen[name] for name in ("px", "py", "pz", "mass", "pdg", "status")})
    charge = ak.unflatten(charge_of(ak.to_numpy(ak.flatten(gen.pdg))), ak.num(gen))
    scale = 1 + 0.01 * np.sin(1e3 * ak.values_astype(gen.px, float))
    fields = {name: scale * gen[name] for name in P3} | {"mass": gen.mass, "pdg": gen.pdg, "charge": charge}
    reco = ak.zip(fields | {"gen_index": ak.local_index(gen)})[(gen.status == 1) & (charge != 0)]
    return ak.zip({"gen": gen, "reco": reco}, depth_limit=1)


def analysed(events, card, **functions):
    analysis = qc.SIDISProcessor(card, **functions)
    return analysis.result(analysis.process(events))


def changed(events, v):
    """By way of |p|, θ and φ."""
    reco = events.reco
    p, lepton = vector.zip({name: reco[name] for name in P3}), (abs(reco.pdg) == 11) | (abs(reco.pdg) == 13)

    def own(key, default=0.0):
        return ak.where(lepton, v.get(f"electron_{key}", default), v.get(f"hadron_{key}", default))

    theta, phi = (
        getattr(p, a) + own(a) + np.sign(reco.charge) * v.get(f"charge_{a}", 0) for a in ("theta", "phi")
    )
    size = p.p * own("scale", 1.0)
    new = size * np.sin(theta) * np.cos(phi), size * np.sin(theta) * np.sin(phi), size * np.cos(theta)
    return ak.with_field(
        events, ak.zip({n: reco[n] for n in reco.fields} | dict(zip(P3, new, strict=True))), "reco"
    )


def mirrored(events):
    """The same events with the lepton beam along +z."""
    for side in "gen", "reco":
        fields = {
            name: events[side][name] * (-1 if name in ("px", "pz") else 1) for name in events[side].fields
        }
        events = ak.with_field(events, ak.zip(fields), side)
    return events


def assert_variation_is(result, name, separate, differs=True):
    for histogram in (n for n in result.names if not n.startswith("methods")):
        mine, theirs = result.histogram(histogram, variation=name), separate.histogram(histogram)
        for part in "values", "variances":
            expected = getattr(theirs, part)(flow=True)
            np.testing.assert_allclose(
                getattr(mine, part)(flow=True), expected, 1e-6, 1e-9 * abs(expected).max(), err_msg=histogram
            )
    assert (
        result.histogram("resolution_sums", variation=name) != result.histogram("resolution_sums")
    ) == differs


@pytest.mark.parametrize("direction", ["-z", "+z"])
def test_each_variation_is_a_run_on_changed_input_and_the_nominal_stays(events, direction):
    events = events if direction == "-z" else mirrored(events)
    card = CARD | {"beams": BEAMS | {"lepton_direction": direction}}
    result = analysed(events, card | {"variations": VARIATIONS | {"lean": {"crossing_angle": 1e-3}}})
    assert result.variations == [*VARIATIONS, "lean"]
    assert_same_result(result, analysed(events, card), rtol=0)
    for name, variation in VARIATIONS.items():
        assert_variation_is(result, name, analysed(changed(events, variation), card))
    assert_variation_is(
        result, "lean", analysed(events, card | {"beams": card["beams"] | {"crossing_angle": 1e-3}})
    )


def test_a_variation_may_change_which_track_is_the_electron():
    gen = toy.record(x=0.1, y=0.2)
    edge = 2 * np.arctan(np.exp(3.5))  # the polar angle at which the acceptance ends
    stray = toy.particle([0, 30 * np.sin(edge + 1e-3), 0, 30 * np.cos(edge + 1e-3)], 11, 0.0)
    events = toy.events([gen] * 3, [[*toy.tracks(gen), toy.track(stray, -1)]] * 3)
    card, shift = {"electron": {"find": "finder"}}, {"electron_theta": -2e-3}
    result = analysed(events, card | {"variations": {"in": shift}})
    assert (result.counts("q_star").sum().value, result.counts("q_star", variation="in").sum().value) == (
        3,
        0,
    )
    assert_variation_is(result, "in", analysed(changed(events, shift), card))


def test_smeared_tracks_vary_as_a_miscalibrated_tracker_does(parts):
    scales = VARIATIONS["scales"]
    result = qc.run(parts[0], card={"variations": {"scales": scales}})
    assert_variation_is(result, "scales", qc.run(parts[0], card={"tracker": scales}))


@pytest.mark.parametrize(("x", "y"), [(0.1, 0.2), (0.02, 0.6)])
def test_a_twist_moves_q_star_by_its_closed_form_and_a_scale_does_not(x, y):
    gen = [toy.record(x=x, y=y, qT=0.01, phi_h=phi) for phi in np.linspace(0.1, 6.1, 12)]
    variations = {"twist": {"hadron_phi": 1e-3}, "scale": VARIATIONS["scales"]}
    result = analysed(toy.events(gen, [toy.tracks(each) for each in gen]), {"variations": variations})
    effects = result.effects().set_index("variation")
    assert effects.q_star_shift["twist"] == approx(-np.sqrt(4 * 18 * 275 * x * y * (1 - y)) * 1e-3, rel=2e-3)
    assert effects.false_asymmetry["twist"] == approx(-1)  # each |q*| is less than the shift
    assert effects.false_asymmetry_error["twist"] == approx(2 * np.sqrt(6) / 12)  # six signs flip
    assert effects.q_star_shift["scale"] == approx(0, abs=1e-12)
    assert effects.false_asymmetry["scale"] == effects.false_asymmetry_error["scale"] == 0
    assert effects.qT_shift["scale"] > 0.1


def test_further_smearing_has_its_width_and_common_random_numbers():
    rng = np.random.default_rng(1)
    gen = [toy.record(qT=0.01, phi_e=phi) for phi in rng.uniform(-3, 3, 800)]
    variations = {"one": {"sigma_phi": 1e-3}, "two": {"sigma_phi": 2e-3}}
    result = analysed(toy.events(gen, [toy.tracks(each) for each in gen]), {"variations": variations})
    one, two = (result.resolution("q_star", variation=name, below=2).iloc[0] for name in variations)
    assert one.rms == approx(np.sqrt(4 * 18 * 275 * 0.02 * 0.8) * np.sqrt(2) * 1e-3, abs=3 * one.rms_error)
    assert (two.rms, two.bias) == approx((2 * one.rms, 2 * one.bias), rel=1e-2)


def trigger(events):
    weights, pt = Weights(len(events)), ak.to_numpy(ak.max(abs(events.gen.px), axis=1))
    weights.add("trigger", 0.9 + 0 * pt, weightUp=0.9 + 0.01 * pt, weightDown=0.88 + 0 * pt)
    return weights


def test_coffeas_weights_vary_under_their_names_and_give_the_systematic_error(events):
    result = analysed(events, CARD | {"variations": {"twist": VARIATIONS["twist"]}}, weights=trigger)
    assert result.variations == ["twist", "triggerDown", "triggerUp"]
    shifts = {}
    for name in result.variations:
        if name != "twist":
            assert_variation_is(
                result, name, analysed(events, CARD, weights=lambda e, n=name: trigger(e).weight(n))
            )
        shifts[name] = abs(result.counts("qT", variation=name).values() - result.counts("qT").values())
    expected = np.hypot(shifts["twist"], np.maximum(shifts["triggerUp"], shifts["triggerDown"]))
    assert result.systematics("qT")["pairs_systematic"].to_numpy() == approx(expected)


def test_asymmetries_get_the_shift_of_a_separate_run(events):
    card, twist = CARD | {"spin": {"states": "random"}}, {"hadron_phi": 0.03}
    table = asymmetries(analysed(events, card | {"variations": {"twist": twist}}), None)
    shift = asymmetries(analysed(changed(events, twist), card), None)["value"] - table["value"]
    assert table["systematic"].to_numpy() == approx(abs(shift).to_numpy(), nan_ok=True)
    assert table.set_index("name")["systematic"]["q_star_UU"] > 0.02


RIDERS = {"variations": VARIATIONS | {"blur": {"sigma_theta": 1e-3, "sigma_phi": 1e-3}}, "beams": BEAMS}


@pytest.fixture(scope="module")
def whole(parts):
    return qc.run(parts, card=RIDERS)


def assert_same_variations(a, b):
    assert a.variations == b.variations
    for name in a.variations:
        assert a._varied(name)._total("pairs") == b._varied(name)._total("pairs")
        assert_variation_is(a, name, b._varied(name))


def test_variations_survive_chunks_workers_merging_and_runner(parts, whole, client, tmp_path):
    assert_same_variations(qc.run(parts, card=RIDERS, chunk_size=170, scheduler=client), whole)
    for i, some in enumerate((parts[:1], parts[1:])):
        qc.run(some, tmp_path / f"{i}", card=RIDERS, report=False)
    assert_same_variations(qc.merge([tmp_path / "0", tmp_path / "1"]), whole)
    analysis = qc.SIDISProcessor(RIDERS)
    runner = processor.Runner(
        executor=processor.IterativeExecutor(status=False), schema=qc.EICSchema, chunksize=250
    )
    output = runner({"events": list(map(str, parts))}, processor_instance=analysis, treename="events")
    assert_same_variations(analysis.result(output), whole)


def test_variations_survive_a_resumed_run(parts, whole, tmp_path):
    inputs = [*parts[:2], tmp_path / "late.root"]
    qc.run(inputs, tmp_path / "out", card=RIDERS, skip_bad_files=True, report=False)
    inputs[2].write_bytes(parts[2].read_bytes())
    assert_same_variations(qc.run(inputs, tmp_path / "out", card=RIDERS, resume=True, report=False), whole)


def test_the_root_file_has_each_variation_and_the_band(whole, tmp_path):
    whole.save(tmp_path / "out", report=False)
    with uproot.open(tmp_path / "out/histograms.root") as file:
        assert file["pdg_211/variations/tilt_____1/reco/qT"].values() == approx(
            whole.counts("qT", variation="tilt <θ>/1").values()
        )
        band, table = file["pdg_211/systematic/reco/qT"], whole.systematics("qT")
        assert (band.values(), band.errors()) == (approx(table["pairs"]), approx(table["pairs_systematic"]))


def test_wrong_requests_are_named(whole, sample_result):
    with pytest.raises(qc.UsageError, match="did you mean 'twist'"):
        whole.counts("qT", variation="twsit")
    with pytest.raises(qc.UsageError, match="no variations"):
        sample_result.counts("qT", variation="twist")
    with pytest.raises(qc.UsageError, match="variations have no methods_sums"):
        whole.histogram("methods_sums", variation="twist")


def test_settings_that_do_nothing_or_look_wrong_draw_a_note(events):
    def notes(**card):
        return " ".join(analysed(events[:20], card).notes)

    assert "[tracker] has no effect through sigma_phi, electron_scale" in notes(
        tracker={"sigma_phi": 0.01, "electron_scale": 1.01}
    )
    assert "[tracker]" not in notes(tracker={"regions": [{"eta": [-2, 2], "slope": 0, "constant": 0}]})
    assert "[tracker]" not in notes(tracker={"sigma_phi": 0.01}, reconstruction={"source": "smear"})
    assert "did you mean 0.001?" in notes(tracker={"sigma_phi": 1}, reconstruction={"source": "smear"})
    assert "this run has none" in notes(variations=VARIATIONS, reconstruction={"source": "none"})


def test_pooled_datasets_point_to_the_comparison(parts):
    fileset = {"old": [str(parts[0])], "new": [str(parts[1])]}
    result = qc.run(fileset)
    assert any("old, new" in note and "qstar compare --by dataset" in note for note in result.notes)
    assert not result.select("old").notes


def test_another_stored_weight_is_a_run_with_that_weight(tmp_path):
    file, units = tmp_path / "weighted.hepmc", (pyhepmc.Units.GEV, pyhepmc.Units.MM)
    run = pyhepmc.GenRunInfo()
    run.weight_names = ["Weight", "MUR2"]
    with pyhepmc.open(file, "w") as output:
        for i, qT in enumerate((0.3, 0.9, 1.5)):
            event, vertex = pyhepmc.GenEvent(run, *units), pyhepmc.GenVertex()
            for p, row in zip(toy.pair(qT=qT), toy.record(qT=qT), strict=True):
                particle = pyhepmc.GenParticle((*p[1:], p[0]), row["pdg"], row["status"])
                particle.generated_mass = row["mass"]
                (vertex.add_particle_in if row["status"] == 4 else vertex.add_particle_out)(particle)
            event.add_vertex(vertex)
            event.event_number, event.weights = i, [1.0, 2.0 + i]
            output.write(event)
    result = qc.run(file, card={"variations": {"scale": {"weight": "MUR2"}}})
    totals = [result.counts("qT", "true", variation=name).sum().value for name in (None, "scale")]
    assert totals == [3, 9]
    assert_variation_is(result, "scale", qc.run(file, card={"events": {"weight": "MUR2"}}))
