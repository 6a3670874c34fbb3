import json
import re
from dataclasses import replace
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from jets import CARD, Q_STAR, X, Z, analysed, jets, spectra
from pytest import approx

import qstar_coffea as qc
from qstar_coffea.histograms.family import Target
from qstar_coffea.histograms.unfolding import migration
from qstar_coffea.studies.unfolding import unfold

OTHER = {"width": 0.7, "hardness": 1.3}


@pytest.fixture(scope="module")
def simulated():
    return jets(4000, 1, weighted=True).events


@pytest.fixture(scope="module")
def simulation(simulated):
    return analysed(simulated)


@pytest.fixture(scope="module")
def measured():
    return jets(3000, 2, truth=False, **OTHER).events


@pytest.fixture(scope="module")
def data(measured):
    return analysed(measured)


@pytest.fixture(scope="module")
def folders(data, simulation, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unfold")
    data.save(folder / "data", report=False)
    simulation.save(folder / "simulation", report=False)
    return folder / "data", "--simulation", folder / "simulation"


def chi2(quantity, truth):
    residuals = (quantity.value - truth).ravel()
    return residuals @ np.linalg.solve(quantity.covariance, residuals)


def test_other_spectra_unfold_to_their_own_truth_where_factors_for_each_bin_fail():
    simulation, data = (
        analysed(jets(60_000, 3).events),
        analysed(jets(60_000, 4, dips=True).events),
    )
    truth = spectra(data, "true")
    by_factors = spectra(data, "reco") * spectra(simulation, "true") / spectra(simulation, "reco")
    for method in "auto", "bayes":
        found = unfold(data, simulation, method=method).pairs
        assert chi2(found, truth) < 2 * truth.size
        assert abs((found.value - truth) / found.error).max() < 3
        assert abs((by_factors - truth) / found.error).max() > 6


def samples(template, seed, **shape):
    """100 results of about 2500 events each, and the mean true pairs and DIS events of one.

    Ten are selected at once, and only what unfolding reads is filled, which takes a fifth of the time of 100 runs.
    """
    processor, [tally], found, dis = qc.SIDISProcessor(CARD), template._tallies.values(), [], 0
    names = [
        name for name in template._any if re.match("(migration_|products_|)(abs_q_star|inclusive)", name)
    ]
    for batch in range(seed, seed + 10):
        owner = np.repeat(np.arange(10), np.random.default_rng(batch).poisson(2500, 10))
        toy = jets(len(owner), batch, **shape)
        selected, dis = processor._selected(toy.events)[0], dis + toy.dis
        for n in range(10):
            own = {name: template._any[name] * 0.0 for name in names}
            of_events = dict.fromkeys(selected.weight, ak.to_numpy(toy.events.weight))
            target = Target(own, selected.weight, selected.weight, of_events)
            processor._booking.fill(selected.pairs.among(owner == n), [target])
            found.append(replace(template, _tallies={"toy": replace(tally, histograms={0.0: own})}))
    pairs = sum(result._sums("abs_q_star").values()[0, 0] for result in found).reshape(4, -1)
    return found, pairs / 100, np.repeat(dis, 2)[:, None] / 100


def test_pulls_of_200_toys_with_several_pairs_an_event(simulation):
    """Each sample is the data of one toy, and the simulation of one with the other spectra."""
    shapes = samples(simulation, 100, width=0.85, hardness=1.15), samples(simulation, 200, weighted=True)
    (first, second), pairs, events = map(np.array, zip(*shapes, strict=True))
    found = [unfold(*both) for i in range(100) for both in ((first[i], second[i]), (second[i], first[i - 1]))]
    for name, expected in ("pairs", pairs), ("multiplicity", pairs / events):
        toys = [(getattr(own, name), expected[i % 2]) for i, own in enumerate(found)]
        pulls = np.array([(own.value - truth) / own.error for own, truth in toys])
        totals = [(own.value - truth).sum() / np.sqrt(own.covariance.sum()) for own, truth in toys]
        assert abs(pulls.mean()) < 0.15
        assert abs(pulls.std() - 1) < 0.1
        assert np.std(np.reshape(totals, (100, 2)), axis=0).mean() == approx(1, abs=0.15)
        assert np.mean([chi2(*toy) for toy in toys]) == approx(16, rel=0.15)


def test_on_pythia_the_multiplicity_is_a_direct_count(sample):
    x_edges, z_edges, edges = [0.001, 0.01, 1.0], [0.1, 0.3, 1.0], [0.0, 1.0, 2.0, 4.0]
    card = {
        "hadrons": {"pdg": [-211, 211]},
        "bins": {"x": x_edges, "z": z_edges},
        "spectra": {"abs_q_star": edges},
    }
    result = qc.run(sample, card=card | {"normalisation": {"Q2_splits": [30.0]}})
    found = unfold(result, result, pdg=211)
    with qc.open_source(sample) as source:
        events = ak.materialize(source.events())
    electron, E, P = events.electron, 18, 275
    Q2, y = 2 * E * (electron.p + electron.pz), 1 - (electron.p - electron.pz) / (2 * E)
    x = Q2 / (4 * E * P * y)
    dis = (x > 0.001) & (y > 0.01) & (y < 0.95) & (Q2 > 16) & (Q2 / x - Q2 > 100) & (abs(electron.eta) < 3.5)
    pions = events.hadrons[(events.hadrons.pdg == 211) & (abs(events.hadrons.eta) < 3.5)]
    pairs = qc.observables(events.beams, electron, pions)[dis]
    columns = [ak.to_numpy(ak.flatten(column)) for column in (pairs.x, pairs.z, abs(pairs.q_star))]
    counts = np.histogramdd(columns, (x_edges, z_edges, edges))[0]
    expected = counts / np.histogram(ak.to_numpy(x[dis]), x_edges)[0][:, None, None]
    assert counts.min() > 10
    assert found.multiplicity.value == approx(expected.reshape(4, 3), rel=1e-9)
    true = result.spectrum("abs_q_star", "true", pdg=211, x=0.1, z=0.5)
    assert found.sigma.value[3] == approx(list(true.dsigma * np.diff(edges)))


def test_the_command_on_data_without_truth(qstar, folders, data, simulation, tmp_path):
    run = qstar("unfold", *folders, "--observable", "abs_q_star", "--json", "--luminosity", 2)
    printed = json.loads(run.stdout)
    assert printed == unfold(data, simulation, luminosity=2).to_dict()
    assert [cell["bins"] for cell in printed["cells"]] == [
        {"x": X[i : i + 2], "z": Z[j : j + 2]} for i in (0, 1) for j in (0, 1)
    ]
    assert printed["cells"][0]["edges"] == Q_STAR
    values, errors, sigma = (
        np.array([c[key] for c in printed["cells"]]) for key in ("pairs", "pairs_error", "sigma")
    )
    assert errors.ravel() ** 2 == approx(np.diag(printed["covariance"]))
    assert sigma == approx(values / 2000)
    assert abs((values - spectra(analysed(jets(3000, 2, **OTHER).events), "true")) / errors).max() < 3

    chosen = unfold(data, simulation, bins={"x": 0.05})
    assert chosen.pairs.covariance == approx(np.array(printed["covariance"])[8:, 8:])
    assert list(chosen.table().query("z_low == 0.25").pairs) == approx(values[3])
    text = qstar("unfold", *folders, "--bin", "x=0.05,z=0.3", "--plot", tmp_path / "plot.svg").stdout
    assert f"{values[3, 0]:.5g}" in text
    assert "correlation" in (tmp_path / "plot.svg").read_text()


def test_the_scale_of_either_samples_weights_is_followed(measured, data, simulated, simulation):
    plain = unfold(data, simulation)
    heavier = analysed(measured, weights=lambda events: np.full(len(events), 3.0))
    halved = analysed(simulated, reco_weights=lambda events: np.full(len(events), 0.5))
    found = unfold(heavier, halved)
    assert found.pairs.value == approx(6 * plain.pairs.value)
    assert found.pairs.covariance == approx(36 * plain.pairs.covariance)
    assert found.multiplicity.covariance == approx(plain.multiplicity.covariance)


def test_a_variation_shifts_the_result_as_a_changed_simulation_does(
    measured, data, simulated, simulation, monkeypatch
):
    card = CARD.changed(variations={"scale": {"hadron_scale": 1.1}})
    tracks = simulated.reco
    for name in "px", "py", "pz":
        tracks = ak.with_field(tracks, tracks[name] * ak.where(tracks.pdg == 11, 1.0, 1.1), name)
    plain, changed = (
        unfold(data, simulation),
        unfold(data, analysed(ak.with_field(simulated, tracks, "reco"))),
    )
    found = unfold(data, analysed(simulated, card=card))
    shift = changed.pairs.value - plain.pairs.value
    assert found.pairs.shifts["scale"] == approx(shift)
    assert found.multiplicity.systematic == approx(abs(changed.multiplicity.value - plain.multiplicity.value))

    # In the data alone it acts the other way, and in both it does not cancel.
    varied = analysed(measured, card=card)
    assert np.corrcoef(unfold(varied, simulation).pairs.shifts["scale"].ravel(), shift.ravel())[0, 1] < -0.7
    assert unfold(varied, analysed(simulated, card=card)).pairs.shifts["scale"] == approx(shift)

    monkeypatch.setattr(migration, "MOST_VARIED_BINS", 0)
    rough = unfold(data, analysed(simulated, card=card))
    assert "keep no response" in " ".join(rough.notes)
    assert np.corrcoef(rough.pairs.shifts["scale"].ravel(), shift.ravel())[0, 1] > 0.8


def test_a_blurred_observable_is_iterated_by_default():
    data, simulation = (analysed(jets(5000, seed, blur=0.5).events) for seed in (5, 6))
    found, inverted = unfold(data, simulation), unfold(data, simulation, method="inversion")
    assert (found.method, list(found.pairs.shifts)) == ("bayes", ["prior"])
    assert "magnifies" in found.notes[0]
    assert np.median(inverted.pairs.error / found.pairs.error) > 2


def test_a_note_where_the_shape_within_a_bin_matters(data, simulation):
    narrow = analysed(jets(8000, 8, width=0.2, truth=False).events)
    for own, told in (narrow, True), (data, False):
        assert any("within a bin" in note for note in unfold(own, simulation).notes) == told


def test_what_cannot_be_unfolded_is_refused(qstar, folders, data, simulated, simulation):
    other = CARD.changed(cuts={"z": {"min": 0.15}}, spectra={"abs_q_star": [0.0, 1.0]})
    for given, message in [
        (analysed(simulated[:300], card=other), r"another card.*cuts.z.min, spectra.abs_q_star"),
        (analysed(simulated[:30]), "too sparse"),
        (analysed(simulated[:300], card=CARD.changed(hadrons={"pdg": [321]})), r"has no pi\+"),
        (data, "no true pairs"),
    ]:
        with pytest.raises(qc.QstarError, match=message):
            unfold(data, given)
    old = Path(__file__).parents[2] / "compatibility/result_v1"
    for arguments, message in [
        ((old, "--simulation", old), "earlier release"),
        ((*folders, "--observable", "qT"), "resolution.response"),
        ((*folders, "--bin", "x=0.5"), "outside the bins"),
        ((*folders, "--method", "inversion", "--iterations", 3), "belong to the method bayes"),
    ]:
        run = qstar("unfold", *arguments, "--json")
        assert (run.exit_code, run.stdout) == (2, "")
        assert message in run.stderr
        assert str(arguments[0]) in run.stderr


def test_bins_that_the_simulation_does_not_describe(data, simulated):
    blind = analysed(simulated, simulated, reco_pair_cuts={"dead": lambda pairs: pairs["abs_q_star"] > 0.35})
    with pytest.raises(qc.QstarError, match="singular"):
        unfold(data, blind, method="inversion")
    unseen = analysed(simulated, pair_cuts={"far": lambda pairs: pairs["abs_q_star"] < 1.1})
    found = unfold(data, unseen)
    assert [cell["pairs"][-1] for cell in found.to_dict()["cells"]] == [None] * 4
    assert "4 of 16 bins have no value" in found.notes[0]
    assert any("differ in pairs passing far" in note for note in found.notes)


@pytest.mark.parametrize("layout", ["pair", "event", "angular"])
def test_only_whole_events_give_a_multiplicity(layout, tmp_path):
    toy = jets(1500, 7)
    electron, hadron = toy.events.gen[:, 2], toy.events.gen[toy.events.gen.pdg == 211]
    if layout == "pair":
        electron, hadron = electron[np.repeat(np.arange(1500), ak.num(hadron))], ak.flatten(hadron)
    named = {"e": electron, "h": hadron}
    columns = {f"{key}_{p}": own[p] for key, own in named.items() for p in ("px", "py", "pz")}
    ak.to_parquet(ak.zip(columns, depth_limit=1), tmp_path / "rows.parquet", extensionarray=False)
    sides = {key: {p: f"{key}_{p}" for p in ("px", "py", "pz")} for key in named}
    card = CARD.changed(
        columns={"true": {"electron": sides["e"], "hadron": sides["h"] | {"pdg": 211}}},
        selection={"method": "angular" if layout == "angular" else "electron"},
    )
    result = qc.run(tmp_path / "rows.parquet", card=card)
    found = unfold(result, result)
    assert found.pairs.value == approx(spectra(result, "true"))
    if layout == "event":
        assert found.multiplicity.value == approx(spectra(result, "true") / np.repeat(toy.dis, 2)[:, None])
    else:
        assert found.to_dict()["cells"][0]["multiplicity"] is None
        assert {"pair": "a pair a row", "angular": "needs a hadron"}[layout] in " ".join(found.notes)
