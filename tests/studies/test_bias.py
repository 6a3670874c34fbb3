import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import vector

import qstar_coffea as qc
from qstar_coffea.simulation import generate
from qstar_coffea.studies.bias import PAPER_BIN, BinnedPairs, pairs_in_bin, strengths
from qstar_coffea.studies.bias.migration import migration
from qstar_coffea.studies.bias.resampling import Bootstrap, with_error
from qstar_coffea.studies.sensitivity import Reweighting
from qstar_coffea.theory import PAPER_EDGES, Templates

EDGES = np.array(PAPER_EDGES)
BEAMS = qc.Beams.collider(18, 275)
Y, Z, Q = 0.2, 0.15, 20.0
PT_E = Q * np.sqrt(1 - Y)
WIDTH = 2.5  # of the toys' Gaussian in each component of qT, GeV
WIDE = {"x": (0.001, 1), "z": (0.05, 1), "Q2": (16, 1000)}
WIDE_OPTIONS = [word for name, ends in WIDE.items() for word in (f"--{name}", *ends)]


def toy(qT, phi_h, weight=1.0):
    """Pions at fixed y, z and Q, built from light-cone components: h_T = z (qT − ℓ'_T), E − pz = 2 E z y."""

    def track(px, py, minus, mass):
        pz = ((px**2 + py**2 + mass**2) / minus - minus) / 2
        return vector.array({"px": px, "py": py, "pz": pz, "mass": mass + 0 * px})

    electron = track(PT_E + 0 * qT, 0 * qT, 36 * (1 - Y), 0.0)
    pion = track(Z * (qT * np.cos(phi_h) - PT_E), Z * qT * np.sin(phi_h), 36 * Z * Y, 0.13957039)
    found = qc.observables(BEAMS, electron, pion)
    table = pd.DataFrame({name: np.asarray(found[name]) for name in found.fields})
    p_e = electron.p + np.random.default_rng(1).normal(0, 0.3, len(qT))
    table = table.assign(p_e=p_e, eta_e=-p_e / 40, p_h=pion.p, eta_h=pion.eta)
    return BinnedPairs(table.assign(event=table.index, weight=weight), BEAMS, 211, "true", PAPER_BIN)


def random_toy(n, seed):
    rng = np.random.default_rng(seed)
    return toy(rng.rayleigh(WIDTH, n), rng.uniform(-np.pi, np.pi, n))


