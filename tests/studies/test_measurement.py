import json
from functools import cache

import awkward as ak
import numpy as np
import pytest
import vector
from scipy.stats import gmean

import qstar_coffea as qc
from qstar_coffea.studies.measurement import fit_result
from qstar_coffea.theory import Templates

POINT = {"x": 0.1, "z": 0.15, "Q": 20.0}
DEFAULT, OTHER = np.array([0.0791, 0.0167, 0.8153]), np.array([0.0791, 0.0167, 0.6])
ANGULAR = {"selection": {"method": "angular"}, "bins": {"x": [0.003, 0.02, 1], "Q2": [16, 1000]}}


def drawn(observable, omega, n, seed):
    """Events at the paper's point in which |q*| or qT follows the theory, up to 11 GeV."""
    rng, beams = np.random.default_rng(seed), qc.Beams.collider(18, 275)
    edges = np.linspace(0, 11, 221)
    below = np.cumsum([0, *Templates(observable, edges)(omega)[:-1]])
    q = np.interp(rng.uniform(0, below[-1], n), below, edges)
    phi_h, phi_e = rng.uniform(-np.pi, np.pi, (2, n))
    Pq, masses = 400 / (2 * 0.1), np.full(n, 0.13957)
    y = Pq / beams.hadron.dot(beams.lepton)
    pT = 20 * np.sqrt(1 - y)
    eta_e = np.log(pT / (36 * (1 - y)))
    electron = vector.array(
        {"pt": np.full(n, pT), "phi": phi_e, "eta": np.full(n, eta_e), "mass": 0 * masses}
    )
    if observable == "qT":
        along = np.sqrt((0.15 * Pq / beams.hadron.mass) ** 2 - (0.15 * q) ** 2 - masses**2)
        hadron = vector.array({"pt": 0.15 * q, "phi": phi_h, "pz": along, "mass": masses})
        hadron = qc.transform(hadron, beams, electron, source="trento", to="lab")
    else:  # at the struck quark's η, q* = pT tan φ_acop
        phi, eta = phi_e + np.pi + np.sign(phi_h) * np.arctan(q / pT), eta_e + np.log(1 / y - 1)
        hadron = vector.array(
            {"pt": np.full(n, 0.15 * pT), "phi": phi, "eta": np.full(n, eta), "mass": masses}
        )
    particles = beams.lepton, beams.hadron, electron, hadron
    gen = {
        name: np.stack([np.broadcast_to(np.asarray(getattr(p, name)), n) for p in particles], axis=1).ravel()
        for name in ("px", "py", "pz", "mass")
    } | {"pdg": np.tile([11, 2212, 11, 211], n), "status": np.tile([4, 4, 1, 1], n)}
    return ak.zip({"gen": ak.unflatten(ak.zip(gen), np.full(n, 4))}, depth_limit=1)


def analysed(events, **card):
    processor = qc.SIDISProcessor(card)
    return processor.result(processor.process(events))


@cache
def simulation(observable):
    return analysed(drawn(observable, DEFAULT, 200_000, seed=2), **ANGULAR)


def fitted(result, observable, **options):
    """Events whose q* itself is drawn from the theory are those of the leading power."""
    options = {"leading_power": observable == "q_star"} | options
    return fit_result(result, observable, bins={"x": 0.1}, at=POINT, prior=True, **options)


@pytest.mark.parametrize("observable", ["q_star", "qT"])
def test_events_from_the_theory_give_its_parameters_and_only_qT_feels_the_momentum_scale(observable):
    events = drawn(observable, OTHER, 50_000, seed=1)
    right, high, low = (analysed(events, **ANGULAR, tracker={"electron_scale": s}) for s in (1.0, 1.01, 0.99))
    fit, *moved = (
        fitted(data, observable, simulation=simulation(observable)).fit for data in (right, high, low)
    )
    shifts = np.array([other.mean - fit.mean for other in moved])
    print(observable, fit.mean, fit.std, "moves, for 1.01 and 0.99, by", shifts)
    assert fit.status == "ok"
    assert fit.mean[2] == pytest.approx(OTHER[2], abs=3 * fit.std[2])
    assert DEFAULT[2] - fit.mean[2] > 4 * fit.std[2]
    if observable == "q_star":
        assert abs(shifts).max() < 1e-9
    else:  # at 1.01 the larger z offsets the wider P_hT; at 0.99 the two add
        assert shifts[1, 2] > 2 * fit.std[2]
        own = fitted(low, observable)
        assert "hides any miscalibration" in own.notes[-1]
        assert own.fit.mean[2] == pytest.approx(fitted(right, observable).fit.mean[2], abs=fit.std[2])


def test_exact_q_star_is_narrower_than_the_leading_power_of_the_same_qT():
    of_qT, of_q_star = (fitted(simulation("qT"), name, level="true").fit for name in ("qT", "q_star"))
    print("omega3 from qT", of_qT.mean[2], of_qT.std[2], "from q*", of_q_star.mean[2], of_q_star.std[2])
    assert of_qT.mean[2] == pytest.approx(DEFAULT[2], abs=3 * of_qT.std[2])
    exact = fitted(simulation("qT"), "q_star", leading_power=False).fit
    assert exact.mean[2] == pytest.approx(DEFAULT[2], abs=2 * exact.std[2])
    assert 2 * of_q_star.std[2] < DEFAULT[2] - of_q_star.mean[2] < 0.15 * DEFAULT[2]


