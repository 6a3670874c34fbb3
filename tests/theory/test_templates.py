import json

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf, j1

from qstar_coffea.theory import (
    Templates,
    TheoryError,
    default_parameters,
    evolution_factor,
    prior_std,
)

# From a separate calculation, at the paper's point and parameters.
REFERENCE = {
    "q_star": [
        0.047576694, 0.047326396, 0.046844949, 0.046163209, 0.045312659, 0.044315999, 0.043183335,
        0.041914679, 0.040506543, 0.038959158, 0.037281496, 0.035492865, 0.033621423, 0.031700808,
        0.029766196, 0.027850787, 0.025983245, 0.024186247, 0.022476025, 0.020862703, 0.268674585,
    ],
    "qT": [
        0.001991684, 0.005917307, 0.009686906, 0.013244432, 0.016578756, 0.01970456, 0.022633812,
        0.025353411, 0.027818719, 0.029963093, 0.031716381, 0.033023536, 0.03385712, 0.034221576,
        0.034150398, 0.033698849, 0.032934929, 0.031930668, 0.030755014, 0.029468896, 0.501349954,
    ],
}  # fmt: skip

both = pytest.mark.parametrize("observable", ["q_star", "qT"])


@both
def test_command_matches_the_reference(qstar, observable):
    result = qstar("theory", "--observable", observable, "--json")
    printed = json.loads(result.stdout)
    assert printed["edges"] == pytest.approx(np.linspace(0, 4, 21))
    assert printed["fractions"] == pytest.approx(REFERENCE[observable], abs=1e-9)
    assert result.stderr == ""


@both
@pytest.mark.parametrize(("x", "z"), [(0.1, 0.15), (1e-9, 0.999999), (0.999999, 1e-5), (0.5, 0.5)])
def test_closed_form_at_one_gev_for_any_edges(observable, x, z):
    """At Q = 1 GeV nothing evolves, and the model is a Gaussian plus the ω-derivative of another."""
    w1, w2, w3, alpha = default_parameters(x, z)
    q = np.append(0, np.geomspace(1e-7, 1e9, 70))
    u, v = (q / (2 * np.sqrt(w1 + w)) for w in (w2, w3))
    if observable == "qT":
        first, second, derivative = -np.expm1(-(u**2)), -np.expm1(-(v**2)), v**2 * np.exp(-(v**2))
    else:
        first, second, derivative = erf(u), erf(v), v * np.exp(-(v**2)) / np.sqrt(np.pi)
    below = alpha * first + (1 - alpha) * (second - w3 / (w1 + w3) * derivative)
    assert Templates(observable, q, x=x, z=z, Q=1)() == pytest.approx(np.diff(below, append=1), abs=1e-10)


@both
@pytest.mark.parametrize(("Q", "model"), [(1.0, "exponential"), (3.0, "gaussian"), (300.0, "exponential")])
def test_against_adaptive_quadrature(observable, Q, model):
    q = max(Q / 2, 2)

    def integrand(b):
        s = b**2 if model == "gaussian" else b**2 / np.hypot(1, b)
        tmds = np.exp(-0.3 * s) * (0.2 * np.exp(-0.1 * s) + 0.8 * (1 - 0.6 * s) * np.exp(-0.6 * s))
        kernel = q * j1(q * b) if observable == "qT" else 2 / np.pi * np.sin(q * b) / b
        return kernel * tmds * evolution_factor(b, Q) ** 2

    expected = quad(integrand, 0, 80 if Q < 2 else 9, limit=900, epsabs=1e-11, epsrel=0)[0]
    assert Templates(observable, [0, q], Q=Q, model=model)([0.3, 0.1, 0.6], 0.2)[0] == pytest.approx(
        expected, abs=1e-9
    )


@both
def test_very_fine_bins_keep_their_relative_accuracy(observable):
    fine = Templates(observable, 1 + 1e-8 * np.arange(101))()[:-1] / 1e-8
    assert fine == pytest.approx(Templates(observable, [0.9999, 1.0001])()[0] / 2e-4, rel=1e-5)


def test_parameter_sets_of_any_shape_and_scale():
    rng = np.random.default_rng(1)
    omega, alpha = 10 ** rng.uniform(-3, 3, (2, 70, 3)), rng.random(70)
    together = Templates("qT")(omega, alpha)
    assert together.shape == (2, 70, 21)
    assert together.sum(axis=-1) == pytest.approx(1)
    for i in 0, 33, 69:
        assert together[1, i] == pytest.approx(Templates("qT")(omega[1, i], alpha[i]), abs=1e-10)
    assert Templates("qT")(np.empty((0, 3))).shape == (0, 21)


def test_a_first_edge_above_zero_shows_the_underflow(qstar):
    printed = json.loads(qstar("theory", "--edges", "1,4", "--json").stdout)
    shares = REFERENCE["q_star"]
    assert [printed["underflow"], *printed["fractions"]] == pytest.approx(
        [sum(shares[:5]), sum(shares[5:20]), shares[20]]
    )
    assert "0.233224  underflow" in qstar("theory", "--edges", "1,4").stdout


def test_options_reach_the_model(qstar):
    options = "--x .2 --z .4 --Q 9 --omega2 .05 --alpha .3 --model exponential --edges 0,1 --json"
    w1, _, w3, _ = default_parameters(0.2, 0.4)
    expected = Templates("q_star", [0, 1], x=0.2, z=0.4, Q=9, model="exponential")([w1, 0.05, w3], 0.3)
    assert json.loads(qstar("theory", *options.split()).stdout)["fractions"] == pytest.approx(expected)


def test_a_negative_share_is_announced(qstar):
    result = qstar("theory", "--Q", 4, "--edges", "0,4,8", "--json")
    assert json.loads(result.stdout)["fractions"][-1] < 0
    assert "negative" in result.stderr


def test_maptmd22_is_close_to_the_paper_next_to_its_point():
    assert default_parameters() == (0.0791, 0.0167, 0.8153, 0.079)
    assert default_parameters(0.1, 0.150001) == pytest.approx([0.0789, 0.01675, 0.8159, 0.0747], rel=5e-4)
    assert prior_std(0.1, 0.150001) == pytest.approx([0.0063, 0.0059, 0.0637], rel=0.05)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--x 1", "x must lie between 0 and 1"),
        ("--z 0", "z must lie between 0 and 1"),
        ("--z nan", "z must lie between 0 and 1"),
        ("--Q 0.99", "at least 1 GeV"),
        ("--Q inf", "at most"),
        ("--edges 0,2,1", "1 follows 2"),
        ("--edges 0,1,1", "must increase"),
        ("--edges -1,1", "0 or more"),
        ("--edges 0,inf", "finite"),
        ("--edges 1", "at least two"),
        ("--edges a,b", "list of numbers"),
        ("--alpha 2", "alpha"),
        ("--omega1 nan", "finite"),
        ("--omega3 -1", "omega3"),
    ],
)
def test_bad_points_are_usage_errors(qstar, options, words):
    result = qstar("theory", *options.split(), "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert words in result.stderr


@pytest.mark.parametrize("omega", [[0.1, 0.1], [-0.2, 0.1, 0.8], [0.9, 0.1, -0.1]])
def test_bad_parameters(omega):
    with pytest.raises(TheoryError, match="omega"):
        Templates("qT")(omega)