def exact_spectrum(delta, modulation):
    """The toys' shares in qT, with density 1 + modulation qT cos φ, once p_e is scaled by 1 + δ.

    The vector qT becomes qT (1 − δ (1 − y)/y) + δ ℓ'_T/y. The old density is integrated over the new bins.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    r = (EDGES[:-1, None] + 0.1 * (1 + nodes))[..., None]
    phi, stretch = np.arange(32) * np.pi / 16, 1 - delta * (1 - Y) / Y
    x, y = (r * np.cos(phi) - delta * PT_E / Y) / stretch, r * np.sin(phi) / stretch
    density = np.exp(-(x * x + y * y) / (2 * WIDTH**2)) * (1 + modulation * x) / (WIDTH * stretch) ** 2
    shares = 0.1 * (r * density).mean(axis=-1) @ weights
    return np.append(shares, 1 - shares.sum())


@pytest.fixture(scope="module")
def refit():
    """The paper's recipe to the letter: the slope of the posterior's mean, given the spectrum at any B."""
    studies = {name: Reweighting(Templates(name), replicas=4000, seed=5) for name in ("q_star", "qT")}

    def slope(name, spectrum, step=1e-5):
        data = studies[name].templates()
        up, down = (studies[name].posterior(data * spectrum(b) / spectrum(0)).mean for b in (step, -step))
        return (up - down) / (2 * step)

    return slope


@pytest.fixture(scope="module")
def crossing(tmp_path_factory):
    """A result with a crossing angle, protons, and weights that differ."""
    folder = tmp_path_factory.mktemp("bias")
    weighted = ["PhaseSpace:bias2Selection=on", "PhaseSpace:bias2SelectionPow=1"]
    generate(folder / "events.root", 1200, beams=(10, 100), crossing_angle=-0.025, pythia=weighted)
    card = {"hadrons": {"pdg": [211, 2212]}, "reconstruction": {"source": "none"}}
    qc.run(folder / "events.root", folder / "out", card=card, skim=True, report=False)
    return folder / "out"


def test_electron_scale_matches_the_exact_change_of_a_known_spectrum(refit):
    """On a weighted grid there is no noise, so this bounds the bias that the kernel brings."""
    qT, phi = (a.ravel() for a in np.meshgrid(np.arange(0.01, 12, 0.02), (np.arange(8) + 0.5) * np.pi / 4))
    weight = qT * np.exp(-(qT**2) / (2 * WIDTH**2)) * (1 + 0.03 * qT * np.cos(phi))
    found = strengths(toy(qT, phi, weight)).value["qT"]
    modulated, flat = (refit("qT", lambda b, m=m: exact_spectrum(b, m)) for m in (0.03, 0.0))
    assert np.linalg.norm(modulated - flat) > 0.25 * np.linalg.norm(flat)
    assert found["delta_p_e"] == pytest.approx(modulated, abs=0.05)
    assert found["delta_p_e_flat_phi"] == pytest.approx(flat, abs=0.05)


def test_momentum_scales_leave_q_star_alone_and_the_electrons_moves_qT():
    found = strengths(random_toy(20_000, seed=2))
    for bias in "delta_p_e", "delta_p_e_flat_phi", "delta_p_h":
        assert abs(found.value["q_star"][bias]).max() < 1e-8
    assert found.value["qT"]["delta_p_e_flat_phi"][2] < -10 * found.error["qT"]["delta_p_e_flat_phi"][2] < 0
    assert 0 < abs(found.value["qT"]["delta_p_h"]).max() < 0.05  # through the pion's mass alone


@pytest.mark.parametrize(("name", "track"), [("q_star", "p_h"), ("qT", "eta_h")])
def test_slopes_match_reweighting_the_events(refit, name, track):
    pairs = random_toy(8000, seed=3)
    table = pairs.table.assign(weight=np.random.default_rng(4).uniform(0.5, 2, 8000))
    mean = np.average(table[track], weights=table.weight)
    pull = (table[track] - mean) / np.sqrt(np.average((table[track] - mean) ** 2, weights=table.weight))

    def spectrum(slope):
        return np.histogram(abs(table[name]), [*EDGES, np.inf], weights=table.weight * (1 + slope * pull))[0]

    found = strengths(replace(pairs, table=table)).value[name][f"slope_{track}"]
    assert found == pytest.approx(refit(name, spectrum), abs=1e-3)


def test_errors_match_the_scatter_between_toys():
    rng, edges, found = np.random.default_rng(6), EDGES[::5], []
    for _ in range(50):
        qT, sample = rng.rayleigh(WIDTH, 1000), Bootstrap(np.arange(1000) // 2)
        speed = 90 * np.cos(rng.uniform(0, np.pi, 500)).repeat(2) - 4 * qT
        change = migration(sample, "qT", qT, speed, edges, 0.6)
        found.append(with_error(change / sample.histogram(np.digitize(qT, edges) - 1, len(edges))))
    values, errors = np.swapaxes(found, 0, 1)
    assert np.mean(values.std(axis=0, ddof=1) / errors.mean(axis=0)) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("events", [500, 50_000])
def test_copies_within_an_event_add_no_precision(events):
    values = np.random.default_rng(7).normal(size=events)
    mean, _ = Bootstrap(np.arange(events).repeat(4)).moments(values.repeat(4))
    assert with_error(mean) == pytest.approx((values.mean(), values.std() / events**0.5), rel=0.12)


@pytest.mark.parametrize(("pdg", "worst"), [(211, 1e-4), (2212, 1e-2)])
def test_tracks_rebuilt_from_a_skim_give_its_observables_back(crossing, pdg, worst):
    """The head-on frame is good to 1e-6. A proton near its least possible z feels the square root of that."""
    result = qc.Result.load(crossing)
    pairs = pairs_in_bin(result, **WIDE, pdg=pdg)
    again = qc.observables(pairs.beams, *pairs.tracks())
    for name in "q_star", "qT", "x", "z":
        assert np.asarray(again[name]) == pytest.approx(pairs.table[name].to_numpy(), rel=worst, abs=1e-4)
    skim = result.pairs().query("pdg == @pdg and true_Q2 < 1000")
    assert skim.weight.std() > 0
    assert pairs.point["z"] == pytest.approx(np.average(skim.true_z, weights=skim.weight))
    assert pairs.table.event.nunique() == skim.entry.nunique() < len(skim)


def test_command_on_a_result(qstar, crossing, tmp_path):
    options = "bias", crossing, *WIDE_OPTIONS, "--edges", "0,1,1.8,2.6"
    found = json.loads(qstar(*options, "--json", "-o", tmp_path / "bias.png").stdout)
    assert found["settings"]["pairs"] == len(pairs_in_bin(qc.Result.load(crossing), **WIDE).table)
    assert max(map(abs, found["q_star"]["delta_p_e"]["strength"])) < 1e-6
    assert min(found["qT"]["delta_p_e"]["error"]) > 1e-3
    assert (tmp_path / "bias.png").read_bytes().startswith(b"\x89PNG")
    assert qstar(*options).stdout.count("±") == 2 * 7 * 3


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ([], 1, "widen the bin"),
        ([*WIDE_OPTIONS, "--edges", "0,0.001,1"], 1, "too few pairs"),
        (["--x", 0.2, 0.1], 2, "range of x"),
        (["--hadron", 321], 2, "unknown hadron"),
        (["--events", 10], 2, "no use with a RESULT"),
        (["--edges", "2,1"], 2, "edges"),
        (["--n-eff", "nan"], 2, "positive"),
        (["-o", "plot.doc"], 2, ".png"),
    ],
)
def test_faults_get_a_clear_error(qstar, crossing, options, status, message):
    done = qstar("bias", crossing, *options)
    assert (done.exit_code, done.stdout) == (status, "")
    assert message in done.stderr


def test_a_result_needs_a_skim_and_a_bin_needs_a_result(qstar, crossing, tmp_path):
    for name in "summary.json", "histograms.zip":
        (tmp_path / name).write_bytes((crossing / name).read_bytes())
    done = qstar("bias", tmp_path)
    assert done.exit_code == 2
    assert f"{tmp_path}: this result has no skim" in done.stderr
    assert "needs a RESULT" in qstar("bias", "--z", 0.2, 0.3).stderr
