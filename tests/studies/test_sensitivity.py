import json

import numpy as np
import pytest

from qstar_coffea.errors import UsageError
from qstar_coffea.studies.sensitivity import Reweighting
from qstar_coffea.theory import Templates

CENTRE, PRIOR_STD = np.array([0.0791, 0.0167, 0.8153]), np.array([0.0063, 0.0059, 0.0637])

# Widths in the Laplace approximation, from a separate calculation.
LAPLACE = {
    "standard": {"q_star": [0.004373, 0.004095, 0.002274], "qT": [0.002327, 0.001998, 0.001166]},
    "paper": {"q_star": [0.00355, 0.003323, 0.001824], "qT": [0.001708, 0.001458, 0.000849]},
}


@pytest.mark.parametrize(("likelihood", "options"), [("standard", []), ("paper", ["--likelihood", "paper"])])
def test_widths_match_the_reference_and_the_default_likelihood_has_the_half(qstar, likelihood, options):
    printed = json.loads(qstar("sensitivity", "--json", *options).stdout)
    assert printed["prior"] == {"mean": CENTRE.tolist(), "std": PRIOR_STD.tolist()}
    for observable, std in LAPLACE[likelihood].items():
        posterior = printed[observable]
        assert posterior["std"] == pytest.approx(std, rel=0.03)
        assert np.all(np.abs(posterior["mean"] - CENTRE) < 0.05 * np.array(std))
        assert posterior["effective_size"] > 1000


def test_agrees_with_plain_reweighting_of_prior_replicas_where_that_works():
    templates, n_eff = Templates("qT", model="exponential"), 2e4
    data = templates([0.1, 0.02, 0.75])
    replicas = np.random.default_rng(2).normal(CENTRE, PRIOR_STD, (100_000, 3))
    replicas = replicas[(replicas > 0).all(axis=1)]
    weights = np.exp(-n_eff / 2 * np.sum((templates(replicas) - data) ** 2 / data, axis=1))
    posterior = Reweighting(templates, n_eff=n_eff).posterior(data)
    assert np.all(np.abs(posterior.mean - weights @ replicas / weights.sum()) < 0.03 * posterior.std)
    assert posterior.std == pytest.approx(np.sqrt(np.diag(np.cov(replicas.T, aweights=weights))), rel=0.03)


def test_correlations_and_finite_differences_of_the_mean_follow_linear_response():
    templates = Templates("q_star")
    study, data, tilt = Reweighting(templates, replicas=4000), templates(), np.linspace(-1, 1, 21)
    slopes = (templates(CENTRE + 1e-5 * np.eye(3)) - templates(CENTRE - 1e-5 * np.eye(3))) / 2e-5
    weighted = 4.18e7 * slopes / data
    covariance = np.linalg.inv(weighted @ slopes.T + np.diag(PRIOR_STD**-2))
    std, expected = np.sqrt(np.diag(covariance)), covariance @ weighted @ (data * tilt)
    assert study.posterior().correlation == pytest.approx(covariance / np.outer(std, std), abs=0.05)
    for step in 1e-6, 1e-4:
        up, down = (study.posterior(data * (1 + sign * step * tilt)).mean for sign in (1, -1))
        assert (up - down) / (2 * step) == pytest.approx(expected, rel=0.02)


def test_follows_pseudodata_that_are_many_widths_away():
    templates, truth = Templates("qT"), [0.09, 0.03, 0.6]
    posterior = Reweighting(templates, n_eff=1e12, replicas=2000).posterior(1e6 * templates(truth))
    assert posterior.mean == pytest.approx(truth, abs=1e-5)


def test_table_for_the_exponential_tail_at_another_point(qstar):
    result = qstar("sensitivity", "--model", "exponential", "--x", 0.05, "--z", 0.3, "--replicas", 2000)
    gains = [float(line.split()[5]) for line in result.stdout.splitlines() if line.startswith("omega3")]
    assert len(gains) == 2
    assert 1 < gains[0] < gains[1]


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ("--replicas 1000", 1, "effective sample size"),
        ("--replicas 10", 2, "replicas"),
        ("--n-eff 0", 2, "n_eff"),
        ("--x 2", 2, "x must"),
        ("--Q 4 --edges 0,4,8", 2, "must be positive"),
    ],
)
def test_refusals(qstar, options, status, words):
    result = qstar("sensitivity", "--json", *options.split())
    assert (result.exit_code, result.stdout) == (status, "")
    assert words in result.stderr


def test_pseudodata_need_the_overflow():
    with pytest.raises(UsageError, match="21 values"):
        Reweighting(Templates("qT")).posterior(np.ones(20))