def test_on_pythia_events_the_scale_moves_q_star_only_through_bins_that_are_not_angular(sample):
    def shift(card):
        right, wrong = (qc.run(sample, card=card | {"tracker": {"electron_scale": s}}) for s in (1.0, 1.01))
        a, b = (
            fit_result(r, bins={"x": 0.01, "Q2": 20}, simulation=right, prior=True).fit
            for r in (right, wrong)
        )
        return abs(a.mean - b.mean).max()

    bins = {"x": [0.003, 0.02], "Q2": [16, 100]}
    assert shift({"bins": bins, "selection": {"method": "angular"}}) < 1e-9
    assert shift({"bins": bins}) > 1e-3


def test_an_unfolded_fit_of_smeared_qT_is_off_and_says_so():
    events = drawn("qT", DEFAULT, 50_000, seed=3)
    coarse = {"regions": [{"eta": (-3.5, 3.5), "slope": 0.0, "constant": 0.015}]}
    bare = fitted(analysed(events, **ANGULAR, tracker=coarse, resolution={"response": []}), "qT")
    folded = fitted(analysed(events, **ANGULAR, tracker=coarse), "qT")
    assert "NOT folded" in bare.notes[-1]
    assert bare.fit.mean[2] - folded.fit.mean[2] > 3 * bare.fit.std[2]
    assert folded.fit.mean[2] == pytest.approx(DEFAULT[2], abs=2 * folded.fit.std[2])


def test_edges_from_above_zero_take_pairs_that_migrate_up():
    result = analysed(drawn("qT", DEFAULT, 30_000, seed=4), spectra={"qT": [1, 1.5, 2, 3, 4, 6]})
    spectrum, fit, *_ = fit_result(result, "qT", at=POINT, prior=True)
    assert list(spectrum.true_edges) == [0, 1, 1.5, 2, 3, 4, 6]
    assert spectrum.response[0, 0] > 0.1
    assert fit.mean[2] == pytest.approx(DEFAULT[2], abs=2 * fit.std[2])


def test_command_fits_the_samples_own_counts_at_the_mean_of_its_pairs(
    qstar, sample_folder, sample_result, tmp_path
):
    result = qstar("fit", sample_folder, "--json", "--plot", tmp_path / "$\\fit$.png")
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    pairs = sample_result.pairs()
    true, reco = pairs[pairs.true_selected], pairs[pairs.reco_selected]
    assert result.exit_code == 0
    assert sample_result.counts("qT").sum().value > 1000 * len(reco)
    assert printed["counts"] == pytest.approx(
        np.histogram(abs(reco.reco_q_star), [*printed["edges"], np.inf])[0]
    )
    assert [printed["x"], printed["z"], printed["Q"] ** 2] == pytest.approx(
        gmean(true[["true_x", "true_z", "true_Q2"]])
    )
    assert printed["ndf"] == int(printed["Q"] / 2 / 0.2) - 4
    assert printed["folded"]
    assert all(printed["std"])
    assert "is taken from the simulation" in result.stderr
    assert (tmp_path / "$\\fit$.png").read_bytes().startswith(b"\x89PNG")


def test_without_a_skim_the_point_comes_from_histograms(sample, sample_result):
    result = qc.run(
        sample, card={"bins": {"Q2": [20, 60], "z": [0.1, 0.4]}, "reconstruction": {"source": "none"}}
    )
    found, exact = (fit_result(result, prior=True, leading_power=flag) for flag in (True, False))
    pairs = sample_result.pairs().query("true_selected and 20 < true_Q2 < 60 and 0.1 < true_z < 0.4")
    assert found.spectrum.counts.sum() == pytest.approx(len(pairs))
    assert pytest.approx(gmean(pairs.true_Q2), rel=0.03) == found.spectrum.Q**2
    assert found.spectrum.x == pytest.approx(gmean(pairs.true_x), rel=0.1)
    assert "z = 0.2 (centre of 0.1 to 0.4)" in found.notes[1]
    assert found.spectrum.response is None
    point = [exact.spectrum.x, exact.spectrum.z, exact.spectrum.Q**2]
    assert point == pytest.approx(gmean(pairs[["true_x", "true_z", "true_Q2"]]))
    assert "MISSING" in exact.notes[3]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bins": {"x": 0.001}}, "none of the bins"),
        ({"bins": {"Q2": 400}}, "choose a bin of x too"),
        ({"bins": {"X": 0.1}}, "did you mean 'x'"),
        ({"bins": {"x": 0.01}}, "no reco pairs"),
        ({"pdg": 321}, "unknown species"),
        ({"at": {"Q2": 400}}, "unknown coordinate"),
        ({"at": {"Q": 0.5}}, "at least 1 GeV"),
        ({"observable": "PhT"}, "unknown observable"),
        ({"level": "truth"}, "unknown level"),
    ],
)
def test_bad_choices(options, words):
    with pytest.raises(qc.UsageError, match=words):
        fit_result(simulation("qT"), **options)


def test_a_simulation_with_other_cuts_is_refused(sample_result):
    with pytest.raises(qc.UsageError, match=r"differs in selection\.method, bins\.x"):
        fit_result(sample_result, simulation=simulation("qT"))


@pytest.mark.parametrize(
    ("options", "words"),
    [(["--bin", "x=0.1"], "out: cannot choose"), (["--bin", "x"], "x=0.1"), (["--plot", "a.doc"], ".png")],
)
def test_bad_options_exit_with_2(qstar, sample_folder, options, words):
    result = qstar("fit", sample_folder, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr
