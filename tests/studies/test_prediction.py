"""`qstar predict`, with no outside set."""

import json

import numpy as np
import pytest
from drawn import M, four_vectors
from scipy.integrate import dblquad
from scipy.special import erf, ndtri
from scipy.stats import qmc

import qstar_coffea as qc
from qstar_coffea.studies.prediction import predict
from qstar_coffea.theory import BSpaceTMDs
from qstar_coffea.theory.absolute.sidis import alpha_em

S = 2 * 18 * (275 + np.sqrt(275**2 - M**2))
EDGES = np.array([0, 0.2, 0.5, 1, 2, 3])
CELL = {"x": [0.05, 0.15], "Q2": [100, 300], "z": [0.2, 0.4]}
CARD = {
    "beams": {"lepton_energy": 18, "hadron_energy": 275},
    "bins": CELL,
    "spectra": {name: list(EDGES * scale) for name, scale in (("abs_q_star", 1), ("qT", 1), ("PhT", 0.3))},
}
TOY = {"pdf": "toy", "ff": "toy", "order": "NLL"}
# A u quark with f = 1/x and D = 1, and <qT²> = 4 GeV².
GAUSSIAN = BSpaceTMDs(
    f1=lambda q, x, b, Q: np.exp(-(b**2)) / x, D1=lambda q, z, b, Q: 1 / z**2, flavours=(2,)
)


def collinear(x, Q):
    return 3.893793721e8 * 4 * np.pi * alpha_em(Q) ** 2 * (1 + (1 - Q**2 / (x * S)) ** 2) / Q**3 * 4 / 9 / x


def test_a_users_gaussian_gives_the_closed_forms():
    total = 0.2 * dblquad(collinear, 10, 300**0.5, 0.05, 0.15)[0]
    (qT,), (q_star,), (PhT,) = (
        predict(CARD, name, tmds=GAUSSIAN, leading_power=name == "abs_q_star").cells
        for name in ("qT", "abs_q_star", "PhT")
    )
    z = np.linspace(0.2, 0.4, 401)[1::2, None]
    assert qT.sigma == pytest.approx(-total * np.diff(np.exp(-(EDGES**2) / 4)), rel=2e-4)
    assert q_star.sigma == pytest.approx(total * np.diff(erf(EDGES / 2)), rel=2e-4)
    assert PhT.sigma == pytest.approx(
        -total * np.diff(np.exp(-((0.3 * EDGES / z) ** 2) / 4)).mean(axis=0), rel=2e-4
    )
    assert (qT.tail, q_star.tail) == ("cut away", "extrapolated")
    assert np.isnan([*qT.uncertainty, *qT.multiplicity]).all()


@pytest.mark.parametrize("method", ["electron", "angular"])
def test_exact_q_star_and_cuts_match_weighted_events(method):
    u = qmc.Sobol(5, rng=5).random(2**19).T
    x, Q, z = (0.05 * 3 ** u[0], 10 * 3 ** (u[1] / 2), 0.2 + 0.2 * u[2])
    weight = collinear(x, Q) * x * np.log(3) * Q * np.log(3) / 2 * 0.2
    if method == "angular":
        x, Q, z = (0.03 * 9 ** u[0], 9 * 2.2 ** u[1], 0.12 + 0.44 * u[2])
        weight = collinear(x, Q) * x * np.log(9) * Q * np.log(2.2) * 0.44
    q_x, q_y = np.sqrt(2) * ndtri(u[3:])
    qT = np.hypot(q_x, q_y)
    _, _, e, h = four_vectors(x, z, Q, qT, np.arctan2(q_y, q_x), 0 * x)
    eta_e, eta_h = (np.arcsinh(p[3] / np.hypot(p[1], p[2])) for p in (e, h))
    y_star = 1 / (1 + np.exp(eta_h - eta_e))
    q_star = abs(36 * np.exp(eta_h) * y_star * h[2] / h[1])
    weight *= (qT < 0.25 * Q) & (eta_h < 1.8)
    if method == "angular":
        Q2 = 36**2 * np.exp(eta_e + eta_h) * y_star
        starred = {"x": Q2 / (S * y_star), "Q2": Q2, "z": z * Q**2 / (x * S * y_star)}
        weight *= np.all(
            [(low < starred[name]) & (starred[name] < high) for name, (low, high) in CELL.items()], 0
        )
    cuts = {"lam": {"max": 0.25}, "eta_h": {"max": 1.8}, "y": {}}
    card = CARD | {"cuts": cuts, "selection": {"acceptance": False}}
    if method == "angular":
        card |= {"cuts": cuts | {f"{name}_star": span for name, span in CELL.items()}, "bins": {}}
    (cell,) = predict(card, tmds=GAUSSIAN).cells
    expected = np.histogram(q_star, EDGES, weights=weight)[0] / len(x)
    assert cell.sigma == pytest.approx(expected, rel=0.02 if method == "angular" else 0.005)
    assert cell.tail == "cut away"


def test_a_crossing_angle_and_reversed_beams_change_nothing_without_lab_cuts():
    turned = CARD["beams"] | {"crossing_angle": -0.025, "lepton_direction": "+z"}
    plain, other = (
        predict(CARD | {"beams": beams, "selection": {"acceptance": False}}, tmds=GAUSSIAN).cells[0]
        for beams in (CARD["beams"], turned)
    )
    assert other.sigma == pytest.approx(plain.sigma, rel=1e-3)
    assert plain.tail == "missing"


def test_isospin_and_multiplicities():
    """A π⁻ from a neutron is a π⁺ from a proton but for the quark's charge, and a deuteron is the mean."""

    def up(flavour, x, Q):
        return (flavour == 2) * (1 - x) ** 3

    def pion(flavour, z, Q):
        return {2: 1.0, -1: 1.0, -2: 0.2, 1: 0.2}.get(flavour, 0.0) * (1 - z) ** 2 / z

    plus, minus, mean = (
        predict(CARD, "qT", pdf=up, ff=pion, order="NLL", target=target, pdg=pdg).cells[0]
        for target, pdg in (("p", 211), ("n", -211), ("d", 211))
    )
    assert minus.sigma == pytest.approx(plus.sigma / 4, rel=1e-6)
    assert mean.sigma == pytest.approx(plus.sigma * (1 + 0.2 / 4) / 2, rel=1e-6)
    assert minus.multiplicity == pytest.approx(plus.multiplicity, rel=1e-6)
    leading = dblquad(lambda x, Q: collinear(x, Q) * x * (1 - x) ** 3, 10, 300**0.5, 0.05, 0.15)[0]
    assert plus.sigma_DIS == pytest.approx(leading, rel=0.12)  # the rest is of order α_s
    assert plus.uncertainty[0] == pytest.approx(0.15 * plus.sigma[0])


def test_command_prints_the_contract_and_marks_the_toy(qstar, tmp_path):
    (tmp_path / "card.toml").write_text("[bins]\nx = [0.001, 0.002, 0.02]\nQ2 = [50, 100]\n")
    options = "--card", tmp_path / "card.toml", "--beams", "18x275", "--pdf", "toy", "--ff", "toy"
    result = qstar("predict", *options, "--hadron", "K+", "--json")
    printed = json.loads(result.stdout, parse_constant=pytest.fail)
    empty, filled = printed["cells"]
    assert filled["bins"] == {"x": [0.002, 0.02], "Q2": [50, 100]}
    assert empty["sigma"] == [0] * 20
    assert filled["trusted"] == [edge <= filled["Q"] / 4 for edge in filled["edges"][1:]]
    assert filled["omega"] > 1.1
    assert printed["toy"]
    for words in "TOY", "In 1 of 2 cells no pair", "looks like one for pi+, and NOT for K+", "MISSING":
        assert words in result.stderr


def test_over_true_and_unfolded_spectra(qstar, sample_folder, sample_result, tmp_path):
    options = "--result", sample_folder, "--pdf", "toy", "--ff", "toy", "--order", "NLL", "--json"
    true, unfolded = (
        json.loads(qstar("predict", *options, *more).stdout)["cells"][0]
        for more in ((), ("--simulation", sample_folder, "--plot", tmp_path / "theory.png"))
    )
    assert true["result"]["sigma"] == pytest.approx(
        0.2 * sample_result.spectrum("abs_q_star", "true")["dsigma"]
    )
    assert unfolded["result"]["sigma"] == pytest.approx(true["result"]["sigma"])
    tail = sample_result.pairs().query("true_selected and true_qT**2 > true_Q2 / 4 and abs(true_q_star) < 4")
    assert sum(unfolded["sigma"]) - sum(true["sigma"]) == pytest.approx(tail.scaled_weight.sum() / 1e4)
    assert (true["tail"], unfolded["tail"]) == ("missing", "simulation")
    assert (tmp_path / "theory.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("card", "options", "words"),
    [
        ({"beams": None}, TOY, "needs beams"),
        ({"cuts": {"Q2_jb": {"min": 1}}}, TOY, "cannot follow cuts or bins on Q2_jb"),
        ({"cuts": {"phi_star": {"max": 1}}}, TOY | {"leading_power": True}, "on phi_star"),
        ({}, TOY | {"order": "N3LL"}, "unknown order"),
        ({}, TOY | {"parameters": {"g_2": 0.3}}, "did you mean 'g2'"),
        ({}, TOY | {"bins": {"x": 0.5}}, "none of the bins"),
        ({}, TOY | {"target": "He3"}, "unknown target"),
        ({}, {"pdf": "toy"}, "either pdf and ff"),
        ({}, {"pdf": "toy", "ff": "nowhere"}, "nowhere: no such LHAPDF folder"),
    ],
)
def test_bad_choices(card, options, words):
    with pytest.raises(qc.UsageError, match=words):
        predict(CARD | card, **options)
